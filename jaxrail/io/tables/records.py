"""Converts between the lines of a table and the records of a schema. A nested value has a heading such as `run/2`."""

import dataclasses
import datetime
import difflib
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property
from typing import Any

from msgspec import inspect

from jaxrail.core.errors import InputError, located, notify, require, unknown
from jaxrail.core.exact import exact, plain
from jaxrail.io.tables import units
from jaxrail.io.tables.cells import has_two_figures, text_of, truth_of
from jaxrail.io.tables.clocks import Clock, duration
from jaxrail.io.tables.table import Table, is_blank

Path = tuple[str | int, ...]
_IDENTIFIERS = "_id", "_name", "_code", "_sequence"  # `stop_id` is no `stop`


@dataclasses.dataclass(frozen=True)
class Column:
    path: Path
    kind: str  # text, truth, number or time
    unit: str | None = None  # the field's
    given_unit: str | None = None  # the heading's
    may_be_none: bool = False

    @property
    def is_duration(self) -> bool:
        return self.kind == "number" and self.unit in units.SECONDS

    @cached_property
    def factor(self) -> Fraction:
        return units.factor(self.given_unit, self.unit)

    def is_filled(self, cell: Any) -> bool:
        """Says whether a cell holds a value.

        R writes NA into an empty cell, and a printed timetable has a dash where there is no time.
        """
        if is_blank(cell) or self.kind == "text":
            return not is_blank(cell)
        return cell != "NA" and not ((self.kind == "time" or self.may_be_none) and is_dash(cell))

    def _duration(self, cell: Any) -> int | float | None:
        """Reads a duration. Two figures are hours and minutes, unless the heading says mm:ss."""
        if (time := duration(cell)) is None:
            return None
        seconds = Fraction(time // datetime.timedelta(microseconds=1), 10**6)
        if self.given_unit in ("m:ss", "mm:ss") and has_two_figures(cell):
            seconds /= 60
        return plain(seconds / units.SECONDS[self.unit or ""])

    def read(self, cell: Any, table: Table, clock: Clock) -> Any:
        if self.kind in ("text", "truth"):
            return text_of(cell) if self.kind == "text" else truth_of(cell)
        time = clock.minutes(cell) if self.kind == "time" else self._duration(cell) if self.is_duration else None
        if time is not None:
            return time
        number = table.numbers.read(cell)
        return number if self.factor == 1 else plain(exact(number) * self.factor)


def _options(info: Any) -> list[Any]:
    is_union = isinstance(info, inspect.UnionType)
    return [option for part in info.types for option in _options(part)] if is_union else [info]


def _headings(info: Any) -> Iterator[str]:
    """Returns the heading of each single value. A list of records has a table of its own."""
    for option in _options(info):
        if isinstance(option, inspect.ListType):
            yield from ["1"] if not hasattr(option.item_type, "fields") else ()
        for field in getattr(option, "fields", ()):
            is_nested = all(
                hasattr(each, "fields") or isinstance(each, inspect.ListType | inspect.NoneType)
                for each in _options(field.type)
            )
            yield from (
                (f"{field.encode_name}/{rest}" for rest in _headings(field.type)) if is_nested else [field.encode_name]
            )


def column(info: Any, key: str, given_unit: str | None = None) -> Column:
    """Returns what the heading `key` means in a record of the type that `info` describes."""
    path: list[str | int] = []
    whole = info
    unit = None
    for part in key.split("/"):
        lists = [option for option in _options(info) if isinstance(option, inspect.ListType)]
        if lists and part.isdecimal() and 1 <= int(part[:9]) <= 10**6:
            info = lists[0].item_type
            path.append(int(part) - 1)
            continue
        fields = {f.encode_name: f.type for option in _options(info) for f in getattr(option, "fields", ())}
        if part not in fields:
            raise unknown("name", key, _headings(whole))
        unit = next(
            (getattr(option.cls, "units", {}).get(part) for option in _options(info) if hasattr(option, "cls")), None
        )
        info = fields[part]
        path.append(part)
    kinds: dict[Any, str] = {
        inspect.Metadata: "time",
        inspect.StrType: "text",
        inspect.BoolType: "truth",
        inspect.IntType: "number",
    }
    kinds[inspect.FloatType] = "number"
    found = [kinds[type(option)] for option in _options(info) if type(option) in kinds]
    example = f"{key}/{next(_headings(info), 1)}" if not found else ""
    require(found, f"{key!r} has several values: give each its own heading, like {example}")
    may_be_none = any(isinstance(option, inspect.NoneType) for option in _options(info))
    read = Column(tuple(path), found[0], "min" if found[0] == "time" else unit, given_unit, may_be_none)
    with located(key):
        if read.factor != 1:
            notify(f"converted from {given_unit} to {read.unit}")
    return read


def _is_misspelt(key: str, absent: list[str]) -> bool:
    """Says whether a heading is surely meant for a field that has no column, as `wieght` and `departure` are."""
    for name in difflib.get_close_matches(key, absent):
        extends = (key.startswith(name) and not key.endswith(_IDENTIFIERS)) or name.startswith(key)
        if extends or difflib.SequenceMatcher(None, key, name).ratio() >= 0.75:
            return True
    return False


def columns(info: Any, table: Table) -> dict[int, Column]:
    """Finds the field that each heading means.

    A misspelt heading is an error. Any other that names no field, such as `remarks`, is reported and left out.
    """
    names = keys(info)
    fields = [key.partition("/")[0] for key in table.keys]
    absent = [name for name in names if name not in fields]
    found = {}
    for place, (key, field) in enumerate(zip(table.keys, fields)):
        is_one_of_several = field != key and difflib.get_close_matches(field, names, cutoff=0.75)
        if field in names or is_one_of_several or _is_misspelt(field, absent):
            found[place] = column(info, key, getattr(table.headings[place], "unit", None))
        else:
            notify(f"ignored the column {table.headings[place]!r}; known are {', '.join(names)}")
    return found


def is_dash(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch("'?[-\u2013\u2014]+(:-+)?", cell.strip()))


def knowing_texts(table: Table, columns: dict[int, Column]) -> Table:
    return dataclasses.replace(table, texts={place for place, column in columns.items() if column.kind == "text"})


def time_keys(info: Any) -> list[str]:
    return [f.encode_name for f in info.fields if any(isinstance(kind, inspect.Metadata) for kind in _options(f.type))]


def keys(info: Any) -> list[str]:
    return [field.encode_name for field in info.fields]


def required_keys(info: Any) -> list[str]:
    return [field.encode_name for field in info.fields if field.required]


def nest(values: Iterable[tuple[Path, Any]], above: Path = ()) -> Any:
    """Returns the record, list or single value that these places and values describe."""
    groups: dict[Any, list[tuple[Path, Any]]] = {}
    for path, value in values:
        groups.setdefault(path[0] if path else None, []).append((path[1:], value))
    if None in groups:
        require(len(groups) == len(groups[None]) == 1, f"{heading(above)} is given twice")
        return groups[None][0][1]
    parts = {key: nest(group, (*above, key)) for key, group in groups.items()}
    if not isinstance(next(iter(parts), None), int):
        return parts
    if gaps := [index for index in range(len(parts)) if index not in parts]:
        raise InputError(f"{heading((*above, gaps[0]))} is empty, but a later one is not")
    return [parts[index] for index in range(len(parts))]


def flatten(value: Any, above: Path = ()) -> Iterator[tuple[Path, Any]]:
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flatten(part, (*above, key))
    elif value is not None:
        yield above, value


def heading(path: Path) -> str:
    return "/".join(str(part + 1) if isinstance(part, int) else part for part in path)


def times(table: Table, columns: dict[int, Column]) -> Iterator[Any]:
    timed = [(place, column) for place, column in columns.items() if column.kind == "time"]
    return (cells[place] for _, cells in table.lines for place, column in timed if column.is_filled(cells[place]))


def read(table: Table, columns: dict[int, Column], clock: Clock) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yields each line's number and record. An empty cell is a field left out."""
    for number, cells in table.lines:
        values = []
        for place, column in columns.items():
            if column.is_filled(cells[place]):
                try:
                    values.append((column.path, column.read(cells[place], table, clock)))
                except InputError as error:
                    raise InputError(f"line {number}, column {table.headings[place]}: {error}") from None
        with located(f"line {number}"):
            record = nest(values)
        yield number, record
