"""Lines that sum up a table, and are no records of it. They are found by their figures, whatever they are called."""

import dataclasses
import math
import re
import statistics
from collections.abc import Callable, Sequence
from typing import Any

from jaxrail.core.errors import notify
from jaxrail.io.tables.table import Line, Table, is_blank, words_of

_SUMS = {"total", "totals", "subtotal", "sum", "overall", "gesamt", "summe", "totaal", "totale", "totalt"}
_SUMS |= {"suma", "somme", "razem", "celkem", "yhteensä", "итого", "合計", "合计", "σ", "∑"}  # noqa: RUF001
_ALL = {"all", "alle", "alla", "tous", "todos", "tutti"}
_THINGS = {"trains", "stations", "stops", "origins", "destinations", "cars", "silos", "trips", "züge", "les"}
_FIGURES: list[tuple[set[str], Callable[[Sequence[float]], float]]] = [
    ({"mean", "average", "avg", "mittelwert", "moyenne"}, statistics.fmean),
    ({"median"}, statistics.median),
    ({"min", "minimum"}, min),
    ({"max", "maximum"}, max),
]
_CONVINCING = 4  # figures that must add up in a line whose name tells nothing
_MOST_BELOW = 5


def names_a_sum(label: Any) -> bool:
    """As `All trains` does, and `All Saints` does not."""
    words = [*words_of(label), str(label).strip().casefold()]
    is_all = words[0] in _ALL and set(words[1:-1]) <= _THINGS
    return is_all or any(word in _SUMS or word.startswith(("total", "gesamt")) for word in words)


def is_sum(total: float, parts: Sequence[float]) -> bool:
    """A spreadsheet adds the figures that it holds, and saves the rounded ones that it shows."""
    decimals = max(len(f"{number:.6f}".rstrip("0").partition(".")[2]) for number in (total, *parts))
    rounding = 0.5 * 10.0**-decimals * (math.sqrt(len(parts)) + 1)
    return abs(math.fsum(parts) - total) <= min(rounding, 0.005 * abs(total)) + 1e-9


def _pattern(label: Any) -> str:
    return "A" if len(str(label)) == 1 else re.sub(r"\d+", "0", str(label))


def _lacks_a_text(table: Table, line: Line, others: list[Line]) -> bool:
    """One that every other line has, such as a name or a time."""
    texts = ([cells[place] for _, cells in others] for place, cell in enumerate(line[1]) if is_blank(cell))
    return any(not any(is_blank(cell) or table.numbers.or_none(cell) is not None for cell in each) for each in texts)


def _sums_up(table: Table, line: Line, others: list[Line]) -> bool:
    """Its name or its shape must set it apart too, as a train may well take as long as two others together."""
    labels, columns, read = {}, [], table.numbers.or_none
    for place, cell in enumerate(line[1]):
        if not is_blank(cell) and (figure := read(cell)) is None:
            labels[place] = cell
        elif not is_blank(cell):
            parts = [read(cells[place]) for _, cells in others if not is_blank(cells[place])]
            columns += [(figure or 0, [part or 0 for part in parts])] if parts and None not in parts else []
    name = " ".join(map(str, set(labels.values())))
    for names, figure_of in _FIGURES:
        if names.intersection(words_of(name)) and columns:
            return all(math.isclose(figure, figure_of(parts), rel_tol=0.02) for figure, parts in columns)
    adding = [parts for figure, parts in columns if figure and is_sum(figure, parts)]
    if not adding or len(set(labels.values())) > 1:
        return False
    if any(_pattern(label) == _pattern(cells[place]) for place, label in labels.items() for _, cells in others):
        return False
    if names_a_sum(name) or _lacks_a_text(table, line, others):
        return True
    adds_all = len(adding) == sum(1 for figure, _ in columns if figure) and len(others) > 1
    # Zeros prove nothing, and nor does one column like 1, 1, 1, 1, 4.
    figures = [part for parts in adding for part in parts if part]
    is_varied = len(adding) > 1 or len(set(figures)) > 2
    is_sure = adds_all and bool(labels) and is_varied and len(figures) >= _CONVINCING and len(others) + len(adding) > 4
    if adds_all and labels and not is_sure and len(figures) > 2:
        notify(f"kept line {line[0]}, {name!r}, though it is the sum of the others; call it Total to leave it out")
    return is_sure


def left_out(table: Table) -> Table:
    """The table without the sums and means that stand below its records, or in its first line."""
    lines = table.lines
    splits = [(lines[-count:], lines[:-count]) for count in range(min(_MOST_BELOW, len(lines) - 1), 0, -1)]
    for summary, records in [*splits, (lines[:1], lines[1:])]:
        if records and all(_sums_up(table, line, records) for line in summary):
            for number, _ in summary:
                notify(f"ignored line {number}, which sums up the others; if it is a record, move it between them")
            return dataclasses.replace(table, lines=records)
    return table
