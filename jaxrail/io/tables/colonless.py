"""Reads clock times that were typed without a colon, such as 0850 or 8.50. As minutes they would be other times."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import Any

from jaxrail.core.clock_text import without_colon
from jaxrail.core.errors import InputError
from jaxrail.io.tables.clocks import clock_time
from jaxrail.io.tables.records import Column
from jaxrail.io.tables.table import Table

_Read = tuple[Table, dict[int, Column]]
_ENOUGH = 16  # different times; so many minutes all end in 00 to 59 once in 3,500 tables


def _text(cell: Any) -> str:
    """Returns a cell as it was typed. A workbook holds 8.50 as the number 8.5."""
    return f"{cell:.2f}" if isinstance(cell, float) and round(cell, 2) == cell else str(cell).strip()


def _is_sure(cell: Any) -> bool:
    """Says whether a text can only be a clock time. Nobody writes minutes with a zero in front."""
    return isinstance(cell, str) and bool(re.fullmatch(r"0\d\.?[0-5]\d", cell.strip()))


def _has_point(cell: Any) -> bool:
    return bool(re.fullmatch(r"\d\d?\.[0-5]\d", _text(cell)))


def are_likely(cells: Sequence[Any]) -> bool:
    """Says whether these numbers all end in 00 to 59, though they are many and run over several hours."""
    texts = {_text(cell) if isinstance(cell, str) or cell % 1 else f"{cell:.0f}" for cell in cells}
    clock = {without_colon(f"{text}.00" if len(text) <= 2 else text) for text in texts}
    if None in clock or len(clock) < _ENOUGH or all(len(text) <= 2 for text in texts):
        return False
    return len({text[:2] for text in clock if text}) > 2


def _times(table: Table, columns: dict[int, Column]) -> Iterator[tuple[int, int, Any]]:
    """Yields the row, the column and the cell of each time whose heading does not say that it is in minutes."""
    for place, column in columns.items():
        if column.kind == "time" and column.factor == 1 and not re.fullmatch("min.*", column.given_unit or ""):
            yield from (
                (row, place, line[place]) for row, (_, line) in enumerate(table.lines) if column.is_filled(line[place])
            )


def with_colons(table: Table, columns: dict[int, Column], only_sure: bool = False) -> Table:
    """Puts colons into a table's clock times.

    With `only_sure`, the table stays as it is unless one of its times has a zero in front.
    """
    times = list(_times(table, columns))
    if only_sure and not any(_is_sure(cell) for *_, cell in times):
        return table
    lines = [(number, list(cells)) for number, cells in table.lines]
    for row, place, cell in times:
        lines[row][1][place] = without_colon(_text(cell)) or cell
    return dataclasses.replace(table, lines=lines)


def as_clock_times(tables: list[_Read], has_clock: bool) -> list[_Read]:
    """Puts the colons in, if an instance's tables show that their times are clock times."""
    cells = [cell for read in tables for *_, cell in _times(*read)]
    numbers = [cell for cell in cells if isinstance(cell, str | int | float) and clock_time(cell) is None]
    all_have_points = all(map(_has_point, numbers)) and any(isinstance(c, str) and c.endswith("0") for c in numbers)
    beside_clock_times = has_clock or len(numbers) < len(cells)
    if any(map(_is_sure, numbers)) or all_have_points or (beside_clock_times and all(map(_has_point, numbers))):
        return [(with_colons(*read), read[1]) for read in tables] if numbers else tables
    if not beside_clock_times and are_likely(numbers):
        example = _text(max(numbers, key=lambda cell: len(_text(cell))))
        cause = f"times such as {example} look like clock times without a colon"
        raise InputError(f"{cause}; write {without_colon(example)}, or add (min) to their headings")
    return tables
