"""Draws the time-distance graph, with meets and waits marked."""

from typing import Any

from jaxrail.problems.common import drawing
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.dispatch import tables
from jaxrail.problems.dispatch.instance import Instance, Row, ways

_MEET: dict[str, Any] = {"color": "#c0392b", "marker": "o", "markersize": 6, "linestyle": "", "fillstyle": "none"}
_WAIT: dict[str, Any] = drawing.WAIT_LINE | {"linewidth": 5}


def draw(instance: Instance, rows: list[Row], ax: Axes) -> None:
    measured = all(place.km is not None for place in instance.places)
    height = {place.name: (place.km or 0) if measured else number for number, place in enumerate(instance.places)}
    up = {name: way.step > 0 for name, way in ways(instance).items()}
    runs = grouped(rows, "train")
    timeline = instance.timeline
    waits = [row for row in rows if row.depart > row.arrive]

    def path(calls: list[Row]) -> list[tuple[float, float]]:
        return [(time, height[row.place]) for row in calls for time in (row.arrive, row.depart)]

    def record(row: Row) -> dict[str, Any]:
        return drawing.timed(row, timeline, "arrive", "depart") | {"waits, min": row.depart - row.arrive}

    drawing.lines(ax, [path([row]) for row in waits], list(map(record, waits)), **_WAIT)
    ends = (instance.places[-1].name, instance.places[0].name)
    key = []
    for number, end in enumerate(ends):
        own = [run for name, run in runs.items() if up[name] != number]
        label = f"towards {end}"
        about = [[each for each in map(record, run) for _ in range(2)] for run in own]
        drawing.lines(ax, list(map(path, own)), about, color=drawing.colour(number), linewidth=1.3, label=label)
        key.append((label, {"color": drawing.colour(number)}))
    meets = [meet for meet in tables.meets(instance, rows) if not meet.is_overtaking]
    points = [(meet.time, height[meet.waiting.place]) for meet in meets]
    drawing.marks(ax, points, [tables.meet_record(instance, meet) for meet in meets], **_MEET)
    drawing.label_rows(ax, list(height), list(height.values()))
    ax.grid(axis="y", color="0.9")
    ax.set(axisbelow=True)
    drawing.time_axis(ax, timeline)
    drawing.legend(ax, [*key, ("wait", _WAIT), ("meet", _MEET)])
    labels = [drawing.Label(name, path(run)[1], [(0, -1 if up[name] else 1)], name) for name, run in runs.items()]
    drawing.label_points(ax, labels)
