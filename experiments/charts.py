"""The experiments' plots."""

from pathlib import Path

import numpy as np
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
    if figure.axes[-1].get_legend_handles_labels()[0]:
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


def strips(path: Path, groups: dict[str, list[float]], label: str) -> None:
    """A row for each group, with a dot for each of its values."""
    figure = Figure(figsize=(8, 0.9 + 0.27 * len(groups)), layout="constrained")
    ax = figure.subplots()
    for row, values in enumerate(groups.values()):
        ax.scatter(values, row + np.linspace(-0.25, 0.25, len(values)), s=12, color="C0", alpha=0.6, linewidths=0)
    ax.set_xscale("symlog", linthresh=1)
    ticks = [tick for tick in (-30, -10, -3, -1, 0, 1, 3, 10, 30) if ax.get_xlim()[0] <= tick <= ax.get_xlim()[1]]
    ax.set_xticks(ticks, list(map(str, ticks)))
    ax.set_xticks([], minor=True)
    ax.set_yticks(range(len(groups)), list(groups))
    ax.set(
        xlabel=f"{label} (linear from -1 to 1, and logarithmic beyond)", ylim=(len(groups) - 0.5, -0.5), axisbelow=True
    )
    ax.grid(axis="x", color="0.9")
    _save(figure, path)
