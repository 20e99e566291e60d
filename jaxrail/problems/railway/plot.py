"""Draws the train graph: the timetable and the new plan, with the closures and a line at now."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from jaxrail.core.errors import require
from jaxrail.problems.common import drawing
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.railway import changes, handouts
from jaxrail.problems.railway.instance import Instance, Row, sections_by_ends
from jaxrail.problems.railway.layout import Layout, Plan
from jaxrail.problems.railway.situation import Facts
from jaxrail.problems.railway.typed import Times
from jaxrail.problems.railway.ways import Way, cut

_PLANNED: dict[str, Any] = {"color": "0.6", "linewidth": 0.9, "linestyle": "--"}
_ON_TIME: dict[str, Any] = {"color": "#4c78a8", "linewidth": 1.1}
_CHANGED: dict[str, Any] = {"color": "#d9480f", "linewidth": 1.8}
_WAIT: dict[str, Any] = drawing.WAIT_LINE | {"linewidth": 5, "alpha": 0.35}
_CANCELLED: dict[str, Any] = {"color": "#862e9c", "linewidth": 1.1, "linestyle": ":"}
_TURN: dict[str, Any] = {"color": "#862e9c", "linewidth": 3}
_NOW: dict[str, Any] = {"color": "#2b8a3e", "linewidth": 1.5}
_CLOSED: dict[str, Any] = {"facecolors": "#ffe8cc", "edgecolors": "#e8590c", "hatch": "////", "linewidths": 0.5}
_LONG_DAY = 300  # minutes
_MARGIN = 40  # minutes

Point = tuple[float, float]


class _Heights:
    """The longest way comes first, and each branch above it, with its junction again. Distance is running time."""

    def __init__(self, layout: Layout) -> None:
        self.stations: list[tuple[str, float]] = []
        self.ends: dict[str, dict[str, float]] = {}  # of each section
        top = gap = 0.0
        for way in sorted(layout.trains.ways.values(), key=lambda way: -len(way.stays)):
            is_new_branch = True
            for before, section, after in zip(way.stays[::2], way.stays[1::2], way.stays[2::2]):
                if section.name in self.ends:
                    is_new_branch = True
                    continue
                if is_new_branch and (not self.stations or self.stations[-1][0] != before.name):
                    self.stations.append((before.name, top := top + gap))
                gap = max(sum(way.least[step] for step in section.steps) / 60, 1)
                self.ends[section.name] = {before.name: top, after.name: top + gap}
                is_new_branch = False
                self.stations.append((after.name, top := top + gap))

    def paths(self, way: Way, times: list[int]) -> Iterator[list[tuple[Point, int]]]:
        """Returns the trains' paths, each point with its event.

        A path breaks where the train goes on in another branch.
        """
        path: list[tuple[Point, int]] = []
        for before, section, after in zip(way.stays[::2], way.stays[1::2], way.stays[2::2]):
            low = self.ends[section.name][before.name]
            high = self.ends[section.name][after.name]
            steps = section.steps
            if path and path[-1][0][1] != low:
                yield path
                path = []
            heights = [low, *(low + (high - low) * n / len(steps) for n in range(len(steps))), high, high]
            path += [((times[event] / 60, y), event) for event, y in enumerate(heights, steps.start - 1)]
        yield from [path] if path else ()


def _minute(instance: Instance, given: float | str) -> float:
    return Times(instance).moment(given) if isinstance(given, str) else given


def _window(layout: Layout, times: list[list[int]], start: float | str | None, end: float | str | None) -> Point:
    """Returns the times to show, which for a long day are by default those of the part that has changed.

    Works at a time without trains are no such part.
    """
    pairs = [(a / 60, b / 60) for way, own in zip(layout.ways, times) for a, b in zip(way.planned, own)]
    whole = [time / 60 for way in layout.trains.ways.values() for time in (way.planned[0], way.planned[-1])]
    low = min([*whole, *map(min, pairs)])
    high = max([*whole, *map(max, pairs)])
    changed = [time for pair in pairs if pair[1] > pair[0] for time in pair]
    for train, first, last in handouts.gaps(layout):
        changed += layout.trains.calls[train][first].departure, layout.trains.calls[train][last].arrival
    for closure in layout.instance.closures:
        if closure.start < high and closure.end > low:
            changed += closure.start, closure.end
    if changed and high - low > _LONG_DAY:
        low = max(low, min(changed) - _MARGIN)
        high = min(high, max(changed) + _MARGIN)
    low = low - 3 if start is None else _minute(layout.instance, start)
    high = max(high, low) + 3 if end is None else _minute(layout.instance, end)
    require(low < high, "the picture's start must come before its end")
    return low, high


def _draw_closures(instance: Instance, heights: _Heights, ax: Axes) -> None:
    sections = sections_by_ends(instance)
    thin = max((y for _, y in heights.stations), default=1) / 70
    for closure in instance.closures:
        section = sections.get((closure.origin or "", closure.destination or ""))
        spans = [(y - thin, y + thin) for name, y in heights.stations if name == closure.station]
        spans += [sorted(heights.ends[section.name].values())] if section and section.name in heights.ends else []  # type: ignore[list-item]
        about = {"closed": section.name if section else closure.station, "track": closure.track or "all"}
        about |= {"from": instance.at(60 * closure.start), "to": instance.at(60 * closure.end)}
        for low, high in spans:
            drawing.bars(ax, [((low + high) / 2, closure.start, closure.end)], high - low, [about], zorder=1, **_CLOSED)


def _draw_gaps(layout: Layout, plan: Plan, heights: _Heights, ax: Axes) -> list[tuple[str, dict[str, Any]]]:
    """Draws the planned paths that are cancelled, and the sets that turn short. Returns their entries in the key."""
    gaps = [cut(layout.trains.ways[train], first, last) for train, first, last in handouts.gaps(layout)]
    paths = [(way.train.name, [point for point, _ in path]) for way in gaps for path in heights.paths(way, way.planned)]
    about = [{"train": name, "path": "cancelled"} for name, _ in paths]
    drawing.lines(ax, [path for _, path in paths], about, **_CANCELLED)
    ways = dict(zip(layout.circulation.parts, zip(layout.ways, plan.times)))
    turns = [each for each in layout.circulation.handovers if each.taker.first]
    ends = [(list(heights.paths(*ways[each.giver]))[-1][-2][0], ways[each.taker][1][1] / 60) for each in turns]
    about = [{"train": each.giver.train, "turns into": each.taker.train} for each in turns]
    drawing.lines(ax, [[arrival, (departure, arrival[1])] for arrival, departure in ends], about, **_TURN)
    return [("cancelled", _CANCELLED)] * bool(gaps) + [("short turn", _TURN)] * bool(turns)


def draw(
    instance: Instance, rows: list[Row], ax: Axes, start: float | str | None = None, end: float | str | None = None
) -> None:
    layout, plan, _ = Facts(instance).view(rows)
    heights = _Heights(layout)
    low, high = _window(layout, plan.times, start, end)
    ends = {(wait.train, wait.end) for wait in changes.waits(layout, plan)}
    planned = []
    waits = []
    labels = []
    inset = (high - low) / 100
    groups: dict[bool, tuple[list[Any], list[Any]]] = {False: ([], []), True: ([], [])}
    for way, times, own_tracks in zip(layout.ways, *plan):
        is_changed = any(time > due for time, due in zip(times[1:], way.planned[1:]))
        name = way.train.name
        planned += [(name, [point for point, _ in path]) for path in heights.paths(way, way.planned) if is_changed]
        for path in heights.paths(way, times):
            steps = [(min(event, len(way.places) - 1), event) for _, event in path]
            about = [
                {
                    "train": way.train.name,
                    "place": way.places[step],
                    "track": own_tracks[step],
                    "time": instance.at(times[event]),
                }
                | {"min late": max(times[event] - way.planned[event], 0) / 60}
                for step, event in steps
            ]
            groups[is_changed][0].append([point for point, _ in path])
            groups[is_changed][1].append(about)
            waits += [(name, [a, b]) for (a, _), (b, event) in pairwise(path) if a < b and (name, times[event]) in ends]
            labels += [(name, point, is_changed) for point, _ in path if low + inset < point[0] < high][:1]
    _draw_closures(instance, heights, ax)
    drawing.lines(ax, [path for _, path in planned], [{"train": n, "path": "planned"} for n, _ in planned], **_PLANNED)
    waited = [{"train": name, "waits, min": b[0] - a[0]} for name, (a, b) in waits]
    drawing.lines(ax, [path for _, path in waits], waited, **_WAIT)
    for is_changed, (paths, about) in groups.items():
        drawing.lines(ax, paths, about, **_CHANGED if is_changed else _ON_TIME)
    key = [("as planned", _ON_TIME), ("later", _CHANGED), ("its planned path", _PLANNED), ("wait", _WAIT)]
    key += _draw_gaps(layout, plan, heights, ax)
    key += [("closure", _CLOSED)] if instance.closures else []
    if instance.now is not None:
        ax.plot([instance.now] * 2, ax.get_ylim(), scaley=False, **_NOW)
        key.append(("now", _NOW))
    drawing.label_rows(ax, [name for name, _ in heights.stations], [y for _, y in heights.stations])
    ax.grid(color="0.92")
    ax.set(xlim=(low, high), axisbelow=True)
    drawing.time_axis(ax, instance.timeline)
    drawing.legend(ax, key)
    labels.sort(key=lambda label: not label[2])
    drawing.label_points(ax, [drawing.Label(name, point, [(0, 1)], name) for name, point, _ in labels])
