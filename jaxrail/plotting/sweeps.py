"""Draws the rows of a sweep: cost against time, and rate and cost against the population."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common.drawing import Axes, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = Mapping[str, Any]

# Any other column of a row is a parameter.
OUTCOMES: tuple[str, ...] = "seed", "status", "cost", "lower_bound", "generations", "evaluations"
OUTCOMES += "seconds", "compile_seconds", "together", "memory"
_NO_PARAMETERS = {"instance", "method", "algorithm", "history", "run", *OUTCOMES}
_PANEL = 6.0, 4.0  # inches
_STYLES = "-", "--", ":", "-."


def grouped(rows: Iterable[Row], key: Callable[[Row], Any]) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def series(rows: Sequence[Row], across: str = "") -> dict[str, list[Row]]:
    """Groups the rows by method, and by the parameters in which a method's rows differ, except for `across`."""
    found = defaultdict(list)
    for method, own in grouped(rows, lambda row: row["method"]).items():
        names = [name for name in own[0] if name not in _NO_PARAMETERS and name != across]
        varied = [name for name in names if len({str(row.get(name)) for row in own}) > 1]
        for row in own:
            found[", ".join([method, *(f"{name} {row.get(name)}" for name in varied)])].append(row)
    return found


def _looks(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    return {label: {"color": f"C{n % 10}", "linestyle": _STYLES[n // 10 % 4]} for n, label in enumerate(labels)}


def _draw_band(ax: Axes, x: Any, samples: Iterable[Any], step: bool, **look: Any) -> None:
    """Draws the median of each sample, and a band from its least to its largest. A failed run counts as infinite."""
    spreads = np.array([(np.min(sample), np.median(sample), np.max(sample)) for sample in samples])
    low, medians, high = np.where(np.isfinite(spreads), spreads, np.nan).T
    ax.plot(x, medians, drawstyle="steps-post" if step else "default", marker="" if step else "o", **look)
    ax.fill_between(x, low, high, step="post" if step else None, color=look["color"], alpha=0.2, linewidth=0)


def _best_at(row: Row, times: np.ndarray) -> np.ndarray:
    """Returns a run's best cost by each time. After its end that is the checker's cost."""
    history = row["history"]
    costs = [np.inf, *history["best"], row["cost"]]
    best = np.minimum.accumulate([np.inf if cost is None else cost for cost in costs])
    return best[np.searchsorted([*history["seconds"], row["seconds"]], times, "right")]


def _draw_times(ax: Axes, rows: Sequence[Row], looks: dict[str, dict[str, Any]]) -> None:
    first = min(min(row["history"]["seconds"] or [row["seconds"]]) for row in rows)
    last = max(row["seconds"] for row in rows)
    times = np.geomspace(max(first, last / 1e4, 1e-6), max(last, 2e-6), 400)
    for label, own in series(rows).items():
        costs = np.array([_best_at(row, times) for row in own])
        _draw_band(ax, times, costs.T, step=True, label=literal(label), **looks[label])
    ax.set(xscale="log", xlabel="seconds", ylabel="best cost so far")


def _rate(row: Row) -> float:
    return row["evaluations"] / row["seconds"] if row["evaluations"] and row["seconds"] else np.nan


def _draw_populations(axes: Sequence[Axes], rows: Sequence[Row], looks: dict[str, dict[str, Any]]) -> None:
    figures = {"evaluations a second": _rate, "cost": lambda row: np.inf if row["cost"] is None else row["cost"]}
    for ax, (name, figure_of) in zip(axes, figures.items()):
        for label, own in series(rows, across="population").items():
            by_size = dict(sorted(grouped(own, lambda row: row["population"] or 0).items()))
            samples = [list(map(figure_of, runs)) for runs in by_size.values()]
            if 0 not in by_size:
                _draw_band(ax, list(by_size), samples, step=False, label=literal(label), **looks[label])
            elif name == "cost" and np.isfinite(cost := np.median(samples[0])):  # a solver has no population
                ax.axhline(cost, label=literal(label), **looks[label])
        sizes = sorted({row["population"] for row in rows if row["population"]})
        ax.set(xscale="log", xlabel="population", ylabel=name)
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.set_xticks([], minor=True)
    axes[0].set_yscale("log")


def draw(figure: "Figure", rows: Sequence[Row], against: str) -> None:
    """Draws a row of panels for each instance."""
    by_time = against == "time"
    require(not by_time or all("history" in row for row in rows), "cost against time needs a sweep with history=True")
    instances = grouped(rows, lambda row: row["instance"])
    columns = 1 if by_time else 2
    figure.set_size_inches(_PANEL[0] * columns + 2, _PANEL[1] * len(instances))
    labels = (label for own in instances.values() for label in series(own, "" if by_time else "population"))
    looks = _looks(dict.fromkeys(labels))
    for axes, (name, own) in zip(figure.subplots(len(instances), columns, squeeze=False), instances.items()):
        if by_time:
            _draw_times(axes[0], own, looks)
        else:
            _draw_populations(axes, own, looks)
        for ax in axes:
            ax.set_title(literal(name))
            ax.grid(color="0.92")
        axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
