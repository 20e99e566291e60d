"""The rules of a railway's schedule and its cost, in plain Python. It knows nothing of the translation."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from jaxrail.core.exact import Exact, exact
from jaxrail.problems.common.checking import Broken, Verdict, grouped, verdict
from jaxrail.problems.railway.instance import (
    Call,
    Instance,
    Row,
    Section,
    calls_by_train,
    delayed_call,
    seconds,
    sections_by_ends,
)


class _Hold(NamedTuple):
    start: Exact  # seconds
    end: Exact
    train: str | None  # None for a closure


def _time(minutes: float) -> Exact:
    whole = round(60 * minutes)
    return whole if abs(60 * minutes - whole) < 0.01 else 60 * exact(minutes)


def _minutes(time: Exact) -> str:
    return f"{round(float(time / 60), 2):g} min"


def _off(time: Exact) -> str:
    return f"{_minutes(max(time, -time))} {'after' if time > 0 else 'before'}"


def _broken(instance: Instance, rule: str, time: Exact, place: str) -> Broken:
    ends = next(((each.start, each.end) for each in instance.sections if place.startswith(f"{each.name}/")), [place])
    return Broken(f"{rule} (at {instance.at(float(time))})", Fraction(time, 60), *ends)


def _blocks(section: Section, start: str) -> list[str]:
    return section.block_names[:: 1 if start == section.start else -1]


def _table_faults(instance: Instance, runs: dict[str, list[Row]]) -> Iterator[str]:
    trains, sections = calls_by_train(instance), sections_by_ends(instance)
    yield from (f"the instance has no train {name}" for name in runs if name not in trains)
    for name, calls in trains.items():
        way = [calls[0].station]
        for call, following in pairwise(calls):
            way += [*_blocks(sections[call.station, following.station], call.station), following.station]
        if [row.place for row in runs.get(name, ())] != way:
            yield f"train {name}: its rows are not the stations and blocks from {way[0]} to {way[-1]}, in order"


def _running_faults(instance: Instance, section: Section, calls: tuple[Call, Call], rows: list[Row]) -> Iterator[str]:
    """`rows` are those of the section's blocks."""
    (call, following), who, first = calls, f"train {calls[0].train}", rows[0]
    run = seconds(following.arrival) - seconds(call.departure) if call.run is None else seconds(call.run)
    shares = [run // len(rows)] * (len(rows) - 1)
    for row, least in zip(rows, [*shares, run - sum(shares)]):
        if (lack := least - _time(row.leave) + _time(row.enter)) > 0:
            yield _broken(instance, f"{who}: passes {row.place} {_minutes(lack)} too fast", _time(row.enter), row.place)
    rule = None
    if len({row.track for row in rows}) > 1:
        rule = f"changes its track within {section.name}"
    elif not 1 <= first.track <= section.tracks:
        rule = f"{section.name} has no track {first.track}"
    elif section.tracks > 1 and not section.reversible and (first.track % 2 == 1) != (call.station == section.start):
        rule = f"track {first.track} of {section.name} runs the other way"
    if rule:
        yield _broken(instance, f"{who}: {rule}", _time(first.enter), first.place)


def _timetable_faults(instance: Instance, calls: list[Call], rows: list[Row], is_pinned: bool) -> Iterator[str]:
    """`rows` are those of the stations. Event `2 n` is the arrival at the n-th, and `2 n + 1` the departure."""
    planned = [seconds(time) for call in calls for time in (call.arrival, call.departure)]
    delayed: dict[int, int] = {}
    for delay in (delay for delay in instance.delays if delay.train == calls[0].train):
        event = 2 * delayed_call(calls, delay) + 1
        delayed[event] = max(delayed.get(event, planned[event]), seconds(delay.depart))
    now = None if instance.now is None else seconds(instance.now)
    happened = [event for event, time in delayed.items() if now is not None and time < now]
    for event, time in enumerate(_time(time) for row in rows for time in (row.enter, row.leave)):
        station = calls[event // 2].station
        what = f"train {calls[0].train}: {'departs from' if event % 2 else 'arrives at'} {station}"
        is_past = now is not None and planned[event] < now and event < min(delayed, default=len(planned))
        fixed = [(planned[event], "its pinned time")] if is_pinned else []
        fixed += [(planned[event], "it did")] if is_past else [(delayed[event], "it did")] if event in happened else []
        bounds = [(delayed.get(event, planned[event]), "it may")] if event % 2 else []
        bounds += [(now, "now")] if now is not None and not is_past and event > max(happened, default=-1) else []
        faults = [(time - due, when) for due, when in fixed if time != due]
        for off, when in (faults or [(time - due, when) for due, when in bounds if time < due])[:1]:
            yield _broken(instance, f"{what} {_off(off)} {when}", time, station)


def _train_faults(instance: Instance, calls: list[Call], rows: list[Row], is_pinned: bool) -> Iterator[str]:
    tracks, sections = {station.name: station.tracks for station in instance.stations}, sections_by_ends(instance)
    who, stops = f"train {calls[0].train}", [number for number, row in enumerate(rows) if row.place in tracks]
    for row, following in pairwise(rows):
        if off := _time(following.enter) - _time(row.leave):
            rule = f"{who}: enters {following.place} {_off(off)} it leaves {row.place}"
            yield _broken(instance, rule, _time(row.leave), row.place)
    for call, row in zip(calls, (rows[number] for number in stops)):
        dwell = seconds(call.departure) - seconds(call.arrival) if call.dwell is None else seconds(call.dwell)
        if (lack := dwell - _time(row.leave) + _time(row.enter)) > 0:
            yield _broken(
                instance, f"{who}: its stay at {row.place} is {_minutes(lack)} too short", _time(row.enter), row.place
            )
        if not 1 <= row.track <= tracks[row.place]:
            yield _broken(instance, f"{who}: {row.place} has no track {row.track}", _time(row.enter), row.place)
    for ends, (first, last) in zip(pairwise(calls), pairwise(stops)):
        yield from _running_faults(instance, sections[ends[0].station, ends[1].station], ends, rows[first + 1 : last])
    yield from _timetable_faults(instance, calls, [rows[number] for number in stops], is_pinned)


def _conflicts(instance: Instance, rows: list[Row]) -> Iterator[str]:
    stations, sections = {station.name: station for station in instance.stations}, sections_by_ends(instance)
    holds, clear = defaultdict[tuple[str, int], list[_Hold]](list), seconds(instance.clear)
    for row in rows:
        holds[row.place, row.track].append(_Hold(_time(row.enter), _time(row.leave) + clear, row.train))
    for closure in instance.closures:
        closed = (
            stations[closure.station] if closure.station else sections[closure.origin or "", closure.destination or ""]
        )
        for place in closed.block_names if isinstance(closed, Section) else [closed.name]:
            for track in [closure.track] if closure.track else range(1, closed.tracks + 1):
                holds[place, track].append(_Hold(seconds(closure.start), seconds(closure.end), None))
    for (place, track), own in holds.items():
        present: list[_Hold] = []
        for hold in sorted(own, key=lambda hold: hold.start):
            present = [other for other in present if other.end > hold.start]
            for other in (other for other in present if other.train != hold.train):
                who = " and ".join(f"train {each.train}" if each.train else "a closure" for each in (other, hold))
                rule = f"{place}, track {track}: {who} overlap by {_minutes(min(hold.end, other.end) - hold.start)}"
                yield _broken(instance, rule, hold.start, place)
            present.append(hold)


def lateness(instance: Instance, rows: list[Row]) -> Iterator[tuple[Row, Exact]]:
    """Each arrival that counts, with its minutes after the planned time."""
    names, runs = {station.name for station in instance.stations}, grouped(rows, "train")
    for train, calls in calls_by_train(instance).items():
        for call, row in list(zip(calls, (row for row in runs[train] if row.place in names)))[1:]:
            if call.departure > call.arrival or call is calls[-1]:
                yield row, Fraction(max(_time(row.enter) - seconds(call.arrival), 0), 60)


def check(instance: Instance, rows: list[Row]) -> Verdict:
    runs, listed = grouped(rows, "train"), {train.name: train for train in instance.trains}
    if broken := list(_table_faults(instance, runs)):
        return verdict(broken)
    for name, calls in calls_by_train(instance).items():
        broken += _train_faults(instance, calls, runs[name], name in listed and listed[name].pinned)
    broken += _conflicts(instance, rows)
    weights = {name: exact(train.weight) for name, train in listed.items()}
    return verdict(broken, sum(weights.get(row.train, 1) * late for row, late in lateness(instance, rows) if late))
