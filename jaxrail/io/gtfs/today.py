"""Turns one cycle of a feed's own timetable into a schedule, and finds the assumptions under which it runs best."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import msgspec

from jaxrail.core.clock_text import minutes_of
from jaxrail.core.errors import InputError, require
from jaxrail.io.gtfs import network
from jaxrail.io.gtfs.day import DAY, Day
from jaxrail.io.gtfs.network import Assumptions, Conversion
from jaxrail.io.gtfs.paths import Occupation, Placed, Train, add_tracks, shorten_runs
from jaxrail.io.gtfs.track import Hop
from jaxrail.problems.common.schema import parse
from jaxrail.problems.lines.instance import Instance, Row, legs_by_route
from jaxrail.problems.lines.journeys import Journeys

# Tried in turn for what the user has left open. A stop that costs more than a minute lets a fast train be as fast.
_ALTERNATIVES = {"dwell": (2, 3), "block_minutes": (1,), "capacity": (8, 16)}
_WORTH_A_CHANGE = 1  # minutes for each train
# A cycle repeats if another has this share of its trains, within so many minutes
_REPEATED = 0.75
_NEAR = 3
_LEFT_OUT = 10**6  # minutes of adjustment that a lost train counts for


class Today(NamedTuple):
    instance: dict[str, Any]
    rows: list[Row]
    adjustment: int  # minutes in all, by which the times and the track had to give way
    warning: str


def _whole(minutes: float) -> int:
    return math.floor(minutes + 0.5)


def _clock(minute: int) -> str:
    return f"{minute // 60 % 24:02}:{minute % 60:02}"


def _cycles(conversion: Conversion) -> dict[int, list[Train]]:
    """Returns the trains that start in each cycle of the day, by its first minute."""
    cycle = conversion.instance["cycle"]
    first = conversion.instance["feed"]["first_minute"]
    found = defaultdict(list)
    for run, route in conversion.runs:
        calls = [call for call in run.calls if call.is_open]
        times = [
            (call.station.name, (call.arrive if call is calls[-1] else call.depart) - calls[0].depart) for call in calls
        ]
        for start in run.starts:
            number, minute = divmod((_whole(start) - first) % DAY, cycle)
            own = tuple((name, minute + _whole(start + time) - _whole(start)) for name, time in times)
            found[first + number * cycle].append(Train(route, own, run.name, _whole(start)))
    return dict(sorted(found.items()))


def _shared(trains: list[Train], others: list[Train]) -> int:
    """Counts the trains that the others repeat. Each needs a twin that leaves its origin at about its minute."""
    left = defaultdict(list)
    for station, minute in (train.times[0] for train in others):
        left[station].append(minute)
    found = 0
    for station, minute in sorted(train.times[0] for train in trains):
        if near := [other for other in left[station] if abs(other - minute) <= _NEAR]:
            left[station].remove(min(near))
            found += 1
    return found


def _busiest(cycles: dict[int, list[Train]]) -> int:
    """Returns the busiest cycle, of those that repeat if any does.

    Of equally busy ones, that which is most like the rest of the day.
    """

    def merit(first: int) -> tuple[bool, int, int]:
        shared = [_shared(cycles[first], others) for other, others in cycles.items() if other != first]
        return max(shared, default=0) >= _REPEATED * len(cycles[first]), len(cycles[first]), sum(shared)

    return max(cycles, key=merit)


def _at_hour(cycles: dict[int, list[Train]], cycle: int, hour: Any) -> int:
    minute = minutes_of(f"{hour}:00" if str(hour).isdecimal() else str(hour), None)
    if minute is None:
        raise InputError(f"hour must be like 8 or 08:30, not {hour!r}")
    found = [first for first in cycles if (minute - first) % DAY < cycle]
    require(found, f"no train starts in the cycle of {_clock(int(minute))}")
    return found[0]


def _against_the_day(instance: Instance, cycles: dict[int, list[Train]], first: int, missed: list[str]) -> list[str]:
    def hours(trains: list[Train]) -> float:
        return sum(train.times[-1][1] - train.times[0][1] for train in trains) / 60

    own = cycles[first]
    day = [train for trains in cycles.values() for train in trains]
    times = instance.cycles
    return [
        f"today: the {len(own)} trips of the cycle from {_clock(first)} (--hour)",
        f"{times} such cycles make {times * len(own):,} trips and {times * hours(own):,.0f} train hours;"
        f" the feed's day has {len(day):,} and {hours(day):,.0f}",
        f"stations that this cycle misses: {', '.join(missed) or 'none'}",
    ]


def _without_stranded_demand(instance: Instance, rows: list[Row]) -> list[str]:
    """Drops invented demand that has no journey.

    Passengers whom we invent must not count against today's timetable where it has no journey. Gives a note.
    """
    connected = Journeys(instance, rows).connected()
    pairs = len(instance.demand)
    instance.demand = [each for each in instance.demand if (each.origin, each.destination) in connected]
    dropped = pairs - len(instance.demand)
    return [f"no demand is assumed for the {dropped:,} pairs that this cycle does not connect"] if dropped else []


def _adjustments(placed: Placed | None) -> Iterator[str]:
    if placed is None:
        yield "left out, as it finds no path on the assumed track"
        return
    for sign, word in ((1, "later"), (-1, "earlier")):
        if off := [(sign * minutes, station) for minutes, station in placed.errors if sign * minutes > 0]:
            minutes, station = max(off)
            yield f"{word} at {len(off)} of {len(placed.errors)} stops, by up to {minutes} min ({station})"
    if placed.extra_stops:
        yield f"waits for its path at {', '.join(placed.extra_stops)}"


def _widened(instance: Instance, trains: list[Train], given: Collection[str]) -> tuple[list[str], int]:
    """Changes the track so that these trains can run. Gives notes, and the size of the change."""
    minutes = shorten_runs(instance, trains)
    hops = [] if "track" in given else add_tracks(instance, trains)
    notes = [f"running times: {minutes} min less in all, where today's trains are faster than usual"] if minutes else []
    notes += [f"assumed further tracks, where today's trains run side by side: {'; '.join(hops)}"] if hops else []
    return notes, minutes + len(hops)


def _laid_out(conversion: Conversion, given: Collection[str], hour: Any, is_demand_assumed: bool) -> Today:
    instance = parse(conversion.instance, Instance)
    cycles = _cycles(conversion)
    first = _busiest(cycles) if hour is None else _at_hour(cycles, instance.cycle, hour)
    trains = sorted(cycles[first], key=lambda train: (train.times[0][1], train.trip))
    notes, adjustment = _widened(instance, trains, given)
    paths = legs_by_route(instance)
    track = Occupation(instance.cycle)
    counts: Counter[str] = Counter()
    rows = []
    adjusted: defaultdict[str, list[str]] = defaultdict(list)
    for train in trains:
        placed = track.add(train, paths[train.route])
        adjustment += _LEFT_OUT if placed is None else 0 if placed.is_on_time else placed.adjustment
        if changes := "; ".join(_adjustments(placed)):
            adjusted[f"{train.route}: {changes}"].append(f"{train.trip} at {_clock(train.start)}")
        if placed:
            counts[train.route] += 1
            name = f"{train.route}/{counts[train.route]}"
            early = placed.rows[0].depart // instance.cycle * instance.cycle
            rows += [Row(name, row.route, row.station, row.arrive - early, row.depart - early) for row in placed.rows]
    for route in instance.routes:
        route.frequency = max(route.frequency, counts[route.name])
    served = {station for train in trains for station, _ in train.times}
    missed = [station.name for station in instance.stations if station.passenger and station.name not in served]
    notes += [
        *_against_the_day(instance, cycles, first, missed),
        *(_without_stranded_demand(instance, rows) if is_demand_assumed else ()),
        f"today's trips that had to be adjusted: {sum(map(len, adjusted.values())) or 'none'}",
        *(f"  {change}: trips {', '.join(trips)}" for change, trips in adjusted.items()),
    ]
    instance.note = "\n".join([instance.note or "", *notes])
    return Today(msgspec.to_builtins(instance), rows, adjustment, conversion.warning)


def fit(day: Day, demand: Counter[Hop] | None, assumed: Assumptions, given: Collection[str], hour: Any = None) -> Today:
    """Assumptions that were not `given` change where that brings the schedule nearer to the feed."""
    best = _laid_out(network.convert(day, demand, assumed), given, hour, demand is None)
    for name, values in _ALTERNATIVES.items():
        for value in values if name not in given else ():
            if not best.adjustment:
                return best
            other = dataclasses.replace(assumed, **{name: value})  # type: ignore[arg-type]
            try:
                tried = _laid_out(network.convert(day, demand, other), given, hour, demand is None)
            except InputError:  # too many blocks
                break
            if tried.adjustment + _WORTH_A_CHANGE * len({row.train for row in best.rows}) >= best.adjustment:
                break
            best = tried
            assumed = other
    return best
