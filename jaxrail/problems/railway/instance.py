"""The file of a railway, and its checks."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, ClassVar

import msgspec
from msgspec import Meta

from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.core.timeline import MIDNIGHT, Time, Timeline
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Amount, EventTime, Name, NonEmpty, PositiveAmount, at_most, index_names

MOST_TRAINS, MOST_TRACKS, MOST_BLOCKS = 4_000, 50, 100
_LONGEST = 60 * 1440  # minutes
Tracks = Annotated[int, Meta(ge=1, le=MOST_TRACKS)]


class Station(schema.Record):
    name: Name
    tracks: Tracks = 2
    km: schema.Number | None = None
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None
    inferred: bool = False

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

    units: ClassVar = {"run": "min", "dwell": "min"}

    @property
    def arrival(self) -> float:
        return (self.depart or 0) if self.arrive is None else self.arrive

    @property
    def departure(self) -> float:
        return self.arrival if self.depart is None else self.depart


class Delay(schema.Record):
    train: Name
    station: Name
    depart: EventTime


class Closure(schema.Record, kw_only=True):
    station: Name | None = None
    origin: Name | None = msgspec.field(default=None, name="from")
    destination: Name | None = msgspec.field(default=None, name="to")
    track: Tracks | None = None
    start: EventTime
    end: EventTime


class Instance(schema.Timed, kw_only=True):
    now: EventTime | None = None
    clear: PositiveAmount = 0.5
    stations: Annotated[list[Station], NonEmpty]
    sections: list[Section]
    trains: list[Train] = msgspec.field(default_factory=list)
    timetable: Annotated[list[Call], NonEmpty]
    delays: list[Delay] = msgspec.field(default_factory=list)
    closures: list[Closure] = msgspec.field(default_factory=list)

    units: ClassVar = {"clear": "min"}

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
    """Under both orders of their ends."""
    return {ends: each for each in instance.sections for ends in ((each.start, each.end), (each.end, each.start))}


def delayed_call(calls: list[Call], delay: Delay) -> int:
    """Where a train calls twice at a station, the last call that was planned before the delay's time."""
    own = [number for number, call in enumerate(calls) if call.station == delay.station]
    return max((number for number in own if calls[number].departure <= delay.depart), default=own[0])


def _require_known(what: str, name: str, known: Iterable[str]) -> None:
    if name not in known:
        raise unknown(what, name, known)


def _figures(record: schema.Record) -> Iterator[tuple[str, float]]:
    names = "now", "clear", "arrive", "depart", "run", "dwell", "start", "end"
    return ((name, value) for name in names if (value := getattr(record, name, None)) is not None)


def _require_seconds(record: schema.Record) -> None:
    for name, value in _figures(record):
        require(abs(60 * value - seconds(value)) < 0.01, f"{name} must be whole seconds, not {value} min")


def _validate_sections(instance: Instance, stations: Iterable[str]) -> None:
    seen, places = set(), Counter(stations)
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
    arrival, departure = seconds(call.arrival), seconds(call.departure)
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


def _validate_disturbances(instance: Instance, trains: dict[str, list[Call]]) -> None:
    stations, sections = {station.name: station for station in instance.stations}, sections_by_ends(instance)
    for number, delay in enumerate(instance.delays):
        with located(f"delays[{number}]"):
            _require_known("train", delay.train, trains)
            _require_known(f"station of train {delay.train}", delay.station, [c.station for c in trains[delay.train]])
            _require_seconds(delay)
            planned = seconds(trains[delay.train][delayed_call(trains[delay.train], delay)].departure)
            early = f"`depart` is the new time of departure, and the planned one is later, {instance.at(planned)}"
            require(seconds(delay.depart) >= planned, early)
    for number, closure in enumerate(instance.closures):
        with located(f"closures[{number}]"):
            ends = closure.origin or "", closure.destination or ""
            require(all(ends) if closure.station is None else not any(ends), "give `station`, or `from` and `to`")
            for name in [closure.station] if closure.station else ends:
                _require_known("station", name, stations)
            require(closure.station or ends in sections, f"no section joins {ends[0]} and {ends[1]}")
            place = stations[closure.station] if closure.station else sections[ends]
            require((closure.track or 1) <= place.tracks, f"{place.name} has no track {closure.track}")
            _require_seconds(closure)
            require(closure.start < closure.end, "it must start before it ends")


def validate(instance: Instance) -> None:
    stations, trains = index_names("stations", instance.stations), calls_by_train(instance)
    at_most("trains", len(trains), MOST_TRAINS)
    _require_seconds(instance)
    require(seconds(instance.clear) > 0, "clear must be a second or more")
    _validate_sections(instance, stations)
    joined, last = sections_by_ends(instance), dict[str, Call]()
    for number, call in enumerate(instance.timetable):
        with located(f"timetable[{number}]"):
            _require_known("station", call.station, stations)
            _require_seconds(call)
            _validate_call(instance, call, last.get(call.train), joined)
        last[call.train] = call
    for name, number in index_names("trains", instance.trains).items():
        with located(f"trains[{number}]"):
            _require_known("train of the timetable", name, trains)
    _validate_disturbances(instance, trains)
    times = [time for call in instance.timetable for time in (call.arrival, call.departure)]
    times += [delay.depart for delay in instance.delays] + [closure.end for closure in instance.closures]
    span = max(*times, instance.now or times[0]) - min(times)
    longest = max(max(call.run or 0, call.dwell or 0, instance.clear) for call in instance.timetable)
    require(max(span, longest) <= _LONGEST, f"its times span more than the limit of {_LONGEST // 1440} days")
