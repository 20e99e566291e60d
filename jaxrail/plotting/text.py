"""Formats figures and tables as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxrail.problems.common.rules import Rules


def readable(cost: float) -> str:
    """Formats a number exactly where that is short, and else to two decimals."""
    return str(cost) if round(cost, 6) == cost else f"{cost:.2f}"


def rounded(number: float) -> float:
    """Formats a number as far as a planner reads it."""
    return round(number) if abs(number) >= 1000 else round(number, 2)


def with_unit(cost: float, problem: Rules) -> str:
    """Formats a cost with its unit. A cost of unknown unit may be tiny, so it keeps its digits."""
    return f"{rounded(cost):,.15g} {problem.cost_unit}" if problem.cost_unit else readable(cost)


def heading(problem: Rules) -> str:
    return f"instance: {problem.name} ({problem.kind}: {problem.size})"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{round(value, 2) + 0:.2f}".removesuffix(".00")
    return "" if value is None else str(value)


def signed(change: float | None) -> str:
    return ("+" if round(change or 0, 2) > 0 else "") + _cell(change)


def aligned(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Sets rows under their headings, with all columns but the first to the right. No rows give no lines."""
    table = [list(map(_cell, line)) for line in [*rows[:1], *(row.values() for row in rows)]]
    first, *others = [max(map(len, column)) for column in zip(*table)] or [0]
    return ["  ".join([name.ljust(first), *map(str.rjust, cells, others)]).rstrip() for name, *cells in table]
