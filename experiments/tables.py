"""From a part's runs, one in each row, to its table."""

import contextlib
import csv
import io
import statistics
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxrail.io import files

Row = dict[str, Any]
Rows = list[Row]


def _value(cell: str) -> Any:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(cell)
    return cell or None


def read(path: Path) -> Rows:
    with path.open(newline="", encoding="utf-8") as table:
        return [{column: _value(cell) for column, cell in row.items()} for row in csv.DictReader(table)]


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def write(path: Path, rows: Rows) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, _columns(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: float(f"{x:.10g}") if isinstance(x, float) else x for key, x in row.items()} for row in rows)
    files.write_bytes(path, text.getvalue().encode())


def shown(value: Any) -> str:
    if isinstance(value, float | int):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 2) + 0.0:g}"
    return "" if value is None else str(value)


def markdown(rows: Rows) -> str:
    columns = _columns(rows)
    lines = [columns, ["---"] * len(columns), *([shown(row.get(column)) for column in columns] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def gap(cost: float | None, reference: float | None) -> float | None:
    """Per cent above the reference. If that is 0, the gap is 0 or infinite."""
    if cost is None or reference is None:
        return None
    return 100 * (cost - reference) / reference if reference else float("inf") if cost else 0.0


def grouped(runs: Rows, columns: Sequence[str]) -> dict[tuple[Any, ...], Rows]:
    groups: dict[tuple[Any, ...], Rows] = {}
    for run in runs:
        groups.setdefault(tuple(run.get(column) for column in columns), []).append(run)
    return groups


def changes(column: str, baseline: Any, within: Sequence[str] = ()) -> Callable[[Rows], Rows]:
    """Adds `change %`: each run's cost against that of the run with this value in `column`, and the same seed."""

    def with_changes(runs: Rows) -> Rows:
        costs = {key: own[0]["cost"] for key, own in grouped(runs, [column, "seed", *within]).items()}
        keys = ((baseline, run["seed"], *(run[name] for name in within)) for run in runs)
        return [run | {"change %": gap(run["cost"], costs.get(key))} for run, key in zip(runs, keys)]

    return with_changes


class Spread(NamedTuple):
    """A run without a figure is counted, and is no part of the others."""

    centre: Any
    least: Any
    most: Any
    failed: int

    def __str__(self) -> str:
        if self.centre is None:
            return ""
        span = "" if shown(self.least) == shown(self.most) else f" ({shown(self.least)} to {shown(self.most)})"
        return shown(self.centre) + span + (f"; {self.failed} failed" if self.failed else "")


class Table(NamedTuple):
    """A row for each combination of `by`, with the spread of each of `values` over its runs."""

    by: Sequence[str]
    values: Sequence[str] = ()
    across: str | None = None  # its values become columns
    centre: Callable[[Iterable[float]], float] = statistics.fmean
    derive: Callable[[Rows], Rows] = list  # adds what a run's own row cannot know

    def _spread(self, runs: Rows, name: str) -> Spread:
        found = [run[name] for run in runs if run.get(name) is not None]
        if not found:
            return Spread(None, None, None, len(runs))
        return Spread(self.centre(found), min(found), max(found), len(runs) - len(found))

    def rows(self, runs: Rows) -> Rows:
        """`runs` counts those of the emptiest cell. It is left out where all rows have one."""
        rows = []
        for key, own in grouped(self.derive(runs), self.by).items():
            cells = grouped(own, [self.across] if self.across else [])
            row = dict(zip(self.by, key))
            row["runs"] = min(map(len, cells.values()))
            for level, in_cell in cells.items():
                for name in self.values:
                    heading = [*map(shown, level), *([] if level and len(self.values) == 1 else [name])]
                    spread = self._spread(in_cell, name)
                    has_failed = spread.centre is None and any(run.get("cost", 0) is None for run in in_cell)
                    row[", ".join(heading)] = "all failed" if has_failed else spread
            rows.append(row)
        if all(row["runs"] == 1 for row in rows):
            return [{name: value for name, value in row.items() if name != "runs"} for row in rows]
        return rows

    def figures(self, runs: Rows) -> Rows:
        """The same rows with a number in each cell, for a CSV file or a plot."""
        rows: Rows = []
        for row in self.rows(runs):
            rows.append({})
            for name, value in row.items():
                ends = (name, f"{name}, least", f"{name}, most", f"{name}, failed")
                rows[-1] |= dict(zip(ends, value)) if isinstance(value, Spread) else {name: value}
        return rows
