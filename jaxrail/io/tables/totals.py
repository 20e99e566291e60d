"""Finds the lines that sum up a table, and are no records of it.

One is left out only if its label and its figures say so.
"""

import dataclasses
import datetime
import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any

from jaxrail.core.errors import InputError, notify
from jaxrail.io.tables import sum_labels
from jaxrail.io.tables.cells import is_guarded, text_of
from jaxrail.io.tables.clocks import duration
from jaxrail.io.tables.table import Line, Table, is_blank

_MOST_LABELLED = 100  # lines that are compared with the others


def is_sum(total: float, parts: Sequence[float]) -> bool:
    """Says whether a figure is the sum of others.

    A spreadsheet adds the figures that it holds, and saves the rounded ones that it shows.
    """
    decimals = max(len(f"{number:.6f}".rstrip("0").partition(".")[2]) for number in (total, *parts))
    rounding = 0.5 * 10.0**-decimals * (math.sqrt(len(parts)) + 1)
    return abs(math.fsum(parts) - total) <= min(rounding, 0.005 * abs(total)) + 1e-9


def _figure(table: Table, cell: Any) -> float | None:
    try:
        time = duration(cell)
    except InputError:
        return None
    return table.numbers.or_none(cell) if time is None else time / datetime.timedelta(minutes=1)


def _texts(table: Table, line: Line) -> list[Any]:
    return [cell for cell in line[1] if not is_blank(cell) and _figure(table, cell) is None]


def _label(table: Table, line: Line) -> str:
    return " ".join(dict.fromkeys(str(cell).strip() for cell in _texts(table, line)))


def _is_labelled(table: Table, line: Line) -> bool:
    """Says whether each of a line's texts names a summary. An apostrophe in front makes one a plain name."""

    def names_one(cell: Any) -> bool:
        return isinstance(cell, str) and sum_labels.is_summary(cell) and not is_guarded(cell)

    return any(map(names_one, line[1])) and all(map(names_one, _texts(table, line)))


def _is_nameless(table: Table, line: Line, others: list[Line]) -> bool:
    """Says whether a line lacks a text that every other line has, so that it cannot be a record."""
    columns = ([cells[place] for _, cells in others] for place, cell in enumerate(line[1]) if is_blank(cell))
    has_texts = (not any(is_blank(cell) or _figure(table, cell) is not None for cell in each) for each in columns)
    return not _texts(table, line) and any(has_texts)


def _columns(table: Table, line: Line, others: list[Line]) -> Iterator[tuple[float, list[float]]]:
    """Yields each of the line's figures, with the others in its column."""
    for place, cell in enumerate(line[1]):
        if not is_blank(cell) and (figure := _figure(table, cell)) is not None:
            parts = [_figure(table, cells[place]) for _, cells in others if not is_blank(cells[place])]
            if parts and None not in parts:
                yield figure, [part or 0 for part in parts]


def _is_mean(figure: float, parts: list[float]) -> bool:
    return math.isclose(figure, statistics.fmean(parts), rel_tol=0.02)


def _agrees(table: Table, line: Line, others: list[Line]) -> bool:
    """Says whether a line's figures are what its label says. Beside its sums, a total may have a mean or a count."""
    columns = list(_columns(table, line, others))
    if figure_of := sum_labels.figure_named(_label(table, line)):
        return bool(columns) and all(math.isclose(figure, figure_of(parts), rel_tol=0.02) for figure, parts in columns)
    rest = [(figure, parts) for figure, parts in columns if not is_sum(figure, parts)]
    has_sum = any(figure and is_sum(figure, parts) for figure, parts in columns)
    return has_sum and all(_is_mean(figure, parts) or figure == len(others) for figure, parts in rest)


def _only_adds_up(table: Table, line: Line, others: list[Line]) -> bool:
    has_parts = False
    for figure, parts in _columns(table, line, others):
        if not is_sum(figure, parts):
            return False
        has_parts |= sum(map(bool, parts)) > 1
    return has_parts


def _summaries(table: Table, labelled: list[Line]) -> list[Line]:
    """Finds the lines that sum up all records, or the ones just above.

    Max and Min are names, unless a total leaves them out.
    """
    numbers = {number for number, _ in labelled}
    plain = [line for line in table.lines if line[0] not in numbers]
    found: list[Line] = []
    names = [line for line in labelled if sum_labels.may_be_a_name(_label(table, line))]
    for line in (line for line in labelled if line not in names):
        earlier = (other for other in reversed(table.lines) if other[0] < line[0])
        above = list(itertools.takewhile(lambda other: other[0] not in numbers, earlier))
        rest = [other for other in table.lines if other is not line and other not in found]
        if _agrees(table, line, plain):
            found += [line, *(name for name in names if name not in found and _agrees(table, name, plain))]
        elif any(_agrees(table, line, others) for others in (above, rest, [*plain, *names])):
            found.append(line)
    return found if len(found) < len(table.lines) else []


def left_out(table: Table) -> Table:
    """Returns the table without its sums and means. A line that only looks like one stays, with a note."""
    lines = table.lines
    if len(lines) < 2:
        return table
    ends = [(lines[0], lines[1:]), (lines[-1], lines[:-1])]
    labelled = [line for line in lines if _is_labelled(table, line)][-_MOST_LABELLED:]
    labelled += [line for line, others in ends if _is_nameless(table, line, others)]
    dropped = {number for number, _ in _summaries(table, labelled)} if labelled else set()
    for line in sorted(labelled, key=lambda line: line[0]):
        if line[0] in dropped:
            advice = "if it is a record, type an apostrophe before its name"
            notify(f"ignored line {line[0]}, which sums up the others; {advice}")
        elif label := _label(table, line):
            notify(f"kept line {line[0]}, {label!r}, as a record; if it sums up the others, delete it")
    kept = [line for line in lines if line[0] not in dropped]
    for line, others in ((kept[0], kept[1:]), (kept[-1], kept[:-1])):
        texts = {text_of(cell) for cell in _texts(table, line) if isinstance(cell, str)}
        if len(texts) == 1 and line not in labelled and _only_adds_up(table, line, others):
            advice = "call it Total to leave it out"
            notify(f"kept line {line[0]}, {texts.pop()!r}, though it is the sum of the others; {advice}")
    return dataclasses.replace(table, lines=kept)
