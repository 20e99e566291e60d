"""Reads a duration such as 4:30, which may be hours and minutes, or minutes and seconds."""

import dataclasses
import datetime
from collections import defaultdict
from collections.abc import Callable

from jaxrail.core.errors import InputError
from jaxrail.io.tables.cells import has_two_figures
from jaxrail.io.tables.clocks import duration
from jaxrail.io.tables.records import Column
from jaxrail.io.tables.table import Table

_SHORT = "dwell", "clear", "headway", "margin", "transfer"  # they last seconds or a few minutes
_RUNS = "run", "times", "minutes"  # they last minutes or hours
_FEW_MINUTES = 15
_SLOWER = 2  # a least time may be so many times the planned one, as under a speed restriction


def _is_hours(field: str, minutes: list[float], planned: list[float]) -> bool | None:
    """Says whether the first figure is hours, or returns None if that is unclear. `minutes` are read as if it is."""
    if shares := [own / due for own, due in zip(minutes, planned) if due > 0]:
        if max(shares) <= _SLOWER:
            return True
        return False if max(shares) / 60 <= _SLOWER else None
    if field in _SHORT:
        if max(minutes) < _FEW_MINUTES:
            return True
        return False if max(minutes) >= 120 else None
    return None if field in _RUNS and min(minutes) >= 60 else True


def settled(
    table: Table, columns: dict[int, Column], planned: Callable[[], list[dict[str, float]]] | None = None
) -> dict[int, Column]:
    """Returns the columns, with the unit `mm:ss` for those that have it. The columns of a field are judged together.

    A unit in the heading settles the matter. Else a timetable's `planned` minutes do, or else the field's usual size.
    """
    cells: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for place, column in columns.items():
        if column.is_duration and column.unit == "min" and column.given_unit is None:
            field = [part for part in column.path if isinstance(part, str)][-1]
            cells[field] += [(row, place) for row, (_, line) in enumerate(table.lines) if has_two_figures(line[place])]
    dues = planned() if planned and any(cells.values()) else [{}] * len(table.lines)
    found = dict(columns)
    for field, own in ((field, own) for field, own in cells.items() if own):
        times = [duration(table.lines[row][1][place]) or datetime.timedelta() for row, place in own]
        minutes = [time.total_seconds() / 60 for time in times]
        is_hours = _is_hours(field, minutes, [dues[row].get(field, 0) for row, _ in own])
        if is_hours is None:
            longest, (row, _) = max(zip(minutes, own))
            line = f"line {table.lines[row][0]}: " if table.lines[row][0] else ""
            typed = f"{longest // 60:.0f}:{longest % 60:02.0f}"
            cause = f"a {field} of {typed} may be hours and minutes, or minutes and seconds"
            raise InputError(f"{line}{cause}; add (h:mm) or (mm:ss) to its heading, or write all three figures")
        if not is_hours:
            found |= {place: dataclasses.replace(columns[place], given_unit="mm:ss") for _, place in own}
    return found
