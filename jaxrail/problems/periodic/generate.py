"""Generates random periodic instances."""

from collections import defaultdict
from itertools import permutations
from typing import Any

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common.schema import at_most, header

_PERIOD = 60
_CHANGE = 3  # minutes
_LONGEST_LINE = 7  # stops


def _ways(stops: int, lines: int, rng: Any) -> list[list[int]]:
    """Each line after the first has a stop of an earlier one, so every served stop can be reached."""
    ways: list[list[int]] = []
    for _ in range(lines):
        way = rng.permutation(stops)[: rng.integers(2, min(stops, _LONGEST_LINE) + 1)].tolist()
        served = sorted({stop for earlier in ways for stop in earlier})
        if served and not set(way) & set(served):
            way[0] = int(rng.choice(served))
        ways.append(way)
    return ways


def generate(stops: int = 10, lines: int = 6, pairs: int | None = None, seed: int = 0) -> dict[str, Any]:
    """Hourly lines in both directions, with a change wherever two meet.

    With `pairs`, customers travel between that many pairs of stops. Without it, the activities have weights.
    """
    require(stops >= 2, "stops must be at least 2")
    at_most("lines times lines over stops", lines * lines // stops, 2000)
    rng = np.random.default_rng(seed)
    events: list[dict[str, Any]] = []
    activities: list[dict[str, Any]] = []
    at_stop = defaultdict(list)

    def link(kind: str, tail: int, head: int, lower: int, span: int, most_weight: int) -> None:
        ends = {"id": len(activities) + 1, "from": tail, "to": head, "lower": lower, "upper": lower + span}
        activities.append(ends | {"type": kind} | ({} if pairs else {"weight": int(rng.integers(1, most_weight))}))

    for line, way in enumerate(_ways(stops, lines, rng), 1):
        runs = rng.integers(4, 16, len(way) - 1).tolist()
        for direction, step in ((">", 1), ("<", -1)):
            own = way[::step]
            for number, run in enumerate(runs[::step]):
                for kind, stop in (("departure", own[number]), ("arrival", own[number + 1])):
                    place = {"stop": f"S{stop + 1}", "line": f"L{line}", "direction": direction}
                    events.append({"id": len(events) + 1, "type": kind} | place)
                    at_stop[stop].append(events[-1])
                if number:
                    link("wait", len(events) - 2, len(events) - 1, 1, 3, 200)
                link("drive", len(events) - 1, len(events), run, run // 8, 300)
    for own_events in at_stop.values():
        for arrival, departure in permutations(own_events, 2):
            if (arrival["type"], departure["type"]) == ("arrival", "departure") and arrival["line"] != departure[
                "line"
            ]:
                link("change", arrival["id"], departure["id"], _CHANGE, _PERIOD - 1, 40)
    ends = list(permutations(sorted(at_stop), 2)) if pairs else []
    demand = [
        {"origin": f"S{ends[n][0] + 1}", "destination": f"S{ends[n][1] + 1}", "customers": int(rng.integers(5, 100))}
        for n in sorted(rng.permutation(len(ends))[:pairs])
    ]
    passengers = {"demand": demand, "change_penalty": 5} if demand else {}
    network = {"period": _PERIOD, "events": events, "activities": activities}
    return header("periodic", stops, lines, seed) | network | passengers
