"""A typical cycle of a feed's own timetable as a schedule, and the assumptions under which it runs best."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import msgspec

from jaxrail.core.errors import InputError
from jaxrail.io.gtfs import network
from jaxrail.io.gtfs.day import DAY, Day
from jaxrail.io.gtfs.network import Assumptions, Conversion
from jaxrail.io.gtfs.paths import Occupation, Placed, Train, add_tracks, shorten_runs
from jaxrail.io.gtfs.track import Hop
from jaxrail.problems.common.schema import parse
from jaxrail.problems.lines.instance import Instance, Row, legs_by_route

# Tried in turn for what the user has left open. A stop that costs more than a minute lets a fast train be as fast.
_ALTERNATIVES = {"dwell": (2, 3), "block_minutes": (1,), "capacity": (8, 16)}
_WORTH_A_CHANGE = 1  # minutes for each train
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
    """The trains that start in each cycle of the day, by its first minute."""
    cycle, first = conversion.instance["cycle"], conversion.instance["feed"]["first_minute"]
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


def _typical(cycles: dict[int, list[Train]]) -> int:
    """The cycle that differs least from all others, in its trains on each route and in their minutes."""
    features = {
        first: Counter(feature for train in trains for feature in ((train.route,), (train.route, train.times[0][1])))
        for first, trains in cycles.items()
    }
    having = Counter((feature, n) for own in features.values() for feature, count in own.items() for n in range(count))
    # A feature is one difference to each cycle that lacks it, and one less to each that has it.
    return min(
        features, key=lambda c: sum(len(features) - 2 * having[m, n] for m, k in features[c].items() for n in range(k))
    )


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
    """Change the track so that these trains can run. Gives notes, and the size of the change."""
    minutes, hops = shorten_runs(instance, trains), [] if "track" in given else add_tracks(instance, trains)
    notes = [f"running times: {minutes} min less in all, where today's trains are faster than usual"] if minutes else []
    notes += [f"assumed further tracks, where today's trains run side by side: {'; '.join(hops)}"] if hops else []
    return notes, minutes + len(hops)


def _laid_out(conversion: Conversion, given: Collection[str]) -> Today:
    instance, cycles = parse(conversion.instance, Instance), _cycles(conversion)
    first = _typical(cycles)
    trains = sorted(cycles[first], key=lambda train: (train.times[0][1], train.trip))
    notes, adjustment = _widened(instance, trains, given)
    paths, track, counts = legs_by_route(instance), Occupation(instance.cycle), Counter[str]()
    rows, adjusted = [], defaultdict[str, list[str]](list)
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
    mean = sum(map(len, cycles.values())) / instance.cycles
    notes += [
        f"today: the {len(trains)} trips of the cycle from {_clock(first)}; the day's mean is {mean:.1f}",
        f"today's trips that had to be adjusted: {sum(map(len, adjusted.values())) or 'none'}",
        *(f"  {change}: trips {', '.join(trips)}" for change, trips in adjusted.items()),
    ]
    instance.note = "\n".join([instance.note or "", *notes])
    return Today(msgspec.to_builtins(instance), rows, adjustment, conversion.warning)


def fit(day: Day, demand: Counter[Hop] | None, assumed: Assumptions, given: Collection[str]) -> Today:
    """Assumptions that were not `given` change where that brings the schedule nearer to the feed."""
    best = _laid_out(network.convert(day, demand, assumed), given)
    for name, values in _ALTERNATIVES.items():
        for value in values if name not in given else ():
            if not best.adjustment:
                return best
            other = dataclasses.replace(assumed, **{name: value})  # type: ignore[arg-type]
            try:
                tried = _laid_out(network.convert(day, demand, other), given)
            except InputError:  # too many blocks
                break
            if tried.adjustment + _WORTH_A_CHANGE * len({row.train for row in best.rows}) >= best.adjustment:
                break
            best, assumed = tried, other
    return best
