"""The time-distance graph, with meets and waits marked."""

from itertools import combinations
from typing import Any

from jaxrail.problems.common import drawing
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.dispatch.instance import Instance, Row, ways

_MEET: dict[str, Any] = {"color": "#c0392b", "marker": "o", "markersize": 6, "linestyle": "", "fillstyle": "none"}
_WAIT: dict[str, Any] = drawing.WAIT_LINE | {"linewidth": 5}


def draw(instance: Instance, rows: list[Row], ax: Axes) -> None:
    measured = all(place.km is not None for place in instance.places)
    height = {place.name: (place.km or 0) if measured else number for number, place in enumerate(instance.places)}
    up, runs = {name: way.step > 0 for name, way in ways(instance).items()}, grouped(rows, "train")
    waits = [
        [(row.arrive, height[row.place]), (row.depart, height[row.place])] for row in rows if row.depart > row.arrive
    ]
    paths = [[(time, height[row.place]) for row in run for time in (row.arrive, row.depart)] for run in runs.values()]
    drawing.lines(ax, waits, **_WAIT)
    about = [[row for row in run for _ in range(2)] for run in runs.values()]
    drawing.lines(ax, paths, about, color=[drawing.colour(not up[name]) for name in runs], linewidth=1.3)
    meets = [
        (max(a.arrive, b.arrive), height[place])
        for place, calls in grouped(rows, "place").items()
        for a, b in combinations(calls, 2)
        if up[a.train] != up[b.train] and max(a.arrive, b.arrive) <= min(a.depart, b.depart)
    ]
    ax.plot([time for time, _ in meets], [y for _, y in meets], **_MEET)
    for name, path in list(zip(runs, paths))[: drawing.MOST_LABELS]:
        offset = (0, -10 if up[name] else 4)
        ax.annotate(drawing.literal(name), path[1], offset, textcoords="offset points", fontsize=7, ha="center")
    drawing.label_rows(ax, list(height), list(height.values()))
    ax.grid(axis="y", color="0.9")
    ax.set(xlabel="minutes", axisbelow=True)
    ends = instance.places[-1].name, instance.places[0].name
    key = [(f"towards {end}", {"color": drawing.colour(number)}) for number, end in enumerate(ends)]
    drawing.legend(ax, [*key, ("wait", _WAIT), ("meet", _MEET)])
