"""Between the lines of a table and the records of a schema. A nested value has a heading such as `run/2`."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import inspect

from jaxrail.core.errors import InputError, located, notify, require, unknown
from jaxrail.io.tables.cells import text_of, truth_of
from jaxrail.io.tables.clocks import Clock
from jaxrail.io.tables.table import Table, is_blank

Path = tuple[str | int, ...]


@dataclasses.dataclass(frozen=True)
class Column:
    path: Path
    kind: str  # text, truth, number or time

    def is_filled(self, cell: Any) -> bool:
        """R writes NA into an empty cell."""
        return not is_blank(cell) and (self.kind == "text" or cell != "NA")

    def read(self, cell: Any, table: Table, clock: Clock) -> Any:
        if self.kind in ("text", "truth"):
            return text_of(cell) if self.kind == "text" else truth_of(cell)
        minutes = clock.minutes(cell) if self.kind == "time" else None
        return table.numbers.read(cell) if minutes is None else minutes


def _options(info: Any) -> list[Any]:
    is_union = isinstance(info, inspect.UnionType)
    return [option for part in info.types for option in _options(part)] if is_union else [info]


def column(info: Any, key: str) -> Column:
    """What the heading `key` means in a record of the type that `info` describes."""
    path: list[str | int] = []
    for part in key.split("/"):
        lists = [option for option in _options(info) if isinstance(option, inspect.ListType)]
        if lists and part.isdecimal() and 1 <= int(part[:9]) <= 10**6:
            info = lists[0].item_type
            path.append(int(part) - 1)
            continue
        fields = {f.encode_name: f.type for option in _options(info) for f in getattr(option, "fields", ())}
        if part not in fields:
            raise unknown("name", key, ["/".join(map(str, (*path, name))) for name in fields or ["1"] * len(lists)])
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
    example = f"{key}/{'name' if hasattr(info, 'fields') else 1}"
    require(found, f"{key!r} has several values: give each its own heading, like {example}")
    return Column(tuple(path), found[0])


def columns(info: Any, table: Table) -> dict[int, Column]:
    """A heading that is like none of the record's, such as a column of remarks, is reported and left out."""
    names, found = [field.encode_name for field in info.fields], {}
    for place, key in enumerate(table.keys):
        if difflib.get_close_matches(key.partition("/")[0], names):
            found[place] = column(info, key)
        else:
            notify(f"ignored the column {table.headings[place]!r}; known are {', '.join(names)}")
    return found


def time_keys(info: Any) -> list[str]:
    return [f.encode_name for f in info.fields if any(isinstance(kind, inspect.Metadata) for kind in _options(f.type))]


def required_keys(info: Any) -> list[str]:
    return [field.encode_name for field in info.fields if field.required]


def nest(values: Iterable[tuple[Path, Any]], above: Path = ()) -> Any:
    """The record, list or single value that these places and values describe."""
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
    """Each line's number and record. An empty cell is a field left out."""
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
