"""Converts what-ifs between their typed form and a result's record of them."""

import csv
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import astuple, replace

from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.problems.common.schema import parse
from jaxrail.problems.railway import instance as schema
from jaxrail.problems.railway import typed, workings
from jaxrail.problems.railway.circulation import Decisions, Reversal
from jaxrail.problems.railway.instance import Closure, Delay, Instance, PlannedRow, ShortTurn, minutes, seconds
from jaxrail.problems.railway.situation import Facts
from jaxrail.problems.railway.what_if import NAMES, Stuck, WhatIfs, applied, pinned, place_of, reopened, with_news

_FORMS = {
    "delay": "TRAIN,STATION,MINUTES[,PLANNED TIME]",
    "stuck": "TRAIN,MINUTES",
    "turn": "TRAIN,STATION,TRAIN",
    "close": "FROM,TO,START,END[,TRACK] or STATION,START,END[,TRACK]",
    "reopen": "FROM,TO,TIME[,TRACK] or STATION,TIME[,TRACK]",
}


def _entries(value: Any) -> list[list[str]]:
    """Splits one what-if or several into their parts. Each is a line of text with commas, or a sequence."""
    if isinstance(value, str):
        lines = filter(str.strip, value.splitlines())
        return [[part.strip() for part in next(csv.reader([line[:10_000]], skipinitialspace=True))] for line in lines]
    values = list(value) if isinstance(value, Iterable) else [value]
    are_texts = all(isinstance(each, list | tuple) or "," in str(each) for each in values)
    if not are_texts:
        values = [values]
    return [entry for each in values for entry in (_entries(each) if isinstance(each, str) else [[*map(_text, each)]])]


class _Figure(str):
    """A part that was given as a number. As a time it means minutes, whatever it looks like."""


def _text(value: Any) -> str:
    value = plain(value)
    return _Figure(value) if isinstance(value, int | float) else str(value)


def _time_text(part: str) -> str:
    return f"{part} min" if isinstance(part, _Figure) else part


class Reader:
    """Adds typed what-ifs to those that are known. An error names the what-if that it lies in."""

    def __init__(self, facts: Facts, known: WhatIfs, literal: bool = False) -> None:
        self._facts = facts
        self._filed = filed = facts.instance
        self._what_ifs = known
        self._literal = literal
        self._times = typed.Times(filed, literal)
        self._trains = schema.calls_by_train(filed)
        self._stations = {station.name: station for station in filed.stations}

    @property
    def _now(self) -> float | None:
        return self._filed.now if self._what_ifs.now is None else self._what_ifs.now

    def _add(self, **news: Any) -> None:
        self._what_ifs = with_news(self._what_ifs, WhatIfs(**news))

    def read(self, values: Mapping[str, Any]) -> WhatIfs:
        given = {name: plain(values[name]) for name in NAMES if values.get(name) is not None}
        if "plan" in given:
            with located("plan"):
                rows = parse(given["plan"], list[tuple[str, str, int, float, float]])
                self._add(plan=tuple(parse(dict(zip(PlannedRow.__struct_fields__, row)), PlannedRow) for row in rows))
        if "now" in given:
            with located("now"):
                now = self._times.next_now(_time_text(_text(given["now"])), self._now)
                self._add(now=minutes(seconds(now)))
        readers = {"close": self._close, "reopen": self._reopen, "delay": self._delay, "stuck": self._stuck}
        readers["turn"] = self._turn
        for name, reader in readers.items():
            for parts in _entries(given.get(name, ())):
                with located(f"{name} {','.join(parts)!r}"):
                    reader(self._rejoined(parts))
        if "pin" in given:
            with located("pin"):
                self._pin(given["pin"])
        if "cancel" in given:
            with located("cancel"):
                self._cancel(given["cancel"])
        if "allow" in given:
            with located("allow"):
                words = given["allow"] if isinstance(given["allow"], list | tuple | set) else [given["allow"]]
                self._add(allow=schema.parse_allow(",".join(map(str, words))))
        if "chosen" in given:
            with located("chosen"):
                self._what_ifs = dataclasses.replace(self._what_ifs, chosen=self._chosen(given["chosen"]))
        return self._what_ifs

    def _chosen(self, value: Any) -> Decisions:
        cancelled, reversals = parse(value, tuple[list[str], list[tuple[str, int, str, int]]])
        calls = [(name, 0) for name in cancelled] + [end for each in reversals for end in (each[:2], each[2:])]
        require(all(0 <= call < len(self._trains.get(name, ())) for name, call in calls), "it is of another timetable")
        return Decisions(frozenset(cancelled), frozenset(Reversal(*each) for each in reversals))

    def _moment(self, part: str) -> float:
        return minutes(seconds(self._times.moment(_time_text(part), self._now)))

    def _rejoined(self, parts: list[str]) -> list[str]:
        """Mends a name that has a comma and was typed without quotes."""
        for name in (name for name in (*self._stations, *self._trains) if "," in name):
            pieces = [piece.strip() for piece in name.split(",")]
            for first in range(len(parts)):
                if parts[first : first + len(pieces)] == pieces:
                    parts = [*parts[:first], name, *parts[first + len(pieces) :]]
        return parts

    def _train(self, name: str, station: str = "") -> str:
        """Finds a train by its typed name.

        A feed's train may be named by its number or its trip alone, if only one such train leaves the station.
        """
        if name in self._trains:
            return name
        trips = [train for train in self._trains if name in train.split()[:2]]
        if not trips:
            raise unknown("train", name, self._trains)
        part = station.casefold()
        leaving = [train for train in trips if any(part in c.station.casefold() for c in self._trains[train][:-1])]
        choices = leaving or trips
        require(len(choices) == 1, f"{name} may be any of these trains: {', '.join(map(repr, choices[:12]))}")
        return choices[0]

    def _coming_call(self, train: str, calls: list[int]) -> int:
        """Returns the first of these calls that the train has not left by now, or else the last."""
        if len(calls) == 1 or self._now is None or self._literal:
            return calls[0]
        so_far = Facts(applied(self._facts, self._what_ifs), self._facts)
        departures = {call: (train, so_far.sets.trains.step_of(train, call) + 1) for call in calls}
        return next((call for call in calls if departures[call] not in so_far.past.times), calls[-1])

    def _delay(self, parts: list[str]) -> None:
        require(len(parts) in (3, 4), f"expected {_FORMS['delay']}")
        train = self._train(parts[0], parts[1])
        calls = self._trains[train]
        own = dict.fromkeys(call.station for call in calls)
        station = typed.station_named(parts[1], own, self._stations, f"station of train {train}")
        late = parse_number("minutes", parts[2], float, 0, 10**5)
        visits = [number for number, call in enumerate(calls) if call.station == station]
        if len(parts) == 4:
            time = seconds(self._moment(parts[3]))
            chosen = [n for n in visits if seconds(calls[n].arrival) <= time <= seconds(calls[n].departure)]
            times = " and ".join(self._filed.at(seconds(calls[number].departure)) for number in visits)
            require(chosen, f"train {train} is planned to leave {station} at {times}")
            call = calls[chosen[0]]
        else:
            call = calls[self._coming_call(train, visits)]
        planned = call.departure if visits[1:] else None
        # At a train's last station nobody waits for its departure, so it is the arrival that is late.
        arrive = minutes(seconds(call.arrival) + seconds(late)) if call is calls[-1] else None
        delay = Delay(train, station, minutes(seconds(call.departure) + seconds(late)), planned, arrive=arrive)
        self._add(delay=(delay,))

    def _stuck(self, parts: list[str]) -> None:
        """Holds a train where it is. A result adds the time since which the train is stuck."""
        require(len(parts) in (2, 3), f"expected {_FORMS['stuck']}")
        since = self._moment(parts[2]) if len(parts) == 3 else self._now
        if since is None:
            raise InputError("a train is stuck where it is now, so give the time with --now")
        self._add(stuck=(Stuck(self._train(parts[0]), parse_number("minutes", parts[1], float, 0, 10**4), since),))

    def _where(self, name: str, parts: list[str], times: int) -> tuple[Closure, list[str]]:
        """Reads the place and the track of a closure or a reopening. Also returns the parts that are its times."""
        require(1 + times <= len(parts) <= 3 + times, f"expected {_FORMS[name]}")
        has_two_names = parts[1] in self._stations or not typed.is_time(parts[1])
        names = 2 if len(parts) == 3 + times or (len(parts) == 2 + times and has_two_names) else 1
        ends = [typed.station_named(part, self._stations, self._stations) for part in parts[:names]]
        where: Any = {"origin": ends[0], "destination": ends[1]} if names == 2 else {"station": ends[0]}
        track = parse_number("the track", parts[-1], int, 1, 10**6) if len(parts) > names + times else None
        closure = Closure(**where, track=track, start=0, end=1)
        schema.validate_closure(closure, self._stations, schema.sections_by_ends(self._filed))
        return closure, parts[names : names + times]

    def _close(self, parts: list[str]) -> None:
        closure, (start, end) = self._where("close", parts, times=2)
        first, last = (seconds(time) / 60 for time in self._times.span(_time_text(start), _time_text(end), self._now))
        require(first < last, "it must start before it ends; 05:00 on the next day is 29:00")
        self._add(close=(replace(closure, start=first, end=last),))

    def _reopen(self, parts: list[str]) -> None:
        """Ends a closure early.

        A closure that is a what-if gets its new end. Only for one of the file is the reopening kept.
        """
        where, (text,) = self._where("reopen", parts, times=1)
        time = self._moment(text)
        reopening = replace(where, start=time, end=time)
        given = self._what_ifs.close
        self._what_ifs = dataclasses.replace(self._what_ifs, close=tuple(reopened(self._filed, given, reopening)))
        if list(reopened(self._filed, self._filed.closures, reopening)) != self._filed.closures:
            self._add(reopen=(reopening,))
        elif self._what_ifs.close == given and not self._literal:
            is_repeated = any(place_of(each) == place_of(where) and each.end == time for each in given)
            require(is_repeated, f"no closure holds there at {self._filed.at(seconds(time))}")

    def _names(self, value: Any) -> tuple[str, ...]:
        texts = map(str, value if isinstance(value, list | tuple | set) else [value])
        entries = (entry for text in texts for entry in ([[text]] if text in self._trains else _entries(text)))
        return tuple(name for entry in entries for name in entry)

    def _cancel(self, value: Any) -> None:
        names = tuple(map(self._train, self._names(value)))
        for name in names:
            workings.validate_cancellation(self._filed, name, self._trains)
        self._add(cancel=names)

    def _turn(self, parts: list[str]) -> None:
        require(len(parts) == 3, f"expected {_FORMS['turn']}")
        giver, taker = (self._train(name, parts[1]) for name in parts[::2])
        own = dict.fromkeys(call.station for call in self._trains[giver])
        turn = ShortTurn(giver, typed.station_named(parts[1], own, self._stations, f"station of train {giver}"), taker)
        workings.validate_short_turn(self._filed, turn, self._trains)
        self._add(turn=(turn,))

    def _pin(self, value: Any) -> None:
        names = self._names(value)
        pinned(self._filed, names)
        self._add(pin=names)


def recorded(filed: Instance, what_ifs: WhatIfs) -> dict[str, Any]:
    """Returns the what-ifs as a result stores them, and as `Reader` takes them: plain texts and lists."""
    text = typed.Times(filed).text
    trains = schema.calls_by_train(filed) if what_ifs.delay else {}

    def delay(delay: Delay) -> list[str]:
        calls = trains[delay.train]
        late = (seconds(delay.depart) - seconds(calls[schema.delayed_call(calls, delay)].departure)) / 60
        return [delay.train, delay.station, f"{late:.12g}", *([] if delay.planned is None else [text(delay.planned)])]

    def closure(closure: Closure, *times: float) -> list[str]:
        names = filter(None, (closure.station, closure.origin, closure.destination))
        return [*names, *map(text, times), *([str(closure.track)] if closure.track else [])]

    values: dict[str, Any] = {
        "now": None if what_ifs.now is None else text(what_ifs.now),
        "delay": list(map(delay, what_ifs.delay)),
        "stuck": [[each.train, f"{each.minutes:.12g}", text(each.since)] for each in what_ifs.stuck],
        "close": [closure(each, each.start, each.end) for each in what_ifs.close],
        "reopen": [closure(each, each.start) for each in what_ifs.reopen],
        "pin": list(what_ifs.pin),
        "cancel": list(what_ifs.cancel),
        "turn": [list(astuple(turn)) for turn in what_ifs.turn],
        "allow": None if what_ifs.allow is None else what_ifs.allow or "none",
        "chosen": what_ifs.chosen and [sorted(what_ifs.chosen.cancelled), sorted(map(list, what_ifs.chosen.reversals))],
    }
    plan = {} if what_ifs.plan is None else {"plan": [list(astuple(row)) for row in what_ifs.plan]}
    return {name: value for name, value in values.items() if value} | plan
