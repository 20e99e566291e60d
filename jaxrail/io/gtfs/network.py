"""A lines instance from a day of trips. A feed says nothing about track, so that is assumed, and reported."""

import dataclasses
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from jaxrail.core.errors import require
from jaxrail.io.gtfs.feed import Call, Day, Station
from jaxrail.problems.schema import FORMAT

Way = tuple[Station, ...]
_DETOUR = 1.35  # a way through other stations that is longer than this is other track
_PASSENGERS_A_TRIP = 200


@dataclasses.dataclass(frozen=True)
class Assumptions:
    track: str = "double"
    block_minutes: int = 2
    headway: int = 1
    capacity: int = 4
    dwell: int = 1
    transfer: int = 4
    cycle: int = 60
    weight: float = 100
    min_trips: int = 1

    def __post_init__(self) -> None:
        require(self.track in ("double", "single"), f"track must be double or single, not {self.track!r}")
        for name in ("block_minutes", "headway", "capacity", "dwell", "cycle"):
            require(getattr(self, name) >= 1, f"{name} must be at least 1")


def _without_loops(calls: list[Call]) -> Iterator[list[Call]]:
    """A path visits nothing twice, so a trip that does is cut where it turns."""
    first = 0
    for number, call in enumerate(calls):
        if any(earlier.station == call.station for earlier in calls[first:number]):
            yield calls[first:number]
            first = number - 1
    yield calls[first:]


class _Track:
    """Which stations a fast train passes: those that slower trains call at between the same two."""

    def __init__(self, patterns: list[Way]) -> None:
        self._at: dict[Station, list[tuple[Way, int]]] = defaultdict(list)
        for pattern in (*patterns, *(pattern[::-1] for pattern in patterns)):
            for place, station in enumerate(pattern):
                self._at[station].append((pattern, place))
        self._known: dict[tuple[Station, Station], Way] = {}

    def between(self, start: Station, end: Station) -> Way:
        if (start, end) not in self._known:
            self._known[start, end] = start, end  # what a way that leads back here finds
            ways = [
                pattern[place : pattern.index(end) + 1] for pattern, place in self._at[start] if end in pattern[place:]
            ]
            direct = start.km_to(end) or math.inf
            near = [way for way in ways if sum(a.km_to(b) or 0 for a, b in pairwise(way)) <= _DETOUR * direct]
            if len(longest := max(near, key=len, default=())) > 2:
                self._known[start, end] = self.expanded(longest)
        return self._known[start, end]

    def expanded(self, pattern: Way) -> Way:
        way = (pattern[0], *(station for hop in pairwise(pattern) for station in self.between(*hop)[1:]))
        return way if len(set(way)) == len(way) else pattern


def _blocks(a: Station, b: Station, times: dict[Any, list[float]], assumed: Assumptions) -> list[dict[str, Any]]:
    def minutes(*hops: tuple[Station, Station]) -> int:
        return max(round(statistics.median(time for hop in hops for time in times[hop])), 1)

    if assumed.track == "single":
        return [
            {
                "name": " = ".join(sorted((a.name, b.name))),
                "minutes": minutes((a, b), (b, a)),
                "headway": assumed.headway,
            }
        ]
    whole = minutes((a, b)) if times[a, b] else minutes((b, a))
    count = min(-(-whole // assumed.block_minutes), 100)
    return [
        {
            "name": f"{a.name} > {b.name}" + f" #{n + 1}" * (count > 1),
            "minutes": (whole + n) // count,
            "headway": assumed.headway,
        }
        for n in range(count)
    ]


def _running_times(runs: list[list[Call]], track: _Track, dwell: int) -> dict[Any, list[float]]:
    """Many feeds give a call one time; the dwell is then taken out of the run."""
    times: dict[Any, list[float]] = defaultdict(list)
    passing: dict[Any, list[float]] = defaultdict(list)
    for a, b in (hop for calls in runs for hop in pairwise(calls)):
        minutes, way = b.arrive - a.depart - max(dwell - (b.depart - b.arrive), 0), track.between(a.station, b.station)
        times[a.station, b.station].append(minutes)
        for hop in pairwise(way):
            passing[hop].append(minutes / (len(way) - 1))
    return defaultdict(list, passing | times)


def _peak(starts: list[float], cycle: int) -> int:
    times = np.sort(starts)
    return int(np.max(np.searchsorted(times, times + cycle - 0.5) - np.arange(len(times))))


def instance(day: Day, demand: Counter[tuple[Station, Station]] | None, assumed: Assumptions) -> dict[str, Any]:
    """The JSON form. Its `note` has a line for each assumption."""
    runs = [
        (calls, [start + calls[0].depart - t.calls[0].depart for start in t.starts])
        for t in day.trips
        for calls in _without_loops(t.calls)
    ]
    patterns = [tuple(call.station for call in calls) for calls, _ in runs]
    track, starts = _Track(list(dict.fromkeys(patterns))), defaultdict(list)  # type: ignore[var-annotated]
    for pattern, (_, departures) in zip(patterns, runs):
        starts[track.expanded(pattern)] += departures
    ways = sorted((way for way in starts if len(starts[way]) >= assumed.min_trips), key=lambda way: -len(starts[way]))
    require(ways, f"no route has {assumed.min_trips} trips on {day.date}")
    times = _running_times([calls for calls, _ in runs], track, assumed.dwell)
    blocks = {hop: _blocks(*hop, times, assumed) for hop in dict.fromkeys(hop for way in ways for hop in pairwise(way))}
    stations = dict.fromkeys(station for way in ways for station in way)

    routes, namesakes = [], Counter[str]()
    for priority, way in enumerate(ways, 1):
        namesakes[name := f"{way[0].name} > {way[-1].name}"] += 1
        path = [
            way[0].name,
            *(x for a, b in pairwise(way) for x in [*(block["name"] for block in blocks[a, b]), b.name]),
        ]
        name += f" ({namesakes[name]})" * (namesakes[name] > 1)
        routes.append(
            {"name": name, "priority": priority, "frequency": _peak(starts[way], assumed.cycle), "path": path}
        )
    departures = [start for way in ways for start in starts[way]]
    first = int(min(departures) // 60 * 60)
    cycles = min(int((max(departures) - first) // assumed.cycle) + 1, max(1440 // assumed.cycle, 1))

    double = f"double, in blocks of at most {assumed.block_minutes} min (--track, --block-minutes)"
    notes = [
        f"day: {day.date}, with {len(departures)} trips (--date)",
        f"routes of other modes left out: {day.other_routes} (--route-types)",
        f"routes: each way with {assumed.min_trips} or more trips, at up to its peak frequency (--min-trips)",
        f"assumed track: {double if assumed.track == 'double' else 'single, one block between stations (--track)'}",
        f"assumed headway: {assumed.headway} min, at blocks and stations (--headway)",
        f"assumed station capacity: {assumed.capacity} trains (--capacity)",
        f"assumed dwell {assumed.dwell} min and transfer {assumed.transfer} min (--dwell, --transfer)",
        f"assumed cycle: {assumed.cycle} min, {cycles} times a day from {first // 60:02}:00 (--cycle)",
        f"assumed weight: a train hour costs {assumed.weight:g} passenger hours (--weight)",
    ]
    if demand is None:
        each = max(round(_PASSENGERS_A_TRIP * len(departures) / len(stations) / (len(stations) - 1)), 1)
        demand = Counter(dict.fromkeys(permutations(stations, 2), each))
        notes.append(f"assumed demand: {each} passengers a day between every two stations (--demand)")
    served = {
        pair: count for pair, count in demand.items() if count and pair[0] != pair[1] and set(pair) <= stations.keys()
    }
    if dropped := demand.total() - sum(served.values()):
        notes.append(f"demand left out: {dropped:g} trips within one station, or at stops that no route serves")
    figures = {name: getattr(assumed, name) for name in ("capacity", "dwell", "headway", "transfer")}
    return {
        "format": FORMAT,
        "problem": "lines",
        "note": "\n".join(notes),
        "cycle": assumed.cycle,
        "cycles": cycles,
    } | {
        "weight": assumed.weight,
        "feed": day.agency | {"date": day.date.strftime("%Y%m%d"), "first_minute": first},
        "stations": [station._asdict() | figures for station in stations],
        "blocks": list({block["name"]: block for hop in blocks.values() for block in hop}.values()),
        "routes": routes,
        "demand": [{"from": a.name, "to": b.name, "passengers": count} for (a, b), count in served.items()],
    }
