"""The experiments' plots."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.tables import Rows
from jaxrail.io import files


def _draw_lines(ax: Axes, rows: Rows, x: str, y: str) -> None:
    for problem in dict.fromkeys(row["problem"] for row in rows):
        own = [row for row in rows if row["problem"] == problem]
        ax.plot([row[x] for row in own], [row[y] for row in own], marker="o", label=problem)
    ax.grid(color="0.9")


def _save(figure: Figure, path: Path) -> None:
    figure.axes[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    with files.replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def against(path: Path, rows: Rows, x: str, ys: list[str]) -> None:
    """A panel for each of `ys`, with a line for each problem."""
    figure = Figure(figsize=(5 * len(ys) + 1.3, 3.8), layout="constrained")
    for y, ax in zip(ys, figure.subplots(1, len(ys), squeeze=False)[0]):
        _draw_lines(ax, rows, x, y)
        ax.set(xlabel=x, ylabel=y, xscale="log", yscale="symlog" if "%" in y else "log")
        ticks = sorted({row[x] for row in rows})
        ax.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        ax.set_xticks([], minor=True)
    _save(figure, path)


def trade_off(path: Path, rows: Rows, xs: list[str], y: str) -> None:
    """A panel for each of `xs`, with a line for each problem."""
    figure = Figure(figsize=(4 * len(xs) + 1.3, 3.6), layout="constrained")
    for x, ax in zip(xs, figure.subplots(1, len(xs), squeeze=False, sharey=True)[0]):
        _draw_lines(ax, rows, x, y)
        ax.set(xlabel=x, xscale="log")
    figure.axes[0].set_ylabel(y)
    _save(figure, path)
