"""Schedule tables. Moments are shown as the instance's own were typed."""

from typing import Any

import msgspec
from msgspec import inspect

from jaxrail.core.errors import located
from jaxrail.io import files, records, tables
from jaxrail.io.clocks import MIDNIGHT, Clock
from jaxrail.problems.base import Problem, Schedule
from jaxrail.problems.schema import parse


def write(path: files.PathLike, problem: Problem, schedule: Schedule) -> None:
    info, clock = inspect.type_info(problem.row_type), Clock(getattr(problem.instance, "clock", None))
    timed = {name for name in problem.columns if records.column(info, name).kind == "moment"}
    rows = [[clock.show(row[name]) if name in timed else row.get(name) for name in problem.columns] for row in schedule]
    files.write_bytes(path, tables.as_csv([problem.columns, *rows]))


def read(source: tables.Source, problem: Problem) -> list[dict[str, Any]]:
    info = inspect.type_info(problem.row_type)
    table = source.table(problem.columns)
    columns = {place: records.column(info, key) for place, key in enumerate(table.keys) if key in problem.columns}
    clock, schedule = (
        Clock(getattr(problem.instance, "clock", None) or MIDNIGHT, records.moments(table, columns), lenient=True),
        [],
    )
    for number, record in records.read(table, columns, clock):
        with located(f"line {number}"):
            schedule.append(msgspec.to_builtins(parse(record, problem.row_type)))
    return schedule
