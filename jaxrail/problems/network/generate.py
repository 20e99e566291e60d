"""Generates random network instances."""

from typing import Any

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common.schema import at_most, header


def generate(stations: int = 8, trains: int = 8, interval: int = 1500, seed: int = 0) -> dict[str, Any]:
    """Generates a single line whose stations have two or three tracks.

    A train goes each way about every `interval` seconds.
    """
    require(stations >= 2, "stations must be at least 2")
    at_most("trains times stations", trains * stations, 300_000)
    rng = np.random.default_rng(seed)
    tracks = rng.choice([2, 2, 3], stations)
    seconds = rng.integers(180, 480, stations - 1)
    runs = []
    objective = []
    for number in range(trains):
        pace = rng.uniform(0.8, 1.3)
        time = int((number // 2 + rng.uniform(0, 0.6)) * interval)
        way = range(stations)[:: -1 if number % 2 else 1]
        layers: list[list[dict[str, Any]]] = [[{"start_ub": 0}]]
        for station in way:
            names = [f"{station + 1}{chr(ord('a') + track)}" for track in range(tracks[station])]
            layers.append(
                [
                    {"start_lb": time, "min_duration": 30 + 15 * side, "resources": [{"resource": name}]}
                    for side, name in enumerate(names)
                ]
            )
            if station != way[-1]:
                section = min(station, station + way.step)
                usage = {"resource": f"{section + 1}-{section + 2}", "release_time": 20}
                layers.append([{"min_duration": int(pace * seconds[section]), "resources": [usage]}])
        layers.append([{}])
        firsts = np.cumsum([0, *map(len, layers), 0]).tolist()
        onward = [list(range(*firsts[n + 1 : n + 3])) for n in range(len(layers))]
        runs.append([o | {"successors": successors} for layer, successors in zip(layers, onward) for o in layer])
        due = time + sum(layer[0].get("min_duration", 0) for layer in layers) + 60
        term = {"type": "op_delay", "train": number, "operation": len(runs[-1]) - 1, "threshold": due}
        objective += [term | {"coeff": int(rng.integers(1, 3))}, term | {"threshold": due + 600, "increment": 300}]
    return header("network", stations, trains, seed) | {"trains": runs, "objective": objective}
