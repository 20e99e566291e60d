"""Checks the rules of a yard schedule and its cost, in plain Python."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from jaxrail.core.clock_text import shown
from jaxrail.core.exact import Exact, exact, plain
from jaxrail.problems.common.checking import Broken, Verdict, grouped, overfull, verdict
from jaxrail.problems.yard.instance import PULL_BACK, ROLL_IN, ROLL_OUT, Cars, Instance, Row


class Mixed(NamedTuple):
    """A group of cars that finds its bowl track taken."""

    cars: Cars
    start: Exact
    end: Exact | None  # when it leaves the mixing track; None if no pull-back comes
    cost: Exact


def _table_faults(instance: Instance, rows: list[Row]) -> Iterator[str]:
    events = {train.name: ROLL_IN for train in instance.inbound} | {train.name: ROLL_OUT for train in instance.outbound}
    count = Counter(row.train for row in rows)
    yield from (f"train {name}: {count[name]} rows, not 1" for name in events if count[name] != 1)
    for row in rows:
        if row.train is None:
            if row.event != PULL_BACK:
                yield f"the {row.event} at {row.time} names no train"
            elif instance.minutes.pull_back is None:
                yield f"the pull-back at {row.time}: the instance has no minutes.pull_back"
            elif row.track is not None:
                yield f"the pull-back at {row.time}: it has no track"
        elif row.train not in events:
            yield f"the instance has no train {row.train}"
        elif row.event != events[row.train]:
            yield f"train {row.train}: its event is a {events[row.train]}, not a {row.event}"
        elif row.event == ROLL_IN and row.track is not None:
            yield f"train {row.train}: a roll-in has no track"
        elif row.event == ROLL_OUT and not 1 <= (row.track or 0) <= instance.tracks.bowl:
            yield f"train {row.train}: its track must be from 1 to {instance.tracks.bowl}, not {row.track}"


def _when(instance: Instance, time: Exact) -> str:
    return shown(plain(time), instance.clock)


def _in_closures(instance: Instance, times: dict[Any, Exact]) -> Iterator[tuple[Any, tuple[Exact, Exact]]]:
    """Yields each event that is in a closure, with the one of those closures that ends last."""
    spans = sorted((exact(closure.start), exact(closure.end)) for closure in instance.closed)
    last_ends = list(accumulate(((end, start) for start, end in spans), max))
    for event, time in times.items():
        begun = bisect_right(spans, time, key=lambda span: span[0])
        if begun and time < last_ends[begun - 1][0]:
            end, start = last_ends[begun - 1]
            yield event, (start, end)


def _timing_faults(instance: Instance, rows: list[Row]) -> Iterator[Broken]:
    minutes = instance.minutes
    time = {row.train: exact(row.time) for row in rows if row.train}
    first = min(exact(train.time) for train in instance.inbound)

    def fault(name: str, rule: str, lack: Exact) -> Broken:
        return Broken(f"{rule} (at {_when(instance, time[name])}, by {plain(lack)} min)", time[name])

    for name, ready in ((train.name, exact(train.time) + exact(minutes.inspect)) for train in instance.inbound):
        if (lack := ready - time[name]) > 0:
            yield fault(name, f"train {name}: rolls in before its inspection ends, at {_when(instance, ready)}", lack)
    for name, last in ((train.name, exact(train.time) - exact(minutes.test)) for train in instance.outbound):
        if (lack := time[name] - last) > 0:
            yield fault(name, f"train {name}: rolls out after {_when(instance, last)}, too late for its test", lack)
        if (lack := first - time[name]) > 0:
            yield fault(name, f"train {name}: rolls out before the first arrival", lack)
    for cars in instance.cars:
        if (lack := time[cars.inbound] + exact(minutes.build) - time[cars.outbound]) > 0:
            rule = f"train {cars.outbound}: rolls out less than {minutes.build} min after {cars.inbound} rolls in"
            yield fault(cars.outbound, rule, lack)
    for event, gap in ((ROLL_IN, minutes.between_roll_ins), (ROLL_OUT, minutes.between_roll_outs)):
        for a, b in pairwise(sorted((str(row.train) for row in rows if row.event == event), key=time.__getitem__)):
            if (lack := exact(gap) - time[b] + time[a]) > 0:
                yield fault(b, f"trains {a} and {b}: their {event}s are less than {gap} min apart", lack)
    for name, (start, end) in _in_closures(instance, time):
        rule = f"train {name}: its event is in the closure from {_when(instance, start)} to {_when(instance, end)}"
        yield fault(name, rule, min(time[name] - start, end - time[name]))
    arrivals = [(exact(train.time), time[train.name], train.name) for train in instance.inbound]
    departures = [(time[train.name], exact(train.time), train.name) for train in instance.outbound]
    for yard, stays in (("arrival", arrivals), ("departure", departures)):
        for at, who, lasts in overfull(stays, tracks := getattr(instance.tracks, yard)):
            rule = f"the {yard} yard has more than {tracks} trains at {shown(at, instance.clock)}: {who}"
            yield Broken(f"{rule}, for {lasts} min", at)


def pull_backs(rows: list[Row]) -> list[Exact]:
    return sorted(exact(row.time) for row in rows if row.event == PULL_BACK)


def _pull_back_faults(instance: Instance, rows: list[Row]) -> Iterator[str]:
    first = min(exact(train.time) for train in instance.inbound)
    for time in pull_backs(rows):
        who = f"the pull-back at {_when(instance, time)}"
        if time < first:
            yield Broken(f"{who}: it is before the first arrival", time)
    for time, (start, end) in _in_closures(instance, {time: time for time in pull_backs(rows)}):
        span = f"from {_when(instance, start)} to {_when(instance, end)}"
        yield Broken(f"the pull-back at {_when(instance, time)}: it is in the closure {span}", time)
    holds = {ROLL_IN: instance.minutes.between_roll_ins, PULL_BACK: instance.minutes.pull_back or 0}
    uses = [
        (
            exact(row.time),
            exact(row.time) + exact(holds[row.event]),
            row.train or f"the pull-back at {shown(row.time, instance.clock)}",
        )
        for row in rows
        if row.event in holds
    ]
    for at, who, lasts in overfull(uses, 1):
        yield Broken(f"the hump does two things at {shown(at, instance.clock)}: {who}, for {lasts} min", at)


def mixed_cars(instance: Instance, rows: list[Row]) -> Iterator[Mixed]:
    time = {row.train: exact(row.time) for row in rows}
    pulls = pull_backs(rows)
    tracks = grouped(sorted((row for row in rows if row.event == ROLL_OUT), key=lambda row: row.time), "track")
    freed = {b.train: time[a.train] for trains in tracks.values() for a, b in pairwise(trains)}
    for cars in instance.cars:
        start = time[cars.inbound]
        free = freed.get(cars.outbound)
        if free is None or free <= start:
            continue
        if instance.minutes.pull_back is None:
            yield Mixed(cars, start, free, cars.count * (free - start))
        elif (last := bisect_left(pulls, free)) < len(pulls):
            yield Mixed(cars, start, pulls[last], cars.count * (last + 1 - bisect_right(pulls, start)))
        else:
            yield Mixed(cars, start, None, 0)


def _stranded(instance: Instance, rows: list[Row], mixed: list[Mixed]) -> Iterator[str]:
    time = {row.train: exact(row.time) for row in rows}
    build = instance.minutes.build
    for cars, _, end, _ in mixed if instance.minutes.pull_back is not None else ():
        who = f"train {cars.outbound}: its mixed cars from {cars.inbound}"
        if end is None:
            yield Broken(f"{who} get no pull-back after the train ahead has rolled out", time[cars.outbound])
        elif end + exact(build) > time[cars.outbound]:
            yield Broken(
                f"{who} are pulled back at {_when(instance, end)}, less than {build} min before it rolls out", end
            )


def length_of(instance: Instance, cars: Cars) -> Exact:
    return cars.count * exact(instance.metres.car) if cars.length is None else exact(cars.length)


def on_mixing_track(instance: Instance, mixed: list[Mixed]) -> Iterator[tuple[Exact, Exact]]:
    """Yields each time at which the metres on it change, and the metres from then on."""
    changes: dict[Exact, Exact] = {}
    for cars, start, end, _ in mixed:
        for time, sign in [(start, 1)] + ([] if end is None else [(end, -1)]):
            changes[time] = changes.get(time, 0) + sign * length_of(instance, cars)
    metres: Exact = 0
    for time in sorted(changes):
        metres += changes[time]
        yield time, metres


def _too_long(instance: Instance, rows: list[Row], mixed: list[Mixed]) -> Iterator[str]:
    bowl = instance.metres.bowl
    mixing = instance.metres.mixing
    cars = grouped(instance.cars, "outbound")
    for row in rows:
        if bowl and row.track:
            length = sum(length_of(instance, group) for group in cars.get(row.train, ()))
            room = bowl[row.track - 1]
            if length > exact(room):
                rule = f"train {row.train}: it is {plain(length)} m long, and bowl track {row.track} only {room} m"
                yield Broken(rule, row.time)
    if mixing is not None:
        for time, metres in on_mixing_track(instance, mixed):
            if metres > exact(mixing):
                yield Broken(
                    f"the mixing track of {mixing} m holds {plain(metres)} m of cars at {_when(instance, time)}", time
                )


def check(instance: Instance, rows: list[Row]) -> Verdict:
    if broken := [*_table_faults(instance, rows)] or [*_timing_faults(instance, rows)]:
        return verdict(broken)
    mixed = list(mixed_cars(instance, rows))
    faults = _pull_back_faults(instance, rows), _stranded(instance, rows, mixed), _too_long(instance, rows, mixed)
    return verdict([rule for rules in faults for rule in rules], sum(group.cost for group in mixed))
