"""The bowl tracks over time, and the two yards and the mixing track against their capacity."""

from collections import Counter
from itertools import accumulate
from typing import Any

from jaxrail.core.exact import plain
from jaxrail.problems.common import drawing
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.yard.check import length_of, mixed_cars, on_mixing_track, pull_backs
from jaxrail.problems.yard.instance import ROLL_OUT, Instance, Row

_BUILDING = {"facecolors": "#a9cce3", "edgecolors": "#21618c", "linewidths": 0.5}
_MIXED = {"color": "#c0392b", "linewidth": 1.5}
_CLOSED = {"facecolors": "0.9"}
_PULL_BACK: dict[str, Any] = {"color": "#1e8449", "linewidth": 1, "linestyle": "--"}


def _time_axis(instance: Instance, ax: Axes) -> list[tuple[str, dict[str, Any]]]:
    """Shades the closures, and gives their entry in the legend."""
    span = min(train.time for train in instance.inbound), max(train.time for train in instance.outbound)
    for closure in instance.closed:
        ax.axvspan(closure.start, closure.end, color=_CLOSED["facecolors"], zorder=0)
    ax.set(xlabel="minutes", xlim=(span[0], max(span[1], span[0] + 1)))
    return [("closed", _CLOSED)] if instance.closed else []


def _mark_pull_backs(rows: list[Row], low: float, high: float, ax: Axes) -> list[tuple[str, dict[str, Any]]]:
    times = list(map(plain, pull_backs(rows)))
    drawing.lines(ax, [[(t, low), (t, high)] for t in times], [{"pull-back at": t} for t in times], **_PULL_BACK)
    return [("pull-back", _PULL_BACK)] if times else []


def draw(instance: Instance, rows: list[Row], ax: Axes) -> None:
    time, cars = {row.train: row.time for row in rows}, grouped(instance.cars, "outbound")
    roll_outs = sorted((row for row in rows if row.event == ROLL_OUT), key=lambda row: row.time)
    track = {row.train: row.track or 0 for row in roll_outs}
    spans, about = [], []
    freed: dict[int | None, float] = {}
    for row in roll_outs:
        first_car = min((time[group.inbound] for group in cars.get(row.train, ())), default=row.time)
        spans.append((track[row.train], max(first_car, freed.get(row.track, first_car)), row.time, str(row.train)))
        freed[row.track], own = row.time, cars.get(row.train, [])
        about.append({"train": row.train, "track": row.track, "rolls out": row.time, "cars": sum(c.count for c in own)})
        about[-1] |= {"metres": plain(sum(length_of(instance, group) for group in own))} if instance.lengths else {}
    drawing.bars(ax, [span[:3] for span in spans], 0.55, about, **_BUILDING)
    mixed = [(group, plain(start), plain(end or 0)) for group, start, end, _ in mixed_cars(instance, rows)]
    most = max([1, *(group.count for group, *_ in mixed)])
    drawing.lines(
        ax,
        [[(time, track[group.outbound] + 0.4) for time in times] for group, *times in mixed],
        [{"train": c.outbound, "from": c.inbound, "cars": c.count, "mixed at": a, "until": b} for c, a, b in mixed],
        color=_MIXED["color"],
        linewidth=[0.6 + 2.4 * group.count / most for group, *_ in mixed] or 1,
    )
    closed = _time_axis(instance, ax)
    drawing.label_bars(ax, spans, ax.get_xlim()[1] - ax.get_xlim()[0])
    used = sorted(set(track.values()))
    lengths = instance.metres.bowl
    drawing.label_rows(ax, [f"{number} ({lengths[number - 1]} m)" if lengths else str(number) for number in used], used)
    pulled = _mark_pull_backs(rows, used[0] - 0.5, used[-1] + 0.5, ax)
    ax.set(ylabel="bowl track")
    ax.invert_yaxis()
    key = [("train being formed", _BUILDING), ("its cars wait on the mixing track (thicker: more)", _MIXED)]
    drawing.legend(ax, key + pulled + closed)


def draw_yards(instance: Instance, rows: list[Row], ax: Axes) -> None:
    """The arrival yard above the axis, the departure yard below."""
    time, key = {row.train: row.time for row in rows}, []
    for number, (yard, trains) in enumerate((("arrival", instance.inbound), ("departure", instance.outbound))):
        changes = Counter(train.time for train in trains)
        changes.subtract(time[train.name] for train in trains)
        times, colour = sorted(changes), drawing.colour(number)
        held = list(accumulate(changes[when] for when in times))
        ax.fill_between(times, held, step="post", color=colour, alpha=0.6, linewidth=0)
        ax.axhline((-1) ** number * getattr(instance.tracks, yard), color=colour, linestyle="--")
        key += [
            (f"{yard} yard", {"facecolors": colour, "alpha": 0.6}),
            ("its tracks", {"color": colour, "linestyle": "--"}),
        ]
    closed = _time_axis(instance, ax)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):g}")
    ax.set(ylabel="trains")
    drawing.legend(ax, key + closed)


def draw_mixing(instance: Instance, rows: list[Row], ax: Axes) -> None:
    steps = [(min(train.time for train in instance.inbound), 0.0)]
    steps += [(float(t), float(metres)) for t, metres in on_mixing_track(instance, list(mixed_cars(instance, rows)))]
    style: dict[str, Any] = {"color": _MIXED["color"], "alpha": 0.6, "linewidth": 0}
    ax.fill_between([time for time, _ in steps], [metres for _, metres in steps], step="post", **style)
    room, key = instance.metres.mixing, [("cars on the mixing track", {"facecolors": style["color"], "alpha": 0.6})]
    if room is not None:
        ax.axhline(room, color="0.2", linestyle="--")
        key.append(("its length", {"color": "0.2", "linestyle": "--"}))
    top = 1.05 * max(room or 0, *(metres for _, metres in steps), 1)
    key += _mark_pull_backs(rows, 0, top, ax)
    closed = _time_axis(instance, ax)
    ax.set(ylabel="metres", ylim=(0, top))
    drawing.legend(ax, key + closed)
