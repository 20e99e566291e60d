"""Reads durations that a spreadsheet or pandas has saved as fractions of a day, such as 0.002778."""

import dataclasses
import datetime
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from jaxrail.core.errors import notify
from jaxrail.io.tables.cells import ShownWhole
from jaxrail.io.tables.records import Column
from jaxrail.io.tables.table import Table

_LONGEST = {"min": 1, "h": 2}  # days; as minutes or hours, such figures would be oddly small
_TYPED = 4  # decimals; more come from a formula


def _is_multiple(number: float, steps: int) -> bool:
    """Says whether a number is a multiple of one step, as far as its decimals tell."""
    decimals = len(f"{number:.12f}".rstrip("0").partition(".")[2])
    rounding = 0.5 * 10.0**-decimals if decimals > _TYPED else 0
    return abs(steps * number - round(steps * number)) <= steps * rounding + 1e-6


def are_days(numbers: Sequence[float], unit: str | None) -> bool:
    """Says whether these durations are fractions of a day.

    They are small, they are whole minutes or seconds of a day, and one is not what a person would type.
    """
    if not numbers or unit not in _LONGEST or not all(0 <= number < _LONGEST[unit] for number in numbers):
        return False
    in_minutes = all(_is_multiple(number, 1440) for number in numbers)
    in_seconds = any(round(n, 6) != n for n in numbers) and all(_is_multiple(number, 86_400) for number in numbers)
    is_odd = any(round(number, _TYPED) != number and not _is_multiple(number, 60) for number in numbers)
    return (in_minutes or (in_seconds and unit == "min")) and (is_odd or any(type(n) is ShownWhole for n in numbers))


def _as_time(days: float) -> datetime.timedelta:
    seconds = 60 * round(1440 * days) if _is_multiple(days, 1440) else round(86_400 * days)
    return datetime.timedelta(seconds=seconds)


def restored(table: Table, columns: dict[int, Column]) -> Table:
    """Turns fractions of a day back into durations.

    The columns of one field are judged together. A unit in the heading settles the matter.
    """
    fields: defaultdict[Any, list[int]] = defaultdict(list)
    lines = [(number, list(cells)) for number, cells in table.lines]
    for place, column in columns.items():
        if column.is_duration and column.given_unit is None:
            fields[column.path[0], column.unit].append(place)

    def number_in(cell: Any) -> float | None:
        return cell if type(cell) is ShownWhole else table.numbers.or_none(cell)

    for (field, unit), places in fields.items():
        found = ((cells, place, number_in(cells[place])) for _, cells in lines for place in places)
        numbers = []
        for cells, place, number in found:
            if number is not None:
                numbers.append((cells, place, number))
                if number >= max(_LONGEST.values()):
                    break
        if are_days([number for *_, number in numbers], unit):
            example = max(number for *_, number in numbers)
            guess = f"read {field} as a spreadsheet's fractions of a day, so {example:.6g} as {_as_time(example)}"
            notify(f"{guess}; if that is wrong, add ({unit}) to the heading")
            for cells, place, number in numbers:
                cells[place] = _as_time(number)
    return dataclasses.replace(table, lines=lines)


def heading(text: str, column: Column, numbers: Sequence[float]) -> str:
    """Returns the heading for a table that we write, given all of the field's figures."""
    return f"{text} ({column.unit})" if column.is_duration and are_days(numbers, column.unit) else text
