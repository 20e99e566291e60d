"""Generates random railways."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.schema import at_most, header
from jaxrail.problems.railway.inferring import first_in_first_out
from jaxrail.problems.railway.instance import Call, Connection

_FIRST = 6 * 60  # minutes
_LONGEST_STAY = 15  # minutes
_CHANGE = 3  # minutes, from one train to another
Track = tuple[int, bool]  # a place, counting stations and sections in turn; and whether it is the track up the line


class _Line:
    """Each direction has its own track in a station, and on double track."""

    def __init__(self, runs: list[int], double: int) -> None:
        self._runs = runs
        self._double = double
        self._held: dict[Track, list[tuple[int, int]]] = defaultdict(list)

    def _holds(self, places: range, times: list[int]) -> Iterator[tuple[Track, int, int]]:
        for place, enter, leave in zip(places, times, times[1:]):
            is_shared = place % 2 == 1 and place // 2 >= self._double
            yield (place, places.step > 0 and not is_shared), enter, leave + 1

    def add(self, places: range, start: int) -> list[int]:
        """Adds a train, with a minute of slack in each section. It waits for a section, or starts later."""
        usual = [self._runs[place // 2] + 1 if place % 2 else 1 for place in places]
        spans = list(usual)
        while True:
            times = np.cumsum([start, *spans]).tolist()
            holds = list(self._holds(places, times))
            clashes = [any(a < d and c < b for c, d in self._held[track]) for track, a, b in holds]
            if not any(clashes):
                break
            if (step := clashes.index(True)) % 2 and spans[step - 1] < _LONGEST_STAY:
                spans[step - 1] += 1
            else:
                start = start + 1
                spans = list(usual)
        for track, enter, leave in holds:
            self._held[track].append((enter, leave))
        return times


def _ties(timetable: list[dict[str, Any]], turnaround: int | None, connections: int, rng: Any) -> dict[str, Any]:
    """Returns turns that go first in, first out, and connections between random trains that call one after another."""
    calls = msgspec.convert(timetable, list[Call])
    trains = grouped(calls, "train")
    pairs = [
        (feeder, onward)
        for own in (grouped(calls, "station").values() if connections else ())
        for feeder, onward in pairwise(sorted(own, key=lambda call: call.arrival))
        if feeder is not trains[feeder.train][0] and onward is not trains[onward.train][-1]
        if onward.departure >= feeder.arrival + _CHANGE
    ]
    chosen = [pairs[number] for number in rng.permutation(len(pairs))[:connections]]
    ties = {
        "turns": [] if turnaround is None else first_in_first_out(trains, turnaround, []),
        "connections": [Connection(a.train, b.train, a.station, _CHANGE, int(rng.integers(5, 40))) for a, b in chosen],
    }
    return {name: msgspec.to_builtins(records) for name, records in ties.items() if records}


def generate(
    stations: int = 7,
    trains: int = 10,
    interval: int = 30,
    seed: int = 0,
    turnaround: int | None = None,
    connections: int | None = None,
) -> dict[str, Any]:
    """Generates a line whose first third is double track, with one delay, and a train each way about every `interval`.

    Each train is planned around those before it, so the timetable has no conflict. With a `turnaround`, sets turn in
    sidings at the two ends, and can turn short at every station.
    """
    require(stations >= 2, "stations must be at least 2")
    at_most("trains times stations", trains * stations, 10**4)
    rng = np.random.default_rng(seed)
    names = [f"S{number + 1}" for number in range(stations)]
    runs = rng.integers(5, 10, stations - 1).tolist()
    double = stations // 3
    line = _Line(runs, double)
    timetable: list[dict[str, Any]] = []
    starts = [0, 0]
    for number in range(trains):
        places = range(2 * stations - 1)[:: -1 if number % 2 else 1]
        wanted = _FIRST + int((number // 2 + rng.uniform(0, 0.4)) * interval)
        times = line.add(places, max(wanted, starts[number % 2]))
        starts[number % 2] = times[0]
        for step in range(0, len(places), 2):
            call = {"train": str(101 + number), "station": names[places[step] // 2], "dwell": 1}
            run = {"run": runs[places[step + 1] // 2]} if places[step + 1 :] else {}
            timetable.append(call | {"arrive": times[step], "depart": times[step + 1]} | run)
    late = timetable[trains // 3 * stations + (stations - 1) // 2]
    delay = {"train": late["train"], "station": late["station"], "depart": late["depart"] + int(rng.integers(10, 25))}
    ends = {"sidings": True} if turnaround else {}
    inner = {"can_turn": True} if turnaround else {}
    ties = _ties(timetable, turnaround, connections or 0, rng) | ({"turnaround": turnaround} if turnaround else {})
    return header("railway", stations, trains, seed) | {
        "clock": "00:00",
        "stations": [{"name": name} | (ends if name in (names[0], names[-1]) else inner) for name in names],
        "sections": [
            {"from": a, "to": b, "blocks": 2} | ({"tracks": 2, "reversible": True} if number < double else {})
            for number, (a, b) in enumerate(zip(names, names[1:]))
        ],
        "timetable": timetable,
        "delays": [delay],
        **ties,
    }
