"""Checks the rules of a railway's schedule and its cost, in plain Python. It knows nothing of the translation."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from jaxrail.core.exact import Exact, exact
from jaxrail.problems.common.checking import Broken, Verdict, grouped, verdict
from jaxrail.problems.railway import check_past, check_sets, workings
from jaxrail.problems.railway.check_sets import Leg, Working
from jaxrail.problems.railway.instance import Call, Instance, Row, Section, calls_by_train, seconds, sections_by_ends

_Sections = dict[tuple[str, str], Section]


class _Hold(NamedTuple):
    start: Exact  # seconds
    end: Exact
    train: str
    owner: tuple[str, int]  # its set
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


def _table_faults(instance: Instance, rows: list[Row], working: Working, in_force: Working) -> Iterator[str]:
    trains = calls_by_train(instance)
    yield from (f"the instance has no train {name}" for name in grouped(rows, "train") if name not in trains)
    faults = dict(check_sets.unpermitted(instance, working, in_force)) | dict.fromkeys(working.unfit, "")
    for name, calls in trains.items():
        if name in faults:
            usual = f"its rows are not the stations and blocks from {calls[0].station} to {calls[-1].station}, in order"
            yield f"train {name}: {faults[name] or usual}"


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


class _Times:
    """Compares each event with the past, the pins, the timetable and the delays."""

    def __init__(
        self, instance: Instance, runs: dict[str, check_past.Run], working: Working, in_force: Working
    ) -> None:
        self._instance = instance
        self._runs = runs
        self._working = working
        self._in_force = in_force
        self._past = check_past.until_now(instance, runs, in_force)
        self._within = check_past.within_a_turn(working)
        self._pinned = {train.name for train in instance.trains if train.pinned}
        self._stations = {station.name: station.tracks for station in instance.stations}

    def _missed(self, leg: Leg, number: int, time: Exact) -> tuple[int, str] | None:
        """Returns the time that an event has to keep, or may not come before, if it does not."""
        run = self._runs[leg.train]
        event = leg.offset + number
        key = leg.train, event
        # A timetable does not say when a train passes from block to block.
        is_known = (self._instance.plan or event in run.planned) and key not in self._within
        if key in self._past.times and is_known and time != self._past.times[key]:
            return self._past.times[key], "it did"
        is_pinned = leg.train in self._pinned and event in run.planned and key not in self._within
        if is_pinned and key not in self._past.times and time != run.planned[event]:
            return run.planned[event], "its pinned time"
        if (number or len(run.calls) == 1) and time < run.not_before.get(event, time):
            return run.not_before[event], "it may"
        now = self._instance.now
        if now is not None and is_known and key not in self._past.times and time < seconds(now):
            return seconds(now), "now"
        return None

    def of_leg(self, leg: Leg) -> Iterator[_Fault]:
        """Without a plan in force, only those tracks of the past are known that the timetable names."""
        rows = leg.rows
        for number, time in enumerate(map(_time, (*(row.enter for row in rows), rows[-1].leave))):
            if missed := self._missed(leg, number, time):
                verb, place = _what_happens(rows, number, self._stations)
                yield _Fault(f"train {leg.train}: {verb} {place} {_off(time - missed[0])} {missed[1]}", time, place)
        run = self._runs[leg.train]
        named = {step for step, call in zip(run.stations, run.calls) if call.track}
        for step, row in enumerate(rows, leg.offset):
            taken = self._past.tracks.get((leg.train, step), row.track)
            if row.track != taken and (self._instance.plan or step in named):
                rule = f"train {row.train}: it took track {taken} of {row.place}, and not {row.track}"
                yield _Fault(rule, _time(row.enter), row.place)

    def undone(self) -> Iterator[_Fault]:
        """Finds the trains whose past the schedule lacks. One that has only taken its first track may be cancelled."""
        events = {(leg.train, leg.offset + n) for leg in self._working.legs for n in range(len(leg.rows) + 1)}
        for leg in self._in_force.legs:
            happened = [n for n in range(1, len(leg.rows) + 1) if (leg.train, leg.offset + n) in self._past.times]
            for number in happened:
                if (key := (leg.train, leg.offset + number)) not in events or key in self._within:
                    verb, place = _what_happens(leg.rows, number, self._stations)
                    yield _Fault(f"train {leg.train}: it {verb} {place} before now", self._past.times[key], place)
                    break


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


def _set_faults(working: Working) -> Iterator[_Fault]:
    for leg in working.without_a_set:
        row = leg.rows[0]
        yield _Fault(f"train {leg.train}: it has no set at {row.place}", _time(row.leave), row.place)
    for leg in working.stranded:
        row = leg.rows[-1]
        yield _Fault(
            f"train {leg.train}: it ends short at {row.place}, and no train takes its set", _time(row.enter), row.place
        )
    for giver, taker, least, holds_track in working.turns:
        last = giver.rows[-1]
        first = taker.rows[0]
        who = f"train {taker.train}"
        as_before = f"its set, which comes as train {giver.train}"
        if (lack := least - _time(first.leave) + _time(last.enter)) > 0:
            yield _Fault(
                f"{who}: departs from {first.place} {_minutes(lack)} too soon for {as_before}",
                _time(first.leave),
                first.place,
            )
        elif _time(first.enter) < _time(last.enter) or (holds_track and _time(first.leave) < _time(last.leave)):
            yield _Fault(
                f"{who}: its stay at {first.place} comes before that of {as_before}", _time(first.enter), first.place
            )
        if holds_track and first.track != last.track:
            yield _Fault(
                f"{who}: at {first.place} it is not on the track of {as_before}", _time(first.enter), first.place
            )


def _coupling_faults(working: Working, carried: dict[check_past.Event, check_past.Event]) -> Iterator[_Fault]:
    """A portion has its leader's track, and its stays lie within the leader's. In between they have the same times."""
    runs = {leg.train: leg.rows for leg in working.legs}
    for (portion, number), (leader, other) in carried.items():
        own = runs[portion][number]
        led = runs[leader][other]
        later = _time(own.enter) - _time(led.enter)
        sooner = _time(led.leave) - _time(own.leave)
        enters_well = later == 0 or (later > 0 and (portion, number - 1) not in carried)
        leaves_well = sooner == 0 or (sooner > 0 and (portion, number + 1) not in carried)
        if not (own.track == led.track and enters_well and leaves_well):
            yield _Fault(f"train {portion}: at {own.place} it is not with train {leader}", _time(own.enter), own.place)


def _holds(
    instance: Instance, working: Working, carried: Container[check_past.Event]
) -> dict[tuple[str, int], list[_Hold]]:
    stations = {station.name for station in instance.stations}
    onward = {check_past.arrival_of(turn.giver): turn.taker.rows[0] for turn in working.turns if turn.holds_track}
    within = check_past.within_a_turn(working)
    holds = defaultdict(list)
    for leg, owner in zip(working.legs, check_past.on_one_track(working)):
        entry: Exact = 0
        for step, row in enumerate(leg.rows):
            key = leg.train, leg.offset + step
            if row.place in stations or leg.rows[step - 1].place in stations:
                entry = _time(row.enter)
            if key not in carried and key not in within:
                end = _time(onward.get(key, row).leave) + seconds(instance.clear)
                holds[row.place, row.track].append(_Hold(_time(row.enter), end, leg.train, owner, entry))
    return holds


def _conflicts(instance: Instance, held: dict[tuple[str, int], list[_Hold]]) -> Iterator[_Fault]:
    """Finds the trains that hold a track together.

    Each hold is set against one earlier train, the one that stays longest, so the work grows with the rows.
    """
    closed = check_past.closed_spans(instance)
    for (place, track), holds in held.items():
        where = f"{place}, track {track}"
        longest: list[_Hold] = []  # of two sets, as a set may overlap its own hold
        for hold in sorted(holds, key=lambda hold: hold.start):
            other = next((other for other in longest if other.owner != hold.owner), None)
            if other and other.end > hold.start:
                overlap = _minutes(min(hold.end, other.end) - hold.start)
                rule = f"{where}: train {other.train} and train {hold.train} overlap by {overlap}"
                yield _Fault(rule, hold.start, place)
            by_train = {each.owner: each for each in sorted([*longest, hold], key=lambda each: each.end)}
            longest = sorted(by_train.values(), key=lambda each: -each.end)[:2]
            for start, end in closed.get((place, track), ()):
                runs_clear = instance.now is not None and hold.entry < min(start, seconds(instance.now))
                if hold.start < end and start < hold.end and not runs_clear:
                    overlap = _minutes(min(hold.end, end) - max(hold.start, start))
                    rule = f"{where}: a closure and train {hold.train} overlap by {overlap}"
                    yield _Fault(rule, max(hold.start, start), place)
                    break


class Costs(NamedTuple):
    """The parts of a schedule's cost, in weighted minutes. Each item has a train, a station and a cost."""

    lateness: list[tuple[str, str, Exact]]
    unserved: list[tuple[str, str, Exact]]
    missed: list[tuple[str, str, Exact]]  # connections, by the train that leaves


def costs_of(instance: Instance, working: Working) -> Costs:
    trains = calls_by_train(instance)
    stations = {station.name for station in instance.stations}
    weights = defaultdict(lambda: 1, {train.name: exact(train.weight) for train in instance.trains})
    costs = Costs([], [], [])
    arrivals = {}
    departures = {}
    for leg in working.legs:
        for number, row in enumerate((row for row in leg.rows if row.place in stations), leg.first):
            call = trains[leg.train][number]
            departures[leg.train, number] = _time(row.leave) if number < leg.last else None
            arrivals[leg.train, number] = _time(row.enter) if number > leg.first else None
            late = Fraction(_time(row.enter) - seconds(call.arrival), 60)
            if late > 0 and number > leg.first and (call.is_stop or number == leg.last):
                costs.lateness.append((leg.train, row.place, weights[leg.train] * late))
    for train, calls in trains.items():
        for number, call in enumerate(calls):
            if (train, number) not in arrivals and (call.is_stop or number in (0, len(calls) - 1)):
                costs.unserved.append(
                    (train, call.station, weights[train] * Fraction(seconds(instance.cancel_cost), 60))
                )
    for connection in instance.connections:
        feeding, leaving = workings.connection_calls(connection, trains)
        arrival = arrivals.get((connection.origin, feeding))
        departure = departures.get((connection.destination, leaving))
        if arrival is not None and departure is not None and departure < arrival + seconds(connection.minutes):
            costs.missed.append((connection.destination, connection.station, exact(connection.cost)))
    return costs


def check(instance: Instance, rows: list[Row], in_force: Sequence[Row]) -> Verdict:
    """Checks a schedule.

    `in_force` are the rows of the plan in force. They may be left out if there is neither a `now` nor a `plan`.
    """
    working = check_sets.working_of(instance, rows)
    before = check_sets.working_of(instance, in_force)
    if broken := list(_table_faults(instance, rows, working, before)):
        return verdict(broken)
    stations = {station.name: station.tracks for station in instance.stations}
    sections = sections_by_ends(instance)
    runs = check_past.runs_of(instance)
    times = _Times(instance, runs, working, before)
    carried = check_past.carried_rows(instance, runs)
    faults: list[_Fault] = []
    for leg in working.legs:
        faults += _train_faults(runs[leg.train].calls[leg.first : leg.last + 1], leg.rows, stations, sections)
        faults += times.of_leg(leg)
    faults += (*times.undone(), *_set_faults(working), *_coupling_faults(working, carried))
    faults += _conflicts(instance, _holds(instance, working, carried))
    cost = sum(cost for items in costs_of(instance, working) for *_, cost in items)
    return verdict(_marked(instance, faults), cost)
