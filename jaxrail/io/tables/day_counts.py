"""Reads times that a spreadsheet has saved as days since its epoch, such as 45733.3368."""

import dataclasses
import datetime
from collections.abc import Iterable
from typing import Any

from jaxrail.io.tables.clocks import DAY_COUNTS, from_day_count
from jaxrail.io.tables.records import Column
from jaxrail.io.tables.table import Table

_LONGEST = 60  # days
_WEEK = 8


def _number(table: Table, column: Column, cell: Any) -> float | None:
    return table.numbers.or_none(cell) if column.kind == "time" and column.given_unit is None else None


def numbers_in(table: Table, columns: dict[int, Column]) -> list[float]:
    """Returns the times that are plain numbers."""
    found = (_number(table, column, cells[place]) for _, cells in table.lines for place, column in columns.items())
    return [number for number in found if number is not None]


def are_likely(numbers: Iterable[float]) -> bool:
    """Says whether these numbers are more likely counts of days than minutes.

    Minutes have few decimals, and seldom lie within an hour of 45,000 or all within a few minutes of 0.
    """
    numbers = list(numbers)
    if not numbers or any(abs(1440 * number - round(1440 * number)) > 0.02 for number in numbers):
        return False
    low = min(numbers)
    high = max(numbers)
    if DAY_COUNTS[0] <= low <= high <= min(DAY_COUNTS[1], low + _LONGEST):
        return any(number % 1 for number in numbers)
    return 0 <= low <= high < _WEEK and any(round(number, 3) != number for number in numbers)


def as_times(table: Table, columns: dict[int, Column], epoch: datetime.datetime | None) -> Table:
    """Turns counts of days into times.

    Five decimals of a day are coarser than a second, so what is that near a whole minute is one.
    """

    def read(place: int, cell: Any) -> Any:
        days = _number(table, columns[place], cell) if place in columns else None
        if days is None:
            return cell
        is_minute = round(days, 5) == days and abs(1440 * days - round(1440 * days)) < 0.008
        return from_day_count(round(1440 * days) / 1440 if is_minute else days, epoch)

    lines = [(number, [read(*placed) for placed in enumerate(cells)]) for number, cells in table.lines]
    return dataclasses.replace(table, lines=lines)
