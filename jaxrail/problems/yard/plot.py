"""Draws the hump and the bowl tracks over time, and the two yards and the mixing track against their capacity."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from jaxrail.core.exact import plain
from jaxrail.problems.common import drawing
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.yard import tables
from jaxrail.problems.yard.check import mixed_cars, on_mixing_track, pull_backs
from jaxrail.problems.yard.instance import Instance, Row

_BUILDING = {"facecolors": "#a9cce3", "edgecolors": "#21618c", "linewidths": 0.5}
_ROLL_IN: dict[str, Any] = {"facecolors": "#7d3c98", "edgecolors": "#7d3c98", "linewidths": 0.5}
_MIXED = {"color": "#c0392b", "linewidth": 1.5}
_CLOSED = {"facecolors": "0.9"}
_PULL_BACK: dict[str, Any] = {"color": "#1e8449", "linewidth": 1, "linestyle": "--"}


def _time_axis(instance: Instance, ax: Axes) -> list[tuple[str, dict[str, Any]]]:
    """Shades the closures, and gives their entry in the legend."""
    span = min(train.time for train in instance.inbound), max(train.time for train in instance.outbound)
    for closure in instance.closed:
        ax.axvspan(closure.start, closure.end, color=_CLOSED["facecolors"], zorder=0)
    ax.set(xlim=(span[0], max(span[1], span[0] + 1)))
    drawing.time_axis(ax, instance.timeline)
    return [("closed", _CLOSED)] if instance.closed else []


def _mark_pull_backs(
    instance: Instance, rows: list[Row], low: float, high: float, ax: Axes
) -> list[tuple[str, dict[str, Any]]]:
    times = list(map(plain, pull_backs(rows)))
    about = [{"pull-back at": instance.timeline.at(time)} for time in times]
    drawing.lines(ax, [[(time, low), (time, high)] for time in times], about, **_PULL_BACK)
    return [("pull-back", _PULL_BACK)] if times else []


def _present(stays: list[tuple[float, float, str]]) -> Iterator[tuple[float, float, list[str]]]:
    """Finds between each two changes the trains whose `(start, end, train)` covers that time."""
    waiting = sorted(stays, reverse=True)
    present: list[tuple[float, float, str]] = []
    for start, end in pairwise(sorted({time for stay in stays for time in stay[:2]})):
        while waiting and waiting[-1][0] <= start:
            present.append(waiting.pop())
        present = [stay for stay in present if stay[1] > start]
        yield start, end, list(dict.fromkeys(train for *_, train in present))


def _draw_steps(
    instance: Instance, steps: list[tuple[float, float, float, dict[str, Any]]], ax: Axes, **style: Any
) -> None:
    """Draws a bar from the axis for each `(start, end, height, record)`."""
    at = instance.timeline.at
    shown = [step for step in steps if step[2]]
    about = [record | {"from": at(start), "until": at(end)} for start, end, _, record in shown]
    spans = [(height / 2, start, end) for start, end, height, _ in shown]
    drawing.bars(ax, spans, [abs(step[2]) for step in shown], about, linewidths=0, antialiaseds=False, **style)


def draw(instance: Instance, rows: list[Row], ax: Axes) -> None:
    at = instance.timeline.at
    time = {row.train: row.time for row in rows}
    cars = grouped(instance.cars, "outbound")
    outbound = tables.outbound_trains(instance, rows)
    inbound = tables.inbound_trains(instance, rows)
    track = {train["train"]: train["track"] for train in outbound}
    spans = []
    freed: dict[int, float] = {}
    for name, number in track.items():
        first_car = min((time[group.inbound] for group in cars.get(name, ())), default=time[name])
        spans.append((number, max(first_car, freed.get(number, first_car)), time[name], name))
        freed[number] = time[name]
    drawing.bars(ax, [span[:3] for span in spans], 0.55, outbound, **_BUILDING)
    used = sorted(set(track.values()))
    hump = used[0] - 1
    starts = [time[train["train"]] for train in inbound]
    roll_ins = [(hump, start, start + instance.minutes.between_roll_ins) for start in starts]
    drawing.bars(ax, roll_ins, 0.55, inbound, **_ROLL_IN)
    mixed = [(group, plain(start), plain(end or 0)) for group, start, end, _ in mixed_cars(instance, rows)]
    most = max([1, *(group.count for group, *_ in mixed)])
    drawing.lines(
        ax,
        [[(time, track[group.outbound] + 0.4) for time in times] for group, *times in mixed],
        [
            {"train": c.outbound, "from": c.inbound, "cars": c.count, "mixed at": at(a), "until": at(b)}
            for c, a, b in mixed
        ],
        color=_MIXED["color"],
        linewidth=[0.6 + 2.4 * group.count / most for group, *_ in mixed] or 1,
    )
    closed = _time_axis(instance, ax)
    drawing.label_bars(ax, spans, ax.get_xlim()[1] - ax.get_xlim()[0])
    lengths = instance.metres.bowl
    names = [f"{number} ({lengths[number - 1]} m)" if lengths else str(number) for number in used]
    drawing.label_rows(ax, ["hump", *names], [hump, *used])
    pulled = _mark_pull_backs(instance, rows, hump - 0.5, used[-1] + 0.5, ax)
    ax.set(ylabel="bowl track")
    ax.invert_yaxis()
    key = [("train being formed", _BUILDING), ("its cars wait on the mixing track (thicker: more)", _MIXED)]
    drawing.legend(ax, [("roll-in", _ROLL_IN), *key, *pulled, *closed])


def draw_yards(instance: Instance, rows: list[Row], ax: Axes) -> None:
    """Draws the arrival yard above the axis, and the departure yard below."""
    time = {row.train: row.time for row in rows}
    key = []
    for number, (yard, trains) in enumerate((("arrival", instance.inbound), ("departure", instance.outbound))):
        stays = [(min(t.time, time[t.name]), max(t.time, time[t.name]), t.name) for t in trains]
        sign = (-1) ** number
        colour = drawing.colour(number)
        steps = [
            (a, b, float(sign * len(names)), {f"{yard} yard": tables.listed(names)}) for a, b, names in _present(stays)
        ]
        _draw_steps(instance, steps, ax, facecolors=colour, alpha=0.6)
        ax.axhline(sign * getattr(instance.tracks, yard), color=colour, linestyle="--")
        key += [
            (f"{yard} yard", {"facecolors": colour, "alpha": 0.6}),
            (f"its {getattr(instance.tracks, yard)} tracks", {"color": colour, "linestyle": "--"}),
        ]
    closed = _time_axis(instance, ax)
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):g}")
    ax.set(ylabel="trains")
    drawing.legend(ax, key + closed)


def draw_mixing(instance: Instance, rows: list[Row], ax: Axes) -> None:
    mixed = list(mixed_cars(instance, rows))
    last = max(train.time for train in instance.outbound)
    metres = {float(time): float(length) for time, length in on_mixing_track(instance, mixed)}
    stays = [(float(start), float(last if end is None else end), cars.outbound) for cars, start, end, _ in mixed]
    steps = [
        (start, end, length, {"cars for": tables.listed(names), "metres": length})
        for start, end, names in _present(stays)
        for length in [metres.get(start, 0)]
    ]
    style = {"facecolors": _MIXED["color"], "alpha": 0.6}
    _draw_steps(instance, steps, ax, **style)
    room = instance.metres.mixing
    key = [("cars on the mixing track", style)]
    if room is not None:
        ax.axhline(room, color="0.2", linestyle="--")
        key.append(("its length", {"color": "0.2", "linestyle": "--"}))
    top = 1.05 * max(room or 0, *metres.values(), 1)
    key += _mark_pull_backs(instance, rows, 0, top, ax)
    closed = _time_axis(instance, ax)
    ax.set(ylabel="metres", ylim=(0, top))
    drawing.legend(ax, key + closed)
