"""Random yard instances, built around a valid schedule."""

from typing import Any

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.schema import at_most, header

_MINUTES = {"inspect": 45, "build": 120, "test": 30, "between_roll_ins": 15, "between_roll_outs": 15}
_DAY, _SLOT, _LONGEST_STAY = 1440, 15, 720
_CLOSED = (6 * _DAY + 120, 6 * _DAY + 360)  # in each week


def _tracks_needed(starts: np.ndarray, ends: np.ndarray) -> int:
    return int(np.max(np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(ends), np.sort(starts), "right")))


def generate(days: int = 7, trains: int = 24, bowl: int = 10, seed: int = 0) -> dict[str, Any]:
    """`trains` a day each way. The timetable is laid around hidden roll-ins and roll-outs, so a schedule exists."""
    require(trains <= 72, "trains must be at most 72 a day")
    at_most("trains each way", days * trains, 5_000)
    rng = np.random.default_rng(seed)

    def events(first: int) -> np.ndarray:
        slots = (first + np.arange(0, _DAY, _SLOT) + _DAY * day for day in range(days))
        free = (day[(day % (7 * _DAY) < _CLOSED[0]) | (day % (7 * _DAY) >= _CLOSED[1])] for day in slots)
        return np.sort(np.concatenate([rng.choice(day, trains, replace=False) for day in free]))

    roll_ins = events(150)
    roll_outs = events(roll_ins[0] + 480)
    arrivals = roll_ins - _MINUTES["inspect"] - rng.integers(0, 100, len(roll_ins))
    departures = roll_outs + _MINUTES["test"] + rng.integers(0, 100, len(roll_outs))
    cars = []
    for outbound, time in enumerate(roll_outs):
        last = np.searchsorted(roll_ins, time - _MINUTES["build"], "right")
        feeders = np.arange(min(np.searchsorted(roll_ins, time - _MINUTES["build"] - _LONGEST_STAY), last - 1), last)
        for inbound in np.sort(rng.permutation(feeders)[: rng.integers(3, 8)]):
            cars.append({"from": f"A{inbound + 1}", "to": f"D{outbound + 1}", "count": int(rng.integers(1, 10))})
    arrival, departure = _tracks_needed(arrivals, roll_ins) + 1, _tracks_needed(roll_outs, departures) + 1
    return header("yard", days, trains, seed) | {
        "tracks": {"arrival": arrival, "bowl": bowl, "departure": departure},
        "minutes": _MINUTES,
        "inbound": [{"name": f"A{n}", "time": time} for n, time in enumerate(arrivals.tolist(), 1)],
        "outbound": [{"name": f"D{n}", "time": time} for n, time in enumerate(departures.tolist(), 1)],
        "cars": cars,
        "closed": [[week + time for time in _CLOSED] for week in range(0, departures.max() - _CLOSED[0], 7 * _DAY)],
    }
