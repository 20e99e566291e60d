"""The bowl tracks over time, and the two yards against their capacity."""

from collections import Counter
from itertools import accumulate
from typing import TYPE_CHECKING

from jaxrail.problems import drawing
from jaxrail.problems.checking import grouped
from jaxrail.problems.yard.check import mixed_cars
from jaxrail.problems.yard.instance import ROLL_OUT, Instance, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BUILDING = {"facecolors": "#a9cce3", "edgecolors": "#21618c", "linewidths": 0.5}
_MIXED = {"color": "#c0392b", "linewidth": 1.5}
_CLOSED = {"facecolors": "0.9"}


def _time_axis(instance: Instance, ax: "Axes") -> None:
    span = min(train.time for train in instance.inbound), max(train.time for train in instance.outbound)
    for closure in instance.closed:
        ax.axvspan(closure.start, closure.end, color=_CLOSED["facecolors"], zorder=0)
    ax.set(xlabel="minutes", xlim=(span[0], max(span[1], span[0] + 1)))


def draw(instance: Instance, rows: list[Row], ax: "Axes") -> None:
    time, cars = {row.train: row.time for row in rows}, grouped(instance.cars, "outbound")
    roll_outs = sorted((row for row in rows if row.event == ROLL_OUT), key=lambda row: row.time)
    track = {row.train: row.track or 0 for row in roll_outs}
    spans = []
    freed: dict[int | None, float] = {}
    for row in roll_outs:
        first_car = min((time[group.inbound] for group in cars.get(row.train, ())), default=row.time)
        spans.append((track[row.train], max(first_car, freed.get(row.track, first_car)), row.time, row.train))
        freed[row.track] = row.time
    drawing.bars(ax, [span[:3] for span in spans], height=0.55, **_BUILDING)
    waits = [
        (track[group.outbound] + 0.4, float(a), float(b), group.count) for group, a, b in mixed_cars(instance, rows)
    ]
    most = max((count for *_, count in waits), default=1)
    widths = [0.6 + 2.4 * count / max(most, 1) for *_, count in waits] or 1
    drawing.lines(ax, [[(a, y), (b, y)] for y, a, b, _ in waits], color=_MIXED["color"], linewidth=widths)
    _time_axis(instance, ax)
    drawing.label_bars(ax, spans, ax.get_xlim()[1] - ax.get_xlim()[0])
    used = sorted(set(track.values()))
    drawing.label_rows(ax, [str(number) for number in used], used)
    ax.set(ylabel="bowl track")
    ax.invert_yaxis()
    key = [("train being formed", _BUILDING), ("its cars wait on the mixing track (thicker: more)", _MIXED)]
    drawing.legend(ax, key + [("closed", _CLOSED)] * bool(instance.closed))


def draw_yards(instance: Instance, rows: list[Row], ax: "Axes") -> None:
    """The arrival yard above the axis, the departure yard below."""
    time, key = {row.train: row.time for row in rows}, []
    for number, (yard, trains) in enumerate((("arrival", instance.inbound), ("departure", instance.outbound))):
        changes = Counter(train.time for train in trains)
        changes.subtract(time[train.name] for train in trains)
        moments, colour = sorted(changes), drawing.colour(number)
        held = list(accumulate(changes[moment] for moment in moments))
        ax.fill_between(moments, held, step="post", color=colour, alpha=0.6, linewidth=0)
        ax.axhline((-1) ** number * getattr(instance.tracks, yard), color=colour, linestyle="--")
        key += [
            (f"{yard} yard", {"facecolors": colour, "alpha": 0.6}),
            ("its tracks", {"color": colour, "linestyle": "--"}),
        ]
    _time_axis(instance, ax)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):g}")
    ax.set(ylabel="trains")
    drawing.legend(ax, key + [("closed", _CLOSED)] * bool(instance.closed))
