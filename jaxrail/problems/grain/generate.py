"""Generates random grain instances."""

from typing import Any

import numpy as np

from jaxrail.problems.common.schema import header


def generate(silos: int = 4, trains: int = 5, trips: int = 60, seed: int = 0) -> dict[str, Any]:
    """Silos 3 to 14 hours from a port, with the trips shared out at random; full trains are slower."""
    rng = np.random.default_rng(seed)
    shares = rng.multinomial(trips, rng.dirichlet(np.full(silos, 4.0)))
    return header("grain", silos, trains, trips, seed) | {
        "unload": 3,
        "trains": [{"name": str(number + 1), "available": 3 * number} for number in range(trains)],
        "silos": [
            {
                "name": f"Silo {number + 1}",
                "out": round(out, 2),
                "load": round(rng.uniform(4, 9), 1),
                "back": round(out * rng.uniform(1.25, 1.4), 2),
                "trips": int(share),
            }
            for number, (out, share) in enumerate(zip(np.sort(rng.uniform(3, 14, silos)).tolist(), shares))
        ],
    }
