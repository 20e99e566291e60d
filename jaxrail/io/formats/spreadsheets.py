"""Reads and writes an instance as tables: one for each of its lists, and `settings` for the rest.

The schema says which.
"""

import contextlib
import datetime
import functools
import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from jaxrail.core.clock_text import without_colon
from jaxrail.core.errors import InputError, located, notify, require
from jaxrail.io import files
from jaxrail.io.formats import timetable_grid
from jaxrail.io.tables import (
    colonless,
    dates,
    day_counts,
    durations,
    records,
    text,
    totals,
    two_figures,
    units,
    workbooks,
)
from jaxrail.io.tables.cells import Names, as_record, text_of
from jaxrail.io.tables.clocks import DAY_COUNTS, EPOCHS, Clock
from jaxrail.io.tables.table import Source, Table, as_csv, is_blank, key_of
from jaxrail.problems.common.schema import FORMAT, parse

T = TypeVar("T")
_SETTINGS = "settings"
_MOST_LINES = 20_000  # of any table but the long ones, in any problem
_LONG = ("cars", "demand", "timetable", "plan")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


class Folder(Mapping[str, Source]):
    def __init__(self, path: files.PathLike) -> None:
        try:
            names = sorted(os.listdir(path))
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        self._paths = {n: Path(path, n) for n in names if n.lower().endswith(_TEXT_SUFFIXES) and n[0] not in ".~"}

    def __iter__(self) -> Any:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, name: str) -> Source:
        return Source.of_text(text.decode(files.read_bytes(self._paths[name])))


def _lists(schema: type) -> dict[str, Any]:
    info: Any = inspect.type_info(schema)
    return {field.encode_name: field for field in info.fields if isinstance(field.type, inspect.ListType)}


def is_table_of(path: Path, schema: type) -> bool:
    return path.suffix.lower() in _TEXT_SUFFIXES and key_of(path.stem) in (_SETTINGS, *_lists(schema))


def _by_key(sheets: Mapping[str, Source]) -> dict[str, str]:
    names: dict[str, str] = {}
    for name in sheets:
        key = key_of(Path(name).stem if isinstance(sheets, Folder) else name)
        require(key not in names, f"both {names.get(key)} and {name} hold the table {key}")
        names[key] = name
    return names


def _settings(source: Source) -> tuple[Table, dict[str, tuple[int, Any]]]:
    """Returns a table of its figures, and each setting's line and cell. A name may still have its unit."""
    header = source.find(lambda cells: len(cells) if any(key_of(cell) == "value" for cell in cells) else 0)
    table = header.table()
    require(header.score > 0 and "value" in table.keys and len(table.keys) > 1, "the header must be: setting, value")
    value = table.keys.index("value")
    found = {}
    for number, cells in table.lines:
        key = key_of(cells[table.keys.index("setting") if "setting" in table.keys else value - 1])
        key = re.sub(r"\.(?![)\]])", "/", key)
        require(key not in found, f"line {number}: {key} is given twice")
        if not is_blank(cells[value]):
            found[key] = number, cells[value]
    figures = [(number, [cell]) for key, (number, cell) in found.items() if key not in ("name", "note")]
    return Table(["value"], figures, table.decimal), found


def _setting(info: Any, key: str, cell: Any, table: Table, clock: Clock) -> tuple[records.Path, Any]:
    try:
        column = records.column(info, key)
    except InputError:
        bare = units.split(re.sub(r"_(?=[(\[])|(?<=[(\[]in)_", " ", key), records.keys(info))
        if bare.unit is None:
            raise
        column = records.column(info, bare, bare.unit)
    alone = durations.restored(Table([key], [(0, [cell])], table.decimal), {0: column})
    column = two_figures.settled(alone, {0: column})[0]
    return column.path, column.read(alone.lines[0][1][0], table, clock)


def read(sheets: Mapping[str, Source], schema_of: Callable[[str], type], build: Callable[[dict[str, Any]], T]) -> T:
    """Returns what `build` makes of the JSON form of a workbook or a folder. An error at `trains[3]` gets its line."""
    names = _by_key(sheets)
    require(_SETTINGS in names, f"there is no table named {_SETTINGS}; convert a bundled instance to get a template")
    with located(names[_SETTINGS]):
        settings_table, settings = _settings(sheets[names[_SETTINGS]])
        require("problem" in settings, "the setting `problem` is missing")
        kind = text_of(settings.pop("problem")[1]).casefold()
        schema = schema_of(kind)
        clock_cell = settings.pop("clock", (0, None))[1]

    found = {}
    lists = _lists(schema)
    for key, field in lists.items():
        require(key in names or not field.required, f"there is no table named {key}")
        if key in names:
            with located(names[key]):
                item = field.type.item_type
                most_lines = None if key in _LONG else _MOST_LINES
                source = sheets[names[key]]
                if key == "timetable" and timetable_grid.recognises(source):
                    source = timetable_grid.as_long_table(source)
                table = source.table(records.required_keys(item), most_lines, fields=records.keys(item))
                table = dates.joined(totals.left_out(table), records.time_keys(item))
                columns = records.columns(item, table)
                found[key] = durations.restored(records.knowing_texts(table, columns), columns), columns
    if ignored := [name for key, name in names.items() if key not in found and key != _SETTINGS]:
        notify(f"ignored {', '.join(ignored)}: a {kind} instance has the tables {', '.join([_SETTINGS, *lists])}")
    found = dict(zip(found, colonless.as_clock_times(list(found.values()), has_clock=clock_cell is not None)))
    if day_counts.are_likely(numbers := [number for pair in found.values() for number in day_counts.numbers_in(*pair)]):
        epoch = EPOCHS[0] if numbers[0] >= DAY_COUNTS[0] else None
        notify(f"read times like {numbers[0]} as a spreadsheet's counts of days; else add (min) to their headings")
        found = {key: (day_counts.as_times(*pair, epoch), pair[1]) for key, pair in found.items()}
    clock = Clock(clock_cell, (cell for pair in found.values() for cell in records.times(*pair)))

    values = []
    for key, (number, cell) in settings.items():
        if key == "now" and clock.setting and isinstance(cell, str):
            cell = without_colon(cell.strip()) or cell
        with located(f"{names[_SETTINGS]}: line {number}"):
            values.append(_setting(inspect.type_info(schema), key, cell, settings_table, clock))
    data = {"format": FORMAT, "problem": kind} | records.nest(values)
    data |= {"clock": clock.setting} if clock.setting else {}
    for key, (table, columns) in found.items():
        item = lists[key].type.item_type
        data[key] = []
        with located(names[key]):
            planned = getattr(item.cls, "planned_minutes", None)
            as_typed = (record for _, record in records.read(table, columns, clock))
            columns = two_figures.settled(table, columns, planned and functools.partial(planned, as_typed))
            for number, record in records.read(table, columns, clock):
                with located(f"line {number}"):
                    value = [record.get(field.encode_name) for field in item.fields] if item.array_like else record
                    data[key].append(msgspec.to_builtins(parse(value, item.cls)))
    known = Names([*(item["name"] for key in found for item in data[key] if "name" in item), *_twin_trains(data)])
    try:
        return build(data | {key: _with_names(data[key], known) for key in found})
    except InputError as error:
        if (place := re.match(r"(\w+)\[(\d+)]: ", str(error))) and place[1] in found:
            line = found[place[1]][0].lines[int(place[2])][0]
            raise InputError(f"{names[place[1]]}: line {line}: {str(error)[place.end() :]}") from None
        raise


def _twin_trains(data: dict[str, Any]) -> list[str]:
    """Finds the trains whose names differ only by zeros in front.

    A timetable with both 0101 and 101 has not lost its zeros, so those are two trains.
    """
    numbers = defaultdict(set)
    for call in data.get("timetable", ()):
        numbers[call["train"].lstrip("0")].add(call["train"])
    return [name for names in numbers.values() if len(names) > 1 for name in names]


def _with_names(value: Any, known: Names) -> Any:
    if isinstance(value, dict):
        return {key: _with_names(part, known) for key, part in value.items()}
    return [_with_names(part, known) for part in value] if isinstance(value, list) else known.restored(value)


def _tables(data: dict[str, Any], schema: type, show_time: Callable[[float], Any]) -> dict[str, list[list[Any]]]:
    """Returns the tables of an instance.

    A heading gets its unit where the reader might else take the figures for a spreadsheet's days.
    """
    lists = _lists(schema)
    found = {_SETTINGS: [["setting", "value"]]}
    for path, value in records.flatten({key: value for key, value in data.items() if key not in lists}):
        column = records.column(inspect.type_info(schema), records.heading(path))
        cell = show_time(value) if column.kind == "time" else value
        found[_SETTINGS].append([durations.heading(records.heading(path), column, [value]), cell])
    lines_of = {}
    columns_of = {}
    for key, field in lists.items():
        item = field.type.item_type
        names = records.keys(item)
        lines = [dict(records.flatten(dict(zip(names, r)) if item.array_like else r)) for r in data.get(key, ())]
        used = {path for line in lines for path in line}
        # Fields that nothing uses get a column too, so that the tables serve as a template.
        used |= {(name,) for name in set(names) - {path[0] for path in used}}
        paths = sorted(used, key=lambda path: (names.index(str(path[0])), path[1:]))
        lines_of[key] = lines
        columns_of[key] = [records.column(item, records.heading(path)) for path in paths]
    timed = ((line, c.path) for key in lists for c in columns_of[key] if c.kind == "time" for line in lines_of[key])
    times = [line[path] for line, path in timed if path in line]
    may_mislead = not data.get("clock") and (day_counts.are_likely(times) or colonless.are_likely(times))
    unit_of_times = " (min)" if may_mislead else ""
    for key, lines in lines_of.items():
        by_field = defaultdict(list)
        for path, value in (item for line in lines for item in line.items()):
            by_field[path[0]].append(value)
        headings = [
            durations.heading(records.heading(c.path), c, by_field[c.path[0]]) + unit_of_times * (c.kind == "time")
            for c in columns_of[key]
        ]
        body = [
            [
                show_time(line[c.path]) if c.kind == "time" and c.path in line else line.get(c.path)
                for c in columns_of[key]
            ]
            for line in lines
        ]
        found[key] = [headings, *map(as_record, body)]
    return found


def write_workbook(path: files.PathLike, data: dict[str, Any], schema: type) -> None:
    clock = Clock(data.get("clock"))

    def cell(minutes: float) -> Any:
        """Returns a real date or time, wherever a workbook can hold it exactly."""
        time = clock.time(minutes)
        fits = isinstance(time, datetime.timedelta) or (isinstance(time, datetime.datetime) and not time.tzinfo)
        return time if fits and minutes >= 0 and round(60 * minutes, 6) % 1 == 0 else clock.show(minutes)

    workbooks.write(path, _tables(data, schema, cell))


def _kind_in(folder: Folder) -> str | None:
    """Returns the problem of the instance that a folder holds, if it holds one."""
    with contextlib.suppress(InputError, KeyError), warnings.catch_warnings(action="ignore"):
        return text_of(_settings(folder[_by_key(folder)[_SETTINGS]])[1]["problem"][1]).casefold()
    return None


def write_folder(path: files.PathLike, data: dict[str, Any], schema: type) -> None:
    """Writes an instance as a folder of tables.

    An instance of the same problem is replaced, as a file would be. Other tables of these names are the user's.
    """
    if os.path.isdir(path):
        folder = Folder(path)
        taken = [name for name in folder if is_table_of(Path(name), schema)]
        if taken and _kind_in(folder) != data["problem"]:
            cause = f"it holds {taken[0]}, which is no part of a {data['problem']} instance"
            raise InputError(f"{path}: {cause}; choose another folder, or move that file away")
    found = _tables(data, schema, Clock(data.get("clock")).show)
    files.write_folder(path, {f"{name}.csv": as_csv(rows) for name, rows in found.items()})
