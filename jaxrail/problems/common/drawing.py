"""Holds what the pictures share. matplotlib is imported late, as most runs draw nothing."""

import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from jaxrail.core.timeline import Timeline
from jaxrail.problems.common.checking import Broken

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

WAITING: dict[str, Any] = {"facecolors": "white", "edgecolors": "#c0392b", "hatch": "//////", "linewidths": 0.4}
WAIT_LINE: dict[str, Any] = {"color": "black", "linewidth": 7, "alpha": 0.45}
_BROKEN: dict[str, Any] = {"color": "#e00000", "zorder": 10}
# Where a name may stand beside its point: the signs of its offset, to the right and up.
SIDES = (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1)
MOST_LABELS = 60
# For an artist, a record for each of its bars, lines or points. A report shows them on hover.
DETAILS: WeakKeyDictionary[Any, Sequence[Any]] = WeakKeyDictionary()


class Rows(NamedTuple):
    names: list[tuple[float, str]]  # all of them, from the bottom up, with their heights
    can_close_up: bool  # a filter may leave out those that it has emptied


class Label(NamedTuple):
    text: str
    point: tuple[float, float]
    sides: Sequence[tuple[int, int]] = SIDES
    train: Any = None
    colour: str = "black"


# By axes, what a report needs to label a picture afresh after a zoom.
ROWS: WeakKeyDictionary[Any, Rows] = WeakKeyDictionary()
LABELS: WeakKeyDictionary[Any, list[Label]] = WeakKeyDictionary()
TIMELINES: WeakKeyDictionary[Any, Timeline] = WeakKeyDictionary()


def literal(text: str) -> str:
    """Keeps matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def colour(index: int) -> Any:
    from matplotlib import colormaps

    strong_first = index % 10 * 2 + index // 10 % 2
    return colormaps["tab20"](strong_first)


def bars(
    ax: Axes,
    spans: Sequence[tuple[float, float, float]],
    height: float | Sequence[float] = 0.76,
    about: Sequence[Any] = (),
    **style: Any,
) -> None:
    """Draws `(row, start, end)` spans as one collection, which stays quick for many thousands."""
    from matplotlib.collections import PolyCollection

    halves = [each / 2 for each in height] if isinstance(height, Sequence) else [height / 2] * len(spans)
    corners = [[(a, y - h), (b, y - h), (b, y + h), (a, y + h)] for (y, a, b), h in zip(spans, halves)]
    DETAILS[ax.add_collection(PolyCollection(corners, **style))] = about
    ax.autoscale_view()


def lines(ax: Axes, paths: Sequence[Any], about: Sequence[Any] = (), **style: Any) -> None:
    """Draws paths. `about` has a record for each path, or a list with one for each of its points."""
    from matplotlib.collections import LineCollection

    DETAILS[ax.add_collection(LineCollection(paths, **style))] = about
    ax.autoscale_view()


def marks(ax: Axes, points: Sequence[tuple[float, float]], about: Sequence[Any], **style: Any) -> None:
    DETAILS[ax.plot([x for x, _ in points], [y for _, y in points], **style)[0]] = about


def timed(row: Any, timeline: Timeline, *columns: str) -> dict[str, Any]:
    """Returns a schedule's row as a record for `about`."""
    fields = {name: getattr(row, name) for name in row.__struct_fields__}
    return fields | {name: timeline.at(fields[name]) for name in columns}


def label_points(ax: Axes, labels: Sequence[Label]) -> None:
    """Labels points.

    Each goes on the first of its sides where it covers no earlier one and no other point, or is left out.

    Call this last, as it settles the layout.
    """
    from matplotlib.transforms import Bbox

    LABELS.setdefault(ax, []).extend(labels)
    ax.figure.figure.draw_without_rendering()
    frame = ax.get_window_extent().padded(2)
    places = [ax.transData.transform(label.point) for label in labels]
    taken: list[Bbox] = []
    for (words, point, sides, _, colour), place in zip(labels, places):
        if len(taken) >= 4 * MOST_LABELS or not frame.contains(*place):
            continue
        others = [other for other in places if (other != place).any()] if len(sides) > 1 else []
        text = ax.annotate(literal(words), point, (0, 0), textcoords="offset points", fontsize=7, color=colour)
        text.set_in_layout(False)
        for right, up in sides:
            text.set(ha=("right", "center", "left")[right + 1], va=("top", "center", "bottom")[up + 1])
            text.xyann = 4 * right, 3 * up
            box = text.get_window_extent().padded(1)
            is_inside = frame.x0 <= box.x0 and box.x1 <= frame.x1
            if is_inside and not box.count_overlaps(taken) and not box.padded(1).count_contains(others):
                taken.append(box)
                break
        else:
            text.remove()


def label_bars(ax: Axes, labels: Sequence[tuple[float, float, float, str]], span: float) -> None:
    """Writes each `(row, start, end, train)` on its bar, if it fits."""
    characters_across = ax.get_window_extent().width / ax.figure.dpi * 72 / 4.6
    for row, start, end, train in labels:
        if (end - start) * characters_across >= len(train) * span > 0:
            ax.text((start + end) / 2, row, literal(train), ha="center", va="center", fontsize=7)
            LABELS.setdefault(ax, []).append(Label(train, ((start + end) / 2, row), [(0, 0)], train))


def label_rows(
    ax: Axes, names: Sequence[str], heights: Sequence[float] | None = None, can_close_up: bool = False
) -> None:
    """Labels as many rows as have room."""
    positions = list(heights if heights is not None else range(len(names)))
    room = (max(positions, default=0) - min(positions, default=0)) / MOST_LABELS
    kept: dict[float, str] = {}
    ROWS[ax] = Rows(sorted(zip(positions, names)), can_close_up)
    for position, name in ROWS[ax].names:
        if not kept or position - next(reversed(kept)) >= room:
            kept[position] = literal(name)
    ax.set_yticks(list(kept), list(kept.values()), fontsize=9 if len(names) <= 25 else 7)


def time_axis(ax: Axes, timeline: Timeline) -> None:
    """Labels the time axis with its unit, or with clock times for the present limits."""
    TIMELINES[ax] = timeline
    if timeline.clock is None:
        ax.set_xlabel(timeline.unit)
    else:
        ticks = timeline.ticks(*ax.get_xlim())
        ax.set_xticks(list(ticks), list(ticks.values()))


def mark_broken(ax: Axes, rules: Sequence[Broken]) -> None:
    """Marks each broken rule. It gets a cross, or a line at its time where the picture does not name its place."""
    heights = {label.get_text(): y for label, y in zip(ax.get_yticklabels(), ax.get_yticks())}
    low, high = ax.get_xlim()
    marked = [rule.at for rule in rules if rule.at is not None]
    if marked and not any(low < time < high for time in marked):
        low, high = min(low, min(marked) - (high - low) / 50), max(high, max(marked) + (high - low) / 50)
    limits: Any = {"xlim": (low, high), "ylim": ax.get_ylim()}
    crosses = []
    times = set()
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
    if ax in TIMELINES:
        time_axis(ax, TIMELINES[ax])


def legend(ax: Axes, entries: Sequence[tuple[str, dict[str, Any]]], beside: bool = False) -> None:
    """Draws a key under the picture, or beside it. A style with a `color` is a line; any other is that of `bars`."""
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
