"""What the pictures share. matplotlib is imported late, as most runs draw nothing."""

import math
import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from jaxrail.core.clock_text import shown
from jaxrail.problems.common.checking import Broken

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

WAITING: dict[str, Any] = {"facecolors": "white", "edgecolors": "#c0392b", "hatch": "//////", "linewidths": 0.4}
WAIT_LINE: dict[str, Any] = {"color": "black", "linewidth": 7, "alpha": 0.45}
_BROKEN: dict[str, Any] = {"color": "#e00000", "zorder": 10}
_CLOCK_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720  # minutes
MOST_LABELS = 60
# For an artist, a record for each of its bars, lines or points. A report shows them on hover.
DETAILS: WeakKeyDictionary[Any, Sequence[Any]] = WeakKeyDictionary()


def literal(text: str) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def colour(index: int) -> Any:
    from matplotlib import colormaps

    strong_first = index % 10 * 2 + index // 10 % 2
    return colormaps["tab20"](strong_first)


def bars(
    ax: Axes,
    spans: Sequence[tuple[float, float, float]],
    height: float = 0.76,
    about: Sequence[Any] = (),
    **style: Any,
) -> None:
    """Draw `(row, start, end)` spans as one collection, which stays quick for many thousands."""
    from matplotlib.collections import PolyCollection

    half = height / 2
    corners = [[(a, y - half), (b, y - half), (b, y + half), (a, y + half)] for y, a, b in spans]
    DETAILS[ax.add_collection(PolyCollection(corners, **style))] = about
    ax.autoscale_view()


def lines(ax: Axes, paths: Sequence[Any], about: Sequence[Any] = (), **style: Any) -> None:
    """`about` has a record for each path, or a list with one for each of its points."""
    from matplotlib.collections import LineCollection

    DETAILS[ax.add_collection(LineCollection(paths, **style))] = about
    ax.autoscale_view()


def label_bars(ax: Axes, labels: Sequence[tuple[float, float, float, str]], span: float) -> None:
    """Write each `(row, start, end, text)` on its bar, if it fits."""
    characters_across = ax.get_window_extent().width / ax.figure.dpi * 72 / 4.6
    for row, start, end, text in labels:
        if (end - start) * characters_across >= len(text) * span > 0:
            ax.text((start + end) / 2, row, literal(text), ha="center", va="center", fontsize=7)


def label_rows(ax: Axes, names: Sequence[str], heights: Sequence[float] | None = None) -> None:
    """As many names as have room."""
    positions = list(heights if heights is not None else range(len(names)))
    room, kept = (max(positions, default=0) - min(positions, default=0)) / MOST_LABELS, dict[float, str]()
    for position, name in sorted(zip(positions, names)):
        if not kept or position - next(reversed(kept)) >= room:
            kept[position] = literal(name)
    ax.set_yticks(list(kept), list(kept.values()), fontsize=9 if len(names) <= 25 else 7)


def clock_axis(ax: Axes, clock: str) -> None:
    """Clock times in place of the minutes, for the present limits."""
    (low, high), most = ax.get_xlim(), 14 if clock == "00:00" else 7
    step = next(
        (step for step in _CLOCK_STEPS if high - low <= most * step), 1440 * math.ceil((high - low) / 1440 / most)
    )
    ticks = range(math.ceil(low / step) * step, math.floor(high) + 1, step)
    ax.set_xticks(ticks, [shown(tick, clock) for tick in ticks])


def mark_broken(ax: Axes, rules: Sequence[Broken]) -> None:
    """A cross at the time and place of each rule, or a line at its time where the picture does not name the place."""
    heights = {label.get_text(): y for label, y in zip(ax.get_yticklabels(), ax.get_yticks())}
    (low, high), marked = ax.get_xlim(), [rule.at for rule in rules if rule.at is not None]
    if marked and not any(low < time < high for time in marked):
        low, high = min(low, min(marked) - (high - low) / 50), max(high, max(marked) + (high - low) / 50)
    limits: Any = {"xlim": (low, high), "ylim": ax.get_ylim()}
    crosses, times = [], set()
    for rule in (rule for rule in rules if rule.at is not None):
        own = [heights.get(literal(place)) for place in rule.places]
        if own and None not in own:
            crosses.append((rule.at, statistics.fmean(y or 0 for y in own)))
        else:
            times.add(rule.at or 0)
    lines(ax, [[(time, y) for y in limits["ylim"]] for time in times], linewidth=1, linestyle="--", **_BROKEN)
    if crosses:
        ax.plot(*zip(*crosses), linestyle="None", marker="x", markersize=12, markeredgewidth=3, **_BROKEN)
    ax.set(**limits)


def legend(ax: Axes, entries: Sequence[tuple[str, dict[str, Any]]], beside: bool = False) -> None:
    """A key under the picture, or beside it. A style with a `color` is a line; any other is that of `bars`."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles = [
        Line2D([], [], **style)
        if "color" in style
        else Patch(**{key.removesuffix("s"): value for key, value in style.items()})
        for _, style in entries
    ]
    labels = [literal(label) for label, _ in entries]
    if beside:
        ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    else:
        ax.legend(handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=7, frameon=False)
