"""The rules of a yard schedule and its cost, in plain Python."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from jaxrail.problems.checking import Exact, Verdict, exact, grouped, overfull, plain, verdict
from jaxrail.problems.yard.instance import ROLL_IN, ROLL_OUT, Cars, Instance, Row


def _misshapen(instance: Instance, rows: list[Row]) -> Iterator[str]:
    events = {train.name: ROLL_IN for train in instance.inbound} | {train.name: ROLL_OUT for train in instance.outbound}
    count = Counter(row.train for row in rows)
    yield from (f"train {name}: {count[name]} rows, not 1" for name in events if count[name] != 1)
    for row in rows:
        if row.train not in events:
            yield f"the instance has no train {row.train}"
        elif row.event != events[row.train]:
            yield f"train {row.train}: its event is a {events[row.train]}, not a {row.event}"
        elif row.event == ROLL_IN and row.track is not None:
            yield f"train {row.train}: a roll-in has no track"
        elif row.event == ROLL_OUT and not 1 <= (row.track or 0) <= instance.tracks.bowl:
            yield f"train {row.train}: its track must be from 1 to {instance.tracks.bowl}, not {row.track}"


def _mistimed(instance: Instance, rows: list[Row]) -> Iterator[str]:
    minutes, time = instance.minutes, {row.train: exact(row.time) for row in rows}
    first = min(exact(train.time) for train in instance.inbound)
    for train in instance.inbound:
        if time[train.name] < (ready := exact(train.time) + exact(minutes.inspect)):
            yield f"train {train.name}: rolls in before its inspection ends, at {plain(ready)}"
    for train in instance.outbound:
        if time[train.name] > (last := exact(train.time) - exact(minutes.test)):
            yield f"train {train.name}: rolls out after {plain(last)}, too late for its test"
        if time[train.name] < first:
            yield f"train {train.name}: rolls out before the first arrival"
    for cars in instance.cars:
        if time[cars.outbound] < time[cars.inbound] + exact(minutes.build):
            yield f"train {cars.outbound}: rolls out less than {minutes.build} min after {cars.inbound} rolls in"
    for event, gap in ((ROLL_IN, minutes.between_roll_ins), (ROLL_OUT, minutes.between_roll_outs)):
        for a, b in pairwise(sorted((row.train for row in rows if row.event == event), key=time.__getitem__)):
            if time[b] - time[a] < exact(gap):
                yield f"trains {a} and {b}: their {event}s are less than {gap} min apart"
    for closure in instance.closed:
        start, end = exact(closure.start), exact(closure.end)
        for name in (name for name, moment in time.items() if start <= moment < end):
            yield f"train {name}: its event is in the closure from {closure.start} to {closure.end}"
    arrivals = [(exact(train.time), time[train.name], train.name) for train in instance.inbound]
    departures = [(time[train.name], exact(train.time), train.name) for train in instance.outbound]
    for yard, stays in (("arrival", arrivals), ("departure", departures)):
        for at, who in overfull(stays, tracks := getattr(instance.tracks, yard)):
            yield f"the {yard} yard has more than {tracks} trains at {at}: {who}"


def mixed_cars(instance: Instance, rows: list[Row]) -> Iterator[tuple[Cars, Exact, Exact]]:
    """Each group of cars that finds its bowl track taken, and from when to when it waits."""
    time = {row.train: exact(row.time) for row in rows}
    tracks = grouped(sorted((row for row in rows if row.event == ROLL_OUT), key=lambda row: row.time), "track")
    freed = {b.train: time[a.train] for trains in tracks.values() for a, b in pairwise(trains)}
    for cars in instance.cars:
        if cars.outbound in freed and freed[cars.outbound] > time[cars.inbound]:
            yield cars, time[cars.inbound], freed[cars.outbound]


def check(instance: Instance, rows: list[Row]) -> Verdict:
    if broken := list(_misshapen(instance, rows)) or list(_mistimed(instance, rows)):
        return verdict(broken)
    return verdict([], sum(cars.count * (end - start) for cars, start, end in mixed_cars(instance, rows)))
