"""Disturbances that are given beside an instance: `now`, `delay`, `close` and `pin`."""

import csv
import re
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.clock_text import minutes_of
from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.problems.railway.instance import Closure, Delay, Instance, Train, calls_by_train, seconds, validate

NAMES = "now", "delay", "close", "pin"
_FORMS = {"delay": "TRAIN,STATION,MINUTES", "close": "FROM,TO,START,END[,TRACK] or STATION,START,END[,TRACK]"}


def _entries(value: Any) -> list[list[str]]:
    """One what-if or several. Each is a text with commas, or a sequence of its parts."""
    if isinstance(value, str):
        return [[part.strip() for part in next(csv.reader([value], skipinitialspace=True), [])]]
    values = list(value) if isinstance(value, Iterable) else [value]
    is_several = all(isinstance(each, list | tuple) or "," in str(each) for each in values)
    if not is_several:
        return [[str(plain(part)) for part in values]]
    return [entry for each in values for entry in (_entries(each) if isinstance(each, str) else [list(map(str, each))])]


def normalised(values: Mapping[str, Any]) -> dict[str, Any]:
    """As a result records them: plain texts and lists."""
    found: dict[str, Any] = {}
    for name in (name for name in NAMES if values.get(name) is not None):
        value = plain(values[name])
        if name == "pin":
            found[name] = [str(each) for each in (value if isinstance(value, list | tuple | set) else [value])]
        else:
            found[name] = str(value) if name == "now" else _entries(value)
    return {name: value for name, value in found.items() if value}


def _time(instance: Instance, text: str) -> float:
    if re.fullmatch(r"-?\d+(\.\d+)?", text):
        return float(text)
    first = min(call.arrival for call in instance.timetable)
    if (minutes := minutes_of(text, instance.clock, first)) is None:
        raise InputError(f"expected a time like 08:20, not {text!r}")
    return minutes


def _delay(instance: Instance, parts: list[str]) -> Delay:
    require(len(parts) == 3, f"expected {_FORMS['delay']}")
    (train, station, late), trains = parts, calls_by_train(instance)
    if train not in trains:
        raise unknown("train", train, trains)
    planned = {call.station: call.departure for call in reversed(trains[train])}
    if station not in planned:
        raise unknown(f"station of train {train}", station, reversed(planned))
    return Delay(
        train, station, (seconds(planned[station]) + seconds(parse_number("minutes", late, float, 0, 10**5))) / 60
    )


def _closure(instance: Instance, parts: list[str]) -> Closure:
    is_section = len(parts) == 5 or (len(parts) == 4 and not re.match(r"-?\d+(\.\d+)?$|\d+:\d\d|\d{4}-", parts[1]))
    is_section |= len(parts) == 4 and any(parts[1] == station.name for station in instance.stations)
    require(3 <= len(parts) <= 5, f"expected {_FORMS['close']}")
    start, end, *track = parts[1 + is_section :]
    where: Any = {"origin": parts[0], "destination": parts[1]} if is_section else {"station": parts[0]}
    number = parse_number("the track", track[0], int, 1, 10**6) if track else None
    return Closure(**where, track=number, start=_time(instance, start), end=_time(instance, end))


def _pinned(instance: Instance, names: list[str]) -> list[Train]:
    """`all` but for `-NAME` pins the others, around an extra train."""
    known, listed = calls_by_train(instance), {train.name: train for train in instance.trains}
    pinned = dict[str, bool]()
    for name in (part for each in names for part in ([each] if each in known else _entries(each)[0])):
        is_spared = name not in known and name.startswith("-")
        if name == "all" and name not in known:
            pinned = dict.fromkeys(known, True) | pinned
        elif name[is_spared:] in known:
            pinned[name[is_spared:]] = not is_spared
        else:
            raise unknown("train", name, known)
    changed = {name: msgspec.structs.replace(listed.get(name) or Train(name), pinned=to) for name, to in pinned.items()}
    return list((listed | changed).values())


def applied(instance: Instance, values: Mapping[str, Any]) -> Instance:
    """`values` are normalised. An error names the what-if that it lies in."""

    def changed(instance: Instance, **fields: Any) -> Instance:
        instance = msgspec.structs.replace(instance, **fields)
        try:
            validate(instance)
        except InputError as error:
            raise InputError(re.sub(r"^\w+\[\d+\]: ", "", str(error))) from None
        return instance

    if "now" in values:
        with located("now"):
            instance = changed(instance, now=_time(instance, values["now"]))
    for parts in values.get("delay", ()):
        with located(f"delay {','.join(parts)!r}"):
            instance = changed(instance, delays=[*instance.delays, _delay(instance, parts)])
    for parts in values.get("close", ()):
        with located(f"close {','.join(parts)!r}"):
            instance = changed(instance, closures=[*instance.closures, _closure(instance, parts)])
    if "pin" in values:
        with located("pin"):
            instance = changed(instance, trains=_pinned(instance, values["pin"]))
    return instance
