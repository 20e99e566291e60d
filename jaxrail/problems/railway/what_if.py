"""Applies the disturbances that are given beside an instance, and the plan in force that a start brings along.

They are read once, into records with full names and one time each. A result stores those, so a later `now` cannot
give them another meaning.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from msgspec.structs import astuple, replace

from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.problems.railway import instance as schema
from jaxrail.problems.railway.circulation import Decisions
from jaxrail.problems.railway.instance import (
    NOT_RUN,
    Cancellation,
    Closure,
    Delay,
    Instance,
    PlannedRow,
    ShortTurn,
    Train,
    minutes,
    seconds,
)
from jaxrail.problems.railway.situation import Facts, Runs

FLAGS = "now", "delay", "stuck", "close", "reopen", "pin", "cancel", "turn", "allow"
NAMES = *FLAGS, "plan", "chosen"


class Stuck(NamedTuple):
    train: str
    minutes: float
    since: float


@dataclasses.dataclass(frozen=True)
class WhatIfs:
    now: float | None = None
    delay: tuple[Delay, ...] = ()
    stuck: tuple[Stuck, ...] = ()
    close: tuple[Closure, ...] = ()
    reopen: tuple[Closure, ...] = ()  # each ends the file's own closures of its place at its `start`
    pin: tuple[str, ...] = ()
    plan: tuple[PlannedRow, ...] | None = None  # the trains in which the plan in force differs from the file's
    cancel: tuple[str, ...] = ()
    turn: tuple[ShortTurn, ...] = ()
    allow: str | None = None
    chosen: Decisions | None = None  # all cancellations and short turns, once a search has chosen among those allowed


def place_of(closure: Closure) -> frozenset[str | None]:
    return frozenset((closure.station, closure.origin, closure.destination))


def reopened(instance: Instance, closures: Iterable[Closure], reopening: Closure) -> Iterator[Closure]:
    """Ends the closures that hold at the reopening's time. Other tracks of the place stay closed."""
    for closure in closures:
        is_of_track = reopening.track is None or closure.track in (None, reopening.track)
        holds = closure.start <= reopening.start < closure.end
        if not (place_of(closure) == place_of(reopening) and is_of_track and holds):
            yield closure
            continue
        if closure.start < reopening.start:
            yield replace(closure, end=reopening.start, track=closure.track or reopening.track)
        if closure.track is None and reopening.track:
            tracks = range(1, schema.closed_place(instance, closure).tracks + 1)
            yield from (replace(closure, track=track) for track in tracks if track != reopening.track)


def pinned(instance: Instance, names: Iterable[str]) -> list[Train]:
    """Returns the trains that are pinned. `all` pins every train but those named as `-NAME`, such as an extra train."""
    known = schema.calls_by_train(instance)
    listed = {train.name: train for train in instance.trains}
    wanted: dict[str, bool] = {}
    for name in names:
        is_spared = name not in known and name.startswith("-")
        if name == "all" and name not in known:
            wanted = dict.fromkeys(known, True) | wanted
        elif name[is_spared:] in known:
            wanted[name[is_spared:]] = not is_spared
        else:
            raise unknown("train", name, known)
    changed = {name: replace(listed.get(name) or Train(name), pinned=to) for name, to in wanted.items()}
    return list((listed | changed).values())


def _as_delay(filed: Facts, instance: Instance, stuck: Stuck) -> Delay:
    """Finds where the train was when it got stuck. In a block it still has the rest of its running time to go."""
    facts = Facts(replace(instance, now=stuck.since), filed)
    trains = facts.sets.trains
    way = trains.ways[stuck.train]
    rows = (row for row in facts.running.timetable.rows(facts.forward) if row.train == stuck.train)
    since = seconds(stuck.since)
    parts = trains.parts_in(rows)
    require(parts, f"train {stuck.train} is cancelled")
    part, own = next((each for each in parts.items() if seconds(each[1][-1].leave) >= since), (None, []))
    if part is None:
        raise InputError(f"train {stuck.train} has ended by {instance.at(since)}")
    first = trains.step_of(stuck.train, part.first)
    times = {step: seconds(row.enter) for step, row in enumerate(own, first)}
    step = max((step for step, time in times.items() if time < since), default=first)
    call = max(number for number, arrival in enumerate(way.arrivals) if arrival <= step)
    block = step - way.arrivals[call]
    goes_on = (max(times[step] + way.least[step], since) if block else since) + seconds(stuck.minutes)
    planned = way.calls[call].departure
    if step == first and times[first] >= since and goes_on <= seconds(planned):
        raise InputError(f"train {stuck.train} does not start until {instance.at(seconds(planned))}")
    return Delay(stuck.train, way.calls[call].station, max(minutes(goes_on), planned), planned, block or None)


def as_plan(filed: Facts, runs: Runs) -> Iterator[PlannedRow]:
    for train, rows in runs.items():
        first = filed.sets.trains.calls[train][0]
        yield from (PlannedRow(*astuple(row)) for row in rows)
        if not rows:
            yield PlannedRow(train, first.station, NOT_RUN, first.departure, first.departure)


def differing(filed: Facts, rows: Iterable[Any], cancelled: Iterable[str] = ()) -> tuple[PlannedRow, ...]:
    """Returns the rows of the trains that do not run as in the file's plan in force.

    A train without rows runs as it does there, unless it is one of the `cancelled`.
    """
    rows = list(rows)
    usual = filed.runs_in_force
    gone = sorted(set(cancelled).intersection(usual) - {row.train for row in rows})
    runs = filed.overlaid(usual, [*rows, *as_plan(filed, {train: [] for train in gone})])
    changed = {train: own for train, own in runs.items() if list(map(astuple, own)) != list(map(astuple, usual[train]))}
    return tuple(as_plan(filed, changed))


def applied(facts: Facts, what_ifs: WhatIfs) -> Instance:
    """Returns the instance under the what-ifs."""
    filed = facts.instance
    cancellations = [*filed.cancellations, *map(Cancellation, what_ifs.cancel)]
    plan = what_ifs.plan
    closures = filed.closures
    for reopening in what_ifs.reopen:
        closures = list(reopened(filed, closures, reopening))
    instance = replace(
        filed,
        now=filed.now if what_ifs.now is None else what_ifs.now,
        delays=[*filed.delays, *(delay for delay in what_ifs.delay if delay not in filed.delays)],
        closures=[*closures, *(closure for closure in what_ifs.close if closure not in closures)],
        trains=pinned(filed, what_ifs.pin) if what_ifs.pin else filed.trains,
        plan=filed.plan if plan is None else list(as_plan(facts, facts.overlaid(facts.runs_in_force, plan))),
        cancellations=list({each.train: each for each in cancellations}.values()),
        short_turns=[*filed.short_turns, *(turn for turn in what_ifs.turn if turn not in filed.short_turns)],
        allow=filed.allow if what_ifs.allow is None else what_ifs.allow,
    )
    schema.require_span(instance)
    for stuck in sorted(what_ifs.stuck, key=lambda stuck: stuck.since):
        with located(f"stuck {stuck.train}"):
            instance = replace(instance, delays=[*instance.delays, _as_delay(facts, instance, stuck)])
    return instance


def with_news(earlier: WhatIfs, news: WhatIfs) -> WhatIfs:
    """Adds later what-ifs. A new figure for the same call, closure or stuck train takes the old one's place.

    What a search has chosen is dropped, as the news may call for other choices.
    """
    delays = {(delay.train, delay.station, delay.planned): delay for delay in (*earlier.delay, *news.delay)}
    stuck = {(each.train, each.since): each for each in (*earlier.stuck, *news.stuck)}
    revised = {(place_of(closure), closure.track, closure.start) for closure in news.close}
    closures = [each for each in earlier.close if (place_of(each), each.track, each.start) not in revised]
    return WhatIfs(
        now=earlier.now if news.now is None else news.now,
        delay=tuple(delays.values()),
        stuck=tuple(stuck.values()),
        close=(*closures, *news.close),
        reopen=(*earlier.reopen, *(each for each in news.reopen if each not in earlier.reopen)),
        pin=(*(name for name in earlier.pin if name not in news.pin), *news.pin),
        plan=earlier.plan if news.plan is None else news.plan,
        cancel=tuple(dict.fromkeys((*earlier.cancel, *news.cancel))),
        turn=tuple({(each.origin, each.station): each for each in (*earlier.turn, *news.turn)}.values()),
        allow=earlier.allow if news.allow is None else news.allow,
    )


def of_trains_in(filed: Instance, what_ifs: WhatIfs) -> WhatIfs:
    """Leaves out the what-ifs of trains that the timetable no longer has."""
    trains = schema.calls_by_train(filed)
    return dataclasses.replace(
        what_ifs,
        delay=tuple(delay for delay in what_ifs.delay if delay.train in trains),
        stuck=tuple(stuck for stuck in what_ifs.stuck if stuck.train in trains),
        cancel=tuple(name for name in what_ifs.cancel if name in trains),
        turn=tuple(turn for turn in what_ifs.turn if turn.origin in trains and turn.destination in trains),
        pin=tuple(name for name in what_ifs.pin if name == "all" or name in trains or name[1:] in trains),
    )
