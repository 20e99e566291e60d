"""Defines the file of a railway, and its checks."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import msgspec
from msgspec import Meta

from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.core.timeline import MIDNIGHT, Time, Timeline
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Amount, EventTime, Name, NonEmpty, PositiveAmount, at_most, index_names

MOST_TRAINS = 4_000
MOST_TRACKS = 50
MOST_BLOCKS = 100
CHOICES = "cancel", "turn"
NOT_RUN = 0
_MOST_ROWS = 2_000_000  # of a schedule
_LONGEST = 60 * 1440  # minutes
Tracks = Annotated[int, Meta(ge=1, le=MOST_TRACKS)]


class Station(schema.Record):
    name: Name
    tracks: Tracks = 2
    km: schema.Number | None = None
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None
    inferred: bool = False
    sidings: bool = False  # a set that waits here between two trains holds no track
    can_turn: bool = False  # trains may end and start short here

    units: ClassVar = {"km": "km"}


class Section(schema.Record):
    start: Name = msgspec.field(name="from")
    end: Name = msgspec.field(name="to")
    tracks: Tracks = 1
    blocks: Annotated[int, Meta(ge=1, le=MOST_BLOCKS)] = 1
    reversible: bool = False
    inferred: bool = False

    @property
    def name(self) -> str:
        return f"{self.start}-{self.end}"

    @property
    def block_names(self) -> list[str]:
        return [f"{self.name}/{number}" for number in range(1, self.blocks + 1)]


class Train(schema.Record):
    name: Name
    weight: Amount = 1
    pinned: bool = False


class Call(schema.Record):
    """A row of the timetable."""

    train: Name
    station: Name
    arrive: EventTime | None = None
    depart: EventTime | None = None
    run: Amount | None = None
    dwell: Amount | None = None
    stop: bool | None = None
    track: Tracks | None = None  # the planned one

    units: ClassVar = {"run": "min", "dwell": "min"}

    @property
    def arrival(self) -> float:
        return (self.depart or 0) if self.arrive is None else self.arrive

    @property
    def departure(self) -> float:
        return self.arrival if self.depart is None else self.depart

    @staticmethod
    def planned_minutes(records: Iterable[dict[str, Any]]) -> list[dict[str, float]]:
        """Returns what the times of a table's rows leave for each one's `run` and `dwell`."""
        found: list[dict[str, float]] = []
        last: dict[str | None, tuple[dict[str, float], float]] = {}
        for record in records:
            arrival = record.get("arrive", record.get("depart", 0))
            departure = record.get("depart", arrival)
            found.append({"dwell": departure - arrival})
            if before := last.get(record.get("train")):
                before[0]["run"] = arrival - before[1]
            last[record.get("train")] = found[-1], departure
        return found

    @property
    def is_stop(self) -> bool:
        return self.departure > self.arrival if self.stop is None else self.stop


class Delay(schema.Record):
    train: Name
    station: Name
    depart: EventTime
    planned: EventTime | None = None  # the timetable's departure, to say which call is meant
    block: Annotated[int, Meta(ge=1, le=MOST_BLOCKS)] | None = None  # it stands in this block after the station
    arrive: EventTime | None = None  # the new earliest arrival


class Closure(schema.Record, kw_only=True):
    station: Name | None = None
    origin: Name | None = msgspec.field(default=None, name="from")
    destination: Name | None = msgspec.field(default=None, name="to")
    track: Tracks | None = None
    start: EventTime
    end: EventTime


class Turn(schema.Record):
    """One train's set goes on as another."""

    origin: Name = msgspec.field(name="from")
    destination: Name = msgspec.field(name="to")
    minutes: Amount
    inferred: bool = False

    units: ClassVar = {"minutes": "min"}


class Connection(schema.Record):
    origin: Name = msgspec.field(name="from")
    destination: Name = msgspec.field(name="to")
    station: Name
    minutes: Amount
    cost: Amount

    units: ClassVar = {"minutes": "min"}


class Coupling(schema.Record):
    """A portion runs coupled to a leader wherever the two have the same times."""

    train: Name
    leader: Name = msgspec.field(name="with")


class Cancellation(schema.Record):
    train: Name


class ShortTurn(schema.Record):
    """One train ends at a station on its way, and its set starts there as another."""

    origin: Name = msgspec.field(name="from")
    station: Name
    destination: Name = msgspec.field(name="to")


class PlannedRow(schema.Record):
    """A row of the plan in force. A train that is cancelled has one, whose track is `NOT_RUN`."""

    train: Name
    place: Name
    track: int
    enter: EventTime
    leave: EventTime


class Instance(schema.Timed, kw_only=True):
    now: EventTime | None = None
    clear: PositiveAmount = 0.5
    turnaround: Amount = 5  # where no turn is planned
    cancel_cost: Amount = 60  # of a stop that is not served
    allow: str = ""  # what the search may choose: any of `CHOICES`, with commas
    stations: Annotated[list[Station], NonEmpty]
    sections: list[Section]
    trains: list[Train] = msgspec.field(default_factory=list)
    timetable: Annotated[list[Call], NonEmpty]
    delays: list[Delay] = msgspec.field(default_factory=list)
    closures: list[Closure] = msgspec.field(default_factory=list)
    turns: list[Turn] = msgspec.field(default_factory=list)
    connections: list[Connection] = msgspec.field(default_factory=list)
    couplings: list[Coupling] = msgspec.field(default_factory=list)
    cancellations: list[Cancellation] = msgspec.field(default_factory=list)
    short_turns: list[ShortTurn] = msgspec.field(default_factory=list)
    plan: list[PlannedRow] = msgspec.field(default_factory=list)  # in force; without it, the timetable is

    units: ClassVar = {"clear": "min", "turnaround": "min"}

    @property
    def may_cancel(self) -> bool:
        """Whether a valid schedule may lack any part of a train."""
        has_gaps = self.plan and len(self.plan) != sum(1 for _ in _places(self))
        return bool(self.allow or self.cancellations or self.short_turns or has_gaps)

    @property
    def timeline(self) -> Timeline:
        """A dispatcher reads clock times, even where the file has minutes."""
        return Timeline(self.clock or MIDNIGHT)

    def at(self, seconds: float) -> Time:
        return self.timeline.at(seconds / 60)


class Row(schema.Row):
    train: str
    place: str
    track: int
    enter: EventTime
    leave: EventTime


def seconds(minutes: float) -> int:
    return round(60 * minutes)


def minutes(seconds: int) -> int | float:
    return seconds // 60 if seconds % 60 == 0 else seconds / 60


def calls_by_train(instance: Instance) -> dict[str, list[Call]]:
    trains: dict[str, list[Call]] = {}
    for call in instance.timetable:
        trains.setdefault(call.train, []).append(call)
    return trains


def sections_by_ends(instance: Instance) -> dict[tuple[str, str], Section]:
    """Returns the sections under both orders of their ends."""
    return {ends: each for each in instance.sections for ends in ((each.start, each.end), (each.end, each.start))}


def _places(instance: Instance) -> Iterator[str]:
    """Yields the station or block of each row that the whole timetable has."""
    sections = sections_by_ends(instance)
    for calls in calls_by_train(instance).values():
        yield calls[0].station
        for call, following in pairwise(calls):
            yield from (*sections[call.station, following.station].block_names, following.station)


def parse_allow(text: str) -> str:
    """Returns the choices in a text such as `turn, cancel`, in one spelling. `none` stands for no choice."""
    words = {word.strip().casefold() for word in text.split(",")} - {"", "none"}
    for word in words - set(CHOICES):
        raise unknown("choice", word, CHOICES)
    return ",".join(choice for choice in CHOICES if choice in words)


def delayed_call(calls: list[Call], delay: Delay) -> int:
    """Returns the number of the call that a delay is of.

    If the train calls twice at the station and the delay does not say which call it means, that is the last one
    planned before the delay's time.
    """
    own = [number for number, call in enumerate(calls) if call.station == delay.station]
    latest = seconds(delay.depart if delay.planned is None else delay.planned)
    return max((number for number in own if seconds(calls[number].departure) <= latest), default=own[0])


def closed_place(instance: Instance, closure: Closure) -> Station | Section:
    if closure.station:
        return next(station for station in instance.stations if station.name == closure.station)
    ends = {closure.origin, closure.destination}
    return next(section for section in instance.sections if {section.start, section.end} == ends)


def _require_known(what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        raise unknown(what, name, known)


def _figures(record: schema.Record) -> Iterator[tuple[str, float]]:
    names = "now", "clear", "arrive", "depart", "run", "dwell", "start", "end", "minutes", "turnaround", "cancel_cost"
    return ((name, value) for name in names if (value := getattr(record, name, None)) is not None)


def _require_seconds(record: schema.Record) -> None:
    for name, value in _figures(record):
        require(abs(60 * value - seconds(value)) < 0.01, f"{name} must be whole seconds, not {value} min")


def _validate_sections(instance: Instance, stations: Iterable[str]) -> None:
    seen = set()
    places = Counter(stations)
    for number, section in enumerate(instance.sections):
        with located(f"sections[{number}]"):
            for end in (section.start, section.end):
                _require_known("station", end, stations)
            require(section.start != section.end, f"it joins {section.start} to itself")
            ends = frozenset((section.start, section.end))
            require(
                ends not in seen, f"a section joins {section.start} and {section.end} already; give that more tracks"
            )
            seen.add(ends)
            places.update(section.block_names)
            require(all(places[name] == 1 for name in section.block_names), "its blocks have another place's name")


def _validate_call(instance: Instance, call: Call, before: Call | None, joined: Iterable[tuple[str, str]]) -> None:
    require(call.arrive is not None or call.depart is not None, "it needs `arrive` or `depart`")
    arrival = seconds(call.arrival)
    departure = seconds(call.departure)
    who = f"train {call.train}"
    if departure < arrival:
        raise InputError(f"{who} departs from {call.station} at {instance.at(departure)}, before it arrives")
    if before and (before.station, call.station) not in joined:
        raise InputError(f"{who} runs from {before.station} to {call.station}, and no section joins them")
    if before and arrival < seconds(before.departure):
        left = f"it has left {before.station}, at {instance.at(seconds(before.departure))}"
        raise InputError(
            f"{who} arrives at {call.station} at {instance.at(arrival)}, before {left}; 00:10 on the next day is 24:10"
        )


def delayed_arrival(calls: list[Call], delay: Delay) -> float | None:
    """Returns the earliest arrival that a delay gives. A last call with one time has no departure of its own."""
    has_one_time = delayed_call(calls, delay) == len(calls) - 1 and calls[-1].arrival == calls[-1].departure
    return delay.depart if has_one_time and delay.arrive is None else delay.arrive


def validate_delay(instance: Instance, delay: Delay, trains: dict[str, list[Call]]) -> None:
    _require_known("train", delay.train, trains)
    calls = trains[delay.train]
    _require_known(f"station of train {delay.train}", delay.station, [call.station for call in calls])
    _require_seconds(delay)
    number = delayed_call(calls, delay)
    planned = seconds(calls[number].departure)
    if delay.planned is not None and seconds(delay.planned) != planned:
        when = instance.at(seconds(delay.planned))
        raise InputError(f"train {delay.train} is not planned to leave {delay.station} at {when}")
    early = f"`depart` is the new time of departure, and the planned one is later, {instance.at(planned)}"
    require(seconds(delay.depart) >= planned, early)
    require(delay.arrive is None or delay.arrive <= delay.depart, "`arrive` must not be after `depart`")
    if delay.block:
        require(number + 1 < len(calls), f"train {delay.train} ends at {delay.station}, so no block follows")
        section = sections_by_ends(instance)[delay.station, calls[number + 1].station]
        require(delay.block <= section.blocks, f"{section.name} has no block {delay.block}")


def validate_closure(closure: Closure, stations: dict[str, Station], sections: dict[tuple[str, str], Section]) -> None:
    ends = closure.origin or "", closure.destination or ""
    require(all(ends) if closure.station is None else not any(ends), "give `station`, or `from` and `to`")
    for name in [closure.station] if closure.station else ends:
        _require_known("station", name, stations)
    require(closure.station or ends in sections, f"no section joins {ends[0]} and {ends[1]}")
    place = stations[closure.station] if closure.station else sections[ends]
    require((closure.track or 1) <= place.tracks, f"{place.name} has no track {closure.track}")
    _require_seconds(closure)
    require(closure.start < closure.end, "it must start before it ends")


def _refuse_mistyped_trains(instance: Instance, trains: dict[str, list[Call]]) -> None:
    """Refuses `ic1` beside `IC1` where the rows of both are the way of one train."""
    joined = sections_by_ends(instance)
    spellings: dict[str, str] = {}
    for name, calls in trains.items():
        earlier = spellings.setdefault(re.sub(r"[\W_]", "", name.casefold()) or name, name)
        if earlier == name:
            continue
        before = [call for call in trains[earlier] if call.departure <= calls[0].arrival]
        goes_on = bool(before) and (before[-1].station, calls[0].station) in joined
        if goes_on or len(calls) == 1 or len(trains[earlier]) == 1:
            number = instance.timetable.index(calls[0])
            advice = "spell them alike, or give two trains clearly different names"
            raise InputError(f"timetable[{number}]: train {name!r} looks like a part of train {earlier!r}; {advice}")


def _validate_timetable(instance: Instance, stations: dict[str, Station]) -> None:
    joined = sections_by_ends(instance)
    last: dict[str, Call] = {}
    rows = len(instance.timetable)
    for number, call in enumerate(instance.timetable):
        before = last.get(call.train)
        with located(f"timetable[{number}]"):
            _require_known("station", call.station, stations)
            _require_seconds(call)
            _validate_call(instance, call, before, joined)
            require((call.track or 1) <= stations[call.station].tracks, f"{call.station} has no track {call.track}")
        if before:
            rows += joined[before.station, call.station].blocks
        last[call.train] = call
    at_most("stations and blocks on the trains' ways", rows, _MOST_ROWS)


def validate(instance: Instance) -> None:
    index_names("stations", instance.stations)
    stations = {station.name: station for station in instance.stations}
    trains = calls_by_train(instance)
    at_most("trains", len(trains), MOST_TRAINS)
    _require_seconds(instance)
    require(seconds(instance.clear) > 0, "clear must be a second or more")
    _validate_sections(instance, stations)
    _refuse_mistyped_trains(instance, trains)
    _validate_timetable(instance, stations)
    for name, number in index_names("trains", instance.trains).items():
        with located(f"trains[{number}]"):
            _require_known("train of the timetable", name, trains)
    for number, delay in enumerate(instance.delays):
        with located(f"delays[{number}]"):
            validate_delay(instance, delay, trains)
    sections = sections_by_ends(instance)
    for number, closure in enumerate(instance.closures):
        with located(f"closures[{number}]"):
            validate_closure(closure, stations, sections)
    for table in ("turns", "connections"):
        for number, record in enumerate(getattr(instance, table)):
            with located(f"{table}[{number}]"):
                _require_seconds(record)
                require(record.minutes <= _LONGEST, f"its minutes are more than the limit of {_LONGEST // 1440} days")
    require(instance.turnaround <= _LONGEST, f"turnaround is more than the limit of {_LONGEST // 1440} days")
    with located("allow"):
        instance.allow = parse_allow(instance.allow)
    require_span(instance)


def require_span(instance: Instance) -> None:
    times = [time for call in instance.timetable for time in (call.arrival, call.departure)]
    times += [delay.depart for delay in instance.delays]
    times += [closure.end for closure in instance.closures]
    times += [time for row in instance.plan for time in (row.enter, row.leave)]
    span = max(*times, instance.now or times[0]) - min(times)
    longest = max(max(call.run or 0, call.dwell or 0, instance.clear) for call in instance.timetable)
    require(max(span, longest) <= _LONGEST, f"its times span more than the limit of {_LONGEST // 1440} days")
