"""Generates random dispatch instances."""

from typing import Any

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common.schema import at_most, header


def generate(places: int = 12, trains: int = 9, interval: int = 110, seed: int = 0) -> dict[str, Any]:
    """Generates an ore line: empty trains go up, slower full ones down, about `interval` minutes apart each way."""
    require(places >= 2, "places must be at least 2")
    at_most("trains times places", trains * places, 10**6)
    rng = np.random.default_rng(seed)
    lengths = rng.integers(14, 36, places - 1)
    names = ["Port", *(f"Loop {number}" for number in range(1, places - 1)), "Mine"]
    runs = []
    for number in range(trains):
        full = number % 2
        minutes = np.ceil(lengths * rng.uniform(0.75, 0.9) * (1.25 if full else 1)).astype(int).tolist()
        runs.append(
            {"name": f"{'UD'[full]}{number // 2 + 1}", "from": names[-full], "to": names[full - 1]}
            | {"depart": int((number // 2 + rng.uniform(0, 0.5)) * interval), "run": minutes[:: -1 if full else 1]}
            | {"stop_cost": int(rng.integers(5, 15)) * (1 + full), "delay_cost": int(rng.integers(1, 3)) + full}
        )
    kilometres = np.cumsum([0, *lengths]).tolist()
    line = [{"name": name, "km": km} for name, km in zip(names, kilometres)]
    return header("dispatch", places, trains, seed) | {"margin": 2, "headway": 5, "places": line, "trains": runs}
