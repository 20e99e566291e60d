"""Reads and writes a schedule as a table. Times are shown as the instance's own were typed."""

import contextlib
import statistics
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import msgspec
from msgspec import inspect

from jaxrail.core.errors import InputError, located, notify
from jaxrail.io import files
from jaxrail.io.tables import colonless, dates, day_counts, durations, records, totals, writing
from jaxrail.io.tables.cells import Names
from jaxrail.io.tables.clocks import EPOCHS, MIDNIGHT, Clock, clock_time
from jaxrail.io.tables.records import Column
from jaxrail.io.tables.table import Source, Table
from jaxrail.problems.common.rules import Rules, Schedule
from jaxrail.problems.common.schema import parse
from jaxrail.problems.lines.rules import LinesRules

_LINE = "line number"  # it goes along with a record


def as_shown(problem: Rules, schedule: Schedule) -> list[Any]:
    """Returns the headings, and then the lines."""
    timed = records.time_keys(inspect.type_info(problem.row_type))
    clock = Clock(getattr(problem.instance, "clock", None))
    rows = [[clock.show(row[name]) if name in timed else row.get(name) for name in problem.columns] for row in schedule]
    return [problem.columns, *rows]


def write(path: files.PathLike, problem: Rules, schedule: Schedule) -> None:
    writing.write_table(path, "schedule", as_shown(problem, schedule))


def write_records(path: files.PathLike, sheet: str, records: Schedule) -> None:
    cells = [[str(cell) if isinstance(cell, str) else cell for cell in record.values()] for record in records]
    writing.write_table(path, sheet, [list(records[0]) if records else [], *cells])


def write_loads(path: files.PathLike, loads: Schedule) -> None:
    writing.write_table(path, "loads", [LinesRules.load_columns, *(list(ride.values()) for ride in loads)])


def _has_clock_times(table: Table, columns: dict[int, Column]) -> bool:
    timed = [place for place, column in columns.items() if column.unit]
    return any(clock_time(cells[place]) is not None for _, cells in table.lines for place in timed)


def _rows(table: Table, columns: dict[int, Column], problem: Rules, day_first: bool | None) -> Schedule:
    setting = getattr(problem.instance, "clock", None) or MIDNIGHT
    times = records.times(table, columns)
    clock = Clock(setting, times, lenient=True, day_first=day_first)
    schedule = []
    names = Names(_names_in(problem.instance))
    typed = [
        {key: names.restored(value) for key, value in record.items()} | {_LINE: number}
        for number, record in records.read(table, columns, clock)
    ]
    for record in problem.completed(typed, _has_clock_times(table, columns)):
        with located(f"line {record.pop(_LINE)}"):
            schedule.append(msgspec.to_builtins(parse(record, problem.row_type)))
    return schedule


def _names_in(instance: Any) -> list[str]:
    lists = msgspec.structs.astuple(instance) if isinstance(instance, msgspec.Struct) else ()
    items = (item for items in lists if isinstance(items, list) for item in items)
    names = (getattr(item, "name", getattr(item, "train", None)) for item in items)
    return list(dict.fromkeys(name for name in names if isinstance(name, str)))


def _other_readings(
    table: Table, columns: dict[int, Column], problem: Rules
) -> Iterator[tuple[str, Table, bool | None]]:
    """Yields what a spreadsheet may have made of the times."""
    zero = Clock(getattr(problem.instance, "clock", None)).zero
    if zero is not None and day_counts.numbers_in(table, columns):
        for epoch in [each.replace(tzinfo=zero.tzinfo) for each in EPOCHS] if isinstance(zero, datetime) else [None]:
            with contextlib.suppress(InputError):
                yield "numbers as a spreadsheet's counts of days", day_counts.as_times(table, columns, epoch), None
    if isinstance(zero, datetime):
        yield "dates with the day first", table, True
        yield "dates with the month first", table, False


def _implausibility(schedule: Schedule, keys: list[str], problem: Rules) -> tuple[bool, float]:
    """Scores a reading of the times, the likeliest lowest.

    The right reading is valid, or else at least lies near the instance's own times.
    """
    own = [
        value for path, value in records.flatten(problem.to_dict()) if path[-1] in keys and not isinstance(value, str)
    ]
    middle = statistics.median([row[key] for row in schedule for key in keys] or [0])
    return not problem.check(schedule).valid, abs(middle - statistics.median(own or [0]))


def read(source: Source, problem: Rules) -> Schedule:
    info = inspect.type_info(problem.row_type)
    timed = records.time_keys(info)
    table = dates.joined(totals.left_out(source.table(problem.columns)), timed)
    columns = {
        place: records.column(info, key, getattr(table.headings[place], "unit", None))
        for place, key in enumerate(table.keys)
        if key in problem.columns
    }
    table = durations.restored(records.knowing_texts(table, columns), columns)
    if getattr(problem.instance, "clock", None):
        table = colonless.with_colons(table, columns, only_sure=True)
    readings: list[tuple[str, Schedule]] = []
    errors = []
    for guess, cells, day_first in [("", table, None), *_other_readings(table, columns, problem)]:
        try:
            schedule = _rows(cells, columns, problem, day_first)
            if all(schedule != known for _, known in readings):
                readings.append((guess, schedule))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len(readings) > 1:
        readings.sort(key=lambda reading: _implausibility(reading[1], timed, problem))
    guess, schedule = readings[0]
    if guess:
        notify(f"read its {guess}, which fits the instance best")
    if added := len(schedule) - len(table.lines):
        notify(f"took it that trains do not stop where they have no row ({added:,} such places)")
    return schedule
