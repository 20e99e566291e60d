"""Builds a lines instance from a day of trips. A feed says nothing about track, so that is assumed, and reported."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count, pairwise, permutations
from typing import Any, NamedTuple

import numpy as np

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import require
from jaxrail.io.gtfs.day import DAY, Call, Day, Trip
from jaxrail.io.gtfs.stops import Station
from jaxrail.io.gtfs.track import Hop, Stations, Track, running_times, whole_minutes
from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.lines.instance import MOST_BLOCKS, MOST_ROUTES, MOST_STATIONS, MOST_STATIONS_ON_ROUTE

_PASSENGERS_A_TRIP = 200
BLOCK_MINUTES = 2  # unless the blocks would be too many
_MOST_BLOCKS_IN_HOP = 100
_NIGHT_ENDS = 300  # minutes after midnight
_PAUSE = 120  # minutes
_NIGHT_SHARE = 0.1  # of the trips, at most, are night trains


@dataclasses.dataclass
class Assumptions:
    track: str = "double"
    block_minutes: int | None = None
    headway: int = 1
    capacity: int = 4
    dwell: int = 1
    transfer: int = 4
    cycle: int = 60
    weight: float = 100
    min_trips: int = 1
    seats: int | None = None
    sets: int | None = None
    turnaround: int | None = None

    def __post_init__(self) -> None:
        require(self.track in ("double", "single"), f"track must be double or single, not {self.track!r}")
        least = {"headway": 1, "capacity": 1, "dwell": 1, "transfer": 0, "cycle": 1, "min_trips": 0}
        optional = {"block_minutes": 1, "seats": 1, "sets": 0, "turnaround": 0}
        for name, low in (
            least | {name: low for name, low in optional.items() if getattr(self, name) is not None}
        ).items():
            setattr(self, name, parse_number(name, getattr(self, name), int, low, 10**9))
        weight = parse_number("weight", self.weight, float, 0, 10**15)
        self.weight = int(weight) if weight.is_integer() else weight


def _runs(trip: Trip) -> Iterator[Trip]:
    """Cuts a trip into runs.

    A path visits nothing twice, so a trip that does is cut where it turns. Empty running at its ends is left out.
    """
    cuts = [0]
    seen: set[Station] = set()
    for number, call in enumerate(trip.calls):
        if call.station in seen:
            cuts.append(number - 1)
            seen = {trip.calls[number - 1].station}
        seen.add(call.station)
    for first, last in pairwise([*cuts, len(trip.calls) - 1]):
        used = [number for number in range(first, last + 1) if trip.calls[number].is_open]
        if len(used) > 1:
            later = trip.calls[used[0]].depart - trip.calls[0].depart
            yield trip._replace(
                calls=trip.calls[used[0] : used[-1] + 1], starts=[start + later for start in trip.starts]
            )


def _pattern(calls: list[Call]) -> Stations:
    return tuple(call.station for call in calls)


def _block_counts(minutes: dict[Hop, int], longest: int) -> dict[Hop, int]:
    return {hop: min(max(-(-whole // longest), 1), _MOST_BLOCKS_IN_HOP) for hop, whole in minutes.items()}


def _block_minutes(minutes: dict[Hop, int], given: int | None) -> int:
    at_most("hops between stations", len(minutes), MOST_BLOCKS)
    fitting = next(n for n in count(given or BLOCK_MINUTES) if sum(_block_counts(minutes, n).values()) <= MOST_BLOCKS)
    require(
        given in (None, fitting),
        f"there would be more than {MOST_BLOCKS:,} blocks; --block-minutes {fitting} would fit",
    )
    return fitting


def _blocks(minutes: dict[Hop, int], assumed: Assumptions) -> tuple[dict[Hop, list[dict[str, Any]]], str]:
    """Returns the blocks of each hop, and what they are in words."""
    if assumed.track == "single":
        named = {(a, b): [(" = ".join(sorted((a.name, b.name))), whole)] for (a, b), whole in minutes.items()}
        words = "single, one block between stations (--track)"
    else:
        longest = _block_minutes(minutes, assumed.block_minutes)
        named = {
            (a, b): [
                (f"{a.name} > {b.name}" + (f" #{n + 1}" if parts > 1 else ""), (minutes[a, b] + n) // parts)
                for n in range(parts)
            ]
            for (a, b), parts in _block_counts(minutes, longest).items()
        }
        words = f"double, in blocks of at most {longest} min (--track, --block-minutes)"
    headway = assumed.headway
    blocks = {hop: [{"name": n, "minutes": m, "headway": headway} for n, m in parts] for hop, parts in named.items()}
    return blocks, words


def _peak(starts: list[float], cycle: int) -> int:
    """Returns the most trains in any one cycle. 00:20 and 24:20 are the same time of day."""
    times = np.sort(np.mod(starts, DAY))
    ends = np.searchsorted(np.append(times, times + DAY), times + min(cycle, DAY) - 0.5)
    return max(int(np.max(ends - np.arange(len(times)))), 1)


def _hours_of_service(departures: list[float]) -> tuple[float, float]:
    """Returns the first and last departure, around the pause of the night.

    A few trains within that pause do not count.
    """
    times = np.sort(np.mod(np.subtract(departures, DAY / 2), DAY)) - DAY / 2  # from noon to noon
    starts = np.append(times[-1] - DAY, times)
    ends = np.append(times, times[0] + DAY)
    gaps = ends - starts
    (nightly,) = np.nonzero((ends > 0) & (starts < _NIGHT_ENDS))
    long = nightly[gaps[nightly] >= max(_PAUSE, 3 * np.median(gaps))]
    is_one_pause = len(long) and long[-1] - long[0] <= _NIGHT_SHARE * len(times)
    evening, morning = (long[0], long[-1]) if is_one_pause else [nightly[np.argmax(gaps[nightly])]] * 2
    return ends[morning] % DAY, ends[morning] % DAY + DAY - (ends[morning] - starts[evening])


def _routes(
    starts: dict[Stations, list[float]], blocks: dict[Hop, list[dict[str, Any]]], cycle: int
) -> list[dict[str, Any]]:
    routes = []
    namesakes: Counter[str] = Counter()
    for priority, (way, departures) in enumerate(starts.items(), 1):
        namesakes[name := f"{way[0].name} > {way[-1].name}"] += 1
        name += f" ({namesakes[name]})" if namesakes[name] > 1 else ""
        path = [
            way[0].name,
            *(x for a, b in pairwise(way) for x in [*(block["name"] for block in blocks[a, b]), b.name]),
        ]
        routes.append({"name": name, "priority": priority, "frequency": _peak(departures, cycle), "path": path})
    return routes


def _demand(given: Counter[Hop] | None, stations: list[Station], trips: int) -> tuple[dict[Hop, float], list[str]]:
    """Returns the demand between the passenger stations, and notes on it."""
    if given is None:
        each = max(round(_PASSENGERS_A_TRIP * trips / len(stations) / (len(stations) - 1)), 1)
        note = f"assumed demand: {each} passengers a day between every two stations (--demand)"
        return dict.fromkeys(permutations(stations, 2), each), [note]
    known = set(stations)
    served = {(a, b): number for (a, b), number in given.items() if number and a != b and {a, b} <= known}
    require(served, "the demand has no trips between two stations that the day's trains serve")
    (a, b), most = Counter(served).most_common(1)[0]
    notes = [
        f"demand: {_figure(sum(served.values()))} trips a day; the most, {_figure(most)}, from {a.name} to {b.name}"
    ]
    if dropped := sum(number for pair, number in given.items() if pair not in served):
        notes.append(f"demand left out: {_figure(dropped)} trips within one station, or at stops that no route serves")
    return dict(served), notes


def _figure(number: float) -> str:
    return f"{number:.1f}".removesuffix(".0")


def _excess(ways: list[Stations], minutes: dict[Hop, int], exact: dict[Hop, float]) -> str:
    excess, way = max(((sum(minutes[h] - exact[h] for h in pairwise(way)), way) for way in ways), key=lambda x: x[0])
    if excess < max(2, 0.03 * sum(minutes[hop] + 1 for hop in pairwise(way))):
        return ""
    return (
        f"from {way[0].name} to {way[-1].name} a stopping train takes {excess:.0f} min more than in the feed, whose"
        " stops follow each other faster than a dwell lasts; lower --dwell if it is above 1, or leave out stops"
    )


def _starts_by_way(runs: list[Trip], min_trips: int) -> tuple[dict[Stations, list[float]], Track]:
    """Groups the trains' starts by their way, the busiest way first.

    What is too large is refused before the track is worked out.
    """
    patterns: dict[Stations, list[float]] = defaultdict(list)
    for run in runs:
        patterns[_pattern(run.calls)] += run.starts
    sure = [pattern for pattern, starts in patterns.items() if len(starts) >= min_trips]
    at_most("stations", len({station for pattern in sure for station in pattern}), MOST_STATIONS)
    at_most("stations of one trip", max(map(len, sure), default=0), MOST_STATIONS_ON_ROUTE)
    track = Track(list(patterns))
    starts: defaultdict[Stations, list[float]] = defaultdict(list)
    for pattern, departures in patterns.items():
        starts[track.expanded(pattern)] += departures
    ways = sorted((way for way in starts if len(starts[way]) >= min_trips), key=lambda way: -len(starts[way]))
    at_most("stations", len({station for way in ways for station in way}), MOST_STATIONS)
    at_most("routes (a higher --min-trips leaves fewer)", len(ways), MOST_ROUTES)
    return {way: starts[way] for way in ways}, track


class Conversion(NamedTuple):
    instance: dict[str, Any]  # the JSON form. Its `note` has a line for each assumption
    runs: list[tuple[Trip, str]]  # each with its route
    warning: str


def _rolling_stock(assumed: Assumptions) -> dict[str, Any]:
    fleet = {name: value for name in ("sets", "turnaround") if (value := getattr(assumed, name)) is not None}
    return ({"fleet": fleet} if fleet else {}) | ({"seats": {"train": assumed.seats}} if assumed.seats else {})


def convert(day: Day, demand: Counter[Hop] | None, assumed: Assumptions) -> Conversion:
    runs = [run for trip in day.trips for run in _runs(trip)]
    both_ways = assumed.track == "single"
    starts, track = _starts_by_way(runs, assumed.min_trips)
    require(starts, f"no route has {assumed.min_trips} trips on {day.date}")
    exact = running_times([run.calls for run in runs], track, assumed.dwell, both_ways)
    minutes = whole_minutes(list(starts), exact, both_ways)
    blocks, kind_of_track = _blocks(minutes, assumed)

    stations = list(dict.fromkeys(station for way in starts for station in way))
    is_open = day.passenger_stations
    departures = [start for each in starts.values() for start in each]
    served, demand_notes = _demand(demand, [station for station in stations if station in is_open], len(departures))
    first, last = _hours_of_service(departures)
    first = int(first + 1e-6) // 60 * 60
    cycles = min(int((last - first + 1e-6) // assumed.cycle) + 1, max(DAY // assumed.cycle, 1))
    notes = [
        f"day: {day.date}, with {len(departures)} trips (--date)",
        f"routes of other modes left out: {day.other_routes} (--route-types)",
        f"routes: each way with {assumed.min_trips} or more trips, at up to its peak frequency (--min-trips)",
        f"assumed track: {kind_of_track}",
        f"assumed headway: {assumed.headway} min, at blocks and stations (--headway)",
        f"assumed station capacity: {assumed.capacity} trains (--capacity)",
        f"assumed dwell {assumed.dwell} min and transfer {assumed.transfer} min (--dwell, --transfer)",
        f"assumed cycle: {assumed.cycle} min, {cycles} times a day from {first // 60:02}:00 (--cycle)",
        f"assumed weight: a train hour costs {assumed.weight:g} passenger hours (--weight)",
        *demand_notes,
    ]
    figures = {name: getattr(assumed, name) for name in ("capacity", "dwell", "headway", "transfer")}
    routes = _routes(starts, blocks, assumed.cycle)
    instance = {
        "format": FORMAT,
        "problem": "lines",
        "note": "\n".join(notes),
        "cycle": assumed.cycle,
        "cycles": cycles,
        "weight": assumed.weight,
        "feed": day.agency | {"date": day.date.isoformat().replace("-", ""), "first_minute": first},
        **_rolling_stock(assumed),
        "stations": [station._asdict() | figures | {"passenger": station in is_open} for station in stations],
        "blocks": list({block["name"]: block for hop in blocks.values() for block in hop}.values()),
        "routes": routes,
        "demand": [{"from": a.name, "to": b.name, "passengers": number} for (a, b), number in served.items()],
    }
    names = {way: route["name"] for way, route in zip(starts, routes)}
    taken = {pattern: names.get(track.expanded(pattern)) for pattern in {_pattern(run.calls) for run in runs}}
    kept = [(run, name) for run in runs if (name := taken[_pattern(run.calls)])]
    types = {name: run.route_type for run, name in kept}
    for route in routes:
        route["route_type"] = types[route["name"]]
    return Conversion(instance, kept, _excess(list(starts), minutes, exact))
