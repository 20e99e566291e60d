"""Checks the rules of a railway's schedule and its cost, in plain Python. It knows nothing of the translation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from jaxrail.core.exact import Exact, exact
from jaxrail.problems.common.checking import Broken, Verdict, grouped, verdict
from jaxrail.problems.railway import check_past
from jaxrail.problems.railway.instance import Call, Instance, Row, Section, calls_by_train, seconds, sections_by_ends

_Sections = dict[tuple[str, str], Section]


class _Hold(NamedTuple):
    start: Exact  # seconds
    end: Exact
    train: str
    entry: Exact  # when the train entered the station, or the first block of the section


class _Fault(NamedTuple):
    rule: str
    time: Exact
    place: str


def _time(minutes: float) -> Exact:
    whole = round(60 * minutes)
    return whole if abs(60 * minutes - whole) < 0.01 else 60 * exact(minutes)


def _minutes(time: Exact) -> str:
    return f"{round(float(time / 60), 2):g} min"


def _off(time: Exact) -> str:
    return f"{_minutes(max(time, -time))} {'after' if time > 0 else 'before'}"


def _marked(instance: Instance, faults: list[_Fault]) -> list[str]:
    """Returns the broken rules with their places.

    A picture marks a fault in a block between the ends of its section.
    """
    ends = {block: (section.start, section.end) for section in instance.sections for block in section.block_names}
    return [
        Broken(f"{rule} (at {instance.at(float(time))})", Fraction(time, 60), *ends.get(place, [place]))
        for rule, time, place in faults
    ]


def _blocks(section: Section, start: str) -> list[str]:
    return section.block_names[:: 1 if start == section.start else -1]


def _table_faults(instance: Instance, runs: dict[str, list[Row]]) -> Iterator[str]:
    trains = calls_by_train(instance)
    sections = sections_by_ends(instance)
    yield from (f"the instance has no train {name}" for name in runs if name not in trains)
    for name, calls in trains.items():
        way = [calls[0].station]
        for call, following in pairwise(calls):
            way += [*_blocks(sections[call.station, following.station], call.station), following.station]
        if [row.place for row in runs.get(name, ())] != way:
            yield f"train {name}: its rows are not the stations and blocks from {way[0]} to {way[-1]}, in order"


def _running_faults(section: Section, calls: tuple[Call, Call], rows: list[Row]) -> Iterator[_Fault]:
    """Finds the faults of one run through a section. `rows` are those of the section's blocks."""
    call, following = calls
    who = f"train {calls[0].train}"
    first = rows[0]
    run = seconds(following.arrival) - seconds(call.departure) if call.run is None else seconds(call.run)
    shares = [run // len(rows)] * (len(rows) - 1)
    for row, least in zip(rows, [*shares, run - sum(shares)]):
        if (lack := least - _time(row.leave) + _time(row.enter)) > 0:
            yield _Fault(f"{who}: passes {row.place} {_minutes(lack)} too fast", _time(row.enter), row.place)
    rule = None
    if len({row.track for row in rows}) > 1:
        rule = f"changes its track within {section.name}"
    elif not 1 <= first.track <= section.tracks:
        rule = f"{section.name} has no track {first.track}"
    elif section.tracks > 1 and not section.reversible and (first.track % 2 == 1) != (call.station == section.start):
        rule = f"track {first.track} of {section.name} runs the other way"
    if rule:
        yield _Fault(f"{who}: {rule}", _time(first.enter), first.place)


def _what_happens(rows: list[Row], event: int, stations: dict[str, int]) -> tuple[str, str]:
    """Returns the words for an event, and its place. Event `k` is the entry to row `k`."""
    if event and rows[event - 1].place in stations:
        return "departs from", rows[event - 1].place
    return "arrives at" if rows[event].place in stations else "enters", rows[event].place


def _time_faults(
    instance: Instance, run: check_past.Run, rows: list[Row], is_pinned: bool, stations: dict[str, int]
) -> Iterator[_Fault]:
    """Compares each event with the past, the pins, the timetable and the delays."""
    times = [_time(time) for time in (*(row.enter for row in rows), rows[-1].leave)]
    for event, time in enumerate(times):
        fixed = None
        if event < len(run.past):
            # A timetable does not say when a train passes from block to block.
            fixed = (run.past[event], "it did") if instance.plan or event in run.planned else None
        elif is_pinned and event in run.planned:
            fixed = run.planned[event], "its pinned time"
        bounds = [(run.not_before[event], "it may")] if event in run.not_before else []
        if instance.now is not None and event >= len(run.past) and (instance.plan or event in run.planned):
            bounds.append((seconds(instance.now), "now"))
        bound = next((each for each in bounds if time < each[0]), None)
        if missed := fixed if fixed and time != fixed[0] else bound:
            verb, place = _what_happens(rows, event, stations)
            yield _Fault(f"train {rows[0].train}: {verb} {place} {_off(time - missed[0])} {missed[1]}", time, place)


def _past_track_faults(instance: Instance, run: check_past.Run, rows: list[Row]) -> Iterator[_Fault]:
    """Finds the past stays whose tracks have changed.

    Without a plan in force, only the tracks that the timetable names are known.
    """
    named = {step for step, call in zip(run.stations, run.calls) if call.track}
    for step, (row, taken) in enumerate(zip(rows[: len(run.past)], run.rows)):
        if row.track != taken.track and (instance.plan or step in named):
            rule = f"train {row.train}: it took track {taken.track} of {row.place}, and not {row.track}"
            yield _Fault(rule, _time(row.enter), row.place)


def _train_faults(calls: list[Call], rows: list[Row], tracks: dict[str, int], sections: _Sections) -> Iterator[_Fault]:
    who = f"train {calls[0].train}"
    stops = [number for number, row in enumerate(rows) if row.place in tracks]
    for row, following in pairwise(rows):
        if off := _time(following.enter) - _time(row.leave):
            rule = f"{who}: enters {following.place} {_off(off)} it leaves {row.place}"
            yield _Fault(rule, _time(row.leave), row.place)
    for call, row in zip(calls, (rows[number] for number in stops)):
        dwell = seconds(call.departure) - seconds(call.arrival) if call.dwell is None else seconds(call.dwell)
        if (lack := dwell - _time(row.leave) + _time(row.enter)) > 0:
            yield _Fault(f"{who}: its stay at {row.place} is {_minutes(lack)} too short", _time(row.enter), row.place)
        if not 1 <= row.track <= tracks[row.place]:
            yield _Fault(f"{who}: {row.place} has no track {row.track}", _time(row.enter), row.place)
    for ends, (first, last) in zip(pairwise(calls), pairwise(stops)):
        yield from _running_faults(sections[ends[0].station, ends[1].station], ends, rows[first + 1 : last])


def _holds(instance: Instance, runs: dict[str, list[Row]]) -> dict[tuple[str, int], list[_Hold]]:
    stations = {station.name for station in instance.stations}
    holds = defaultdict(list)
    for train, rows in runs.items():
        entry: Exact = 0
        for step, row in enumerate(rows):
            if row.place in stations or rows[step - 1].place in stations:
                entry = _time(row.enter)
            end = _time(row.leave) + seconds(instance.clear)
            holds[row.place, row.track].append(_Hold(_time(row.enter), end, train, entry))
    return holds


def _conflicts(instance: Instance, runs: dict[str, list[Row]]) -> Iterator[_Fault]:
    """Finds the trains that hold a track together.

    Each hold is set against one earlier train, the one that stays longest, so the work grows with the rows.
    """
    closed = check_past.closed_spans(instance)
    for (place, track), holds in _holds(instance, runs).items():
        where = f"{place}, track {track}"
        longest: list[_Hold] = []  # of two trains, as a train may overlap its own hold
        for hold in sorted(holds, key=lambda hold: hold.start):
            other = next((other for other in longest if other.train != hold.train), None)
            if other and other.end > hold.start:
                overlap = _minutes(min(hold.end, other.end) - hold.start)
                rule = f"{where}: train {other.train} and train {hold.train} overlap by {overlap}"
                yield _Fault(rule, hold.start, place)
            by_train = {each.train: each for each in sorted([*longest, hold], key=lambda each: each.end)}
            longest = sorted(by_train.values(), key=lambda each: -each.end)[:2]
            for start, end in closed.get((place, track), ()):
                runs_clear = instance.now is not None and hold.entry < min(start, seconds(instance.now))
                if hold.start < end and start < hold.end and not runs_clear:
                    overlap = _minutes(min(hold.end, end) - max(hold.start, start))
                    rule = f"{where}: a closure and train {hold.train} overlap by {overlap}"
                    yield _Fault(rule, max(hold.start, start), place)
                    break


def lateness(instance: Instance, rows: list[Row]) -> Iterator[tuple[Row, Exact]]:
    """Yields each arrival that counts, with its minutes after the planned time."""
    names = {station.name for station in instance.stations}
    runs = grouped(rows, "train")
    for train, calls in calls_by_train(instance).items():
        for call, row in list(zip(calls, (row for row in runs[train] if row.place in names)))[1:]:
            if call.is_stop or call is calls[-1]:
                yield row, Fraction(max(_time(row.enter) - seconds(call.arrival), 0), 60)


def check(instance: Instance, rows: list[Row], in_force: Sequence[Row]) -> Verdict:
    """Checks a schedule.

    `in_force` are the rows of the plan in force. Only the past needs them, so without `now` they may be left out.
    """
    runs = grouped(rows, "train")
    if broken := list(_table_faults(instance, runs)):
        return verdict(broken)
    listed = {train.name: train for train in instance.trains}
    stations = {station.name: station.tracks for station in instance.stations}
    sections = sections_by_ends(instance)
    faults: list[_Fault] = []
    for name, run in check_past.runs_until_now(instance, in_force).items():
        faults += _train_faults(run.calls, runs[name], stations, sections)
        faults += _time_faults(instance, run, runs[name], name in listed and listed[name].pinned, stations)
        faults += _past_track_faults(instance, run, runs[name])
    faults += _conflicts(instance, runs)
    broken = _marked(instance, faults)
    weights = {name: exact(train.weight) for name, train in listed.items()}
    return verdict(broken, sum(weights.get(row.train, 1) * late for row, late in lateness(instance, rows) if late))
