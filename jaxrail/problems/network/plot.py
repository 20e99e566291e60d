"""Resources over time, with waits and costly delays marked."""

from collections import defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrail.problems import drawing
from jaxrail.problems.checking import grouped
from jaxrail.problems.network.check import reached_terms
from jaxrail.problems.network.instance import Instance, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LATE: dict[str, Any] = {"color": "#c0392b", "marker": "x", "linestyle": "", "markersize": 7}


def _along_the_line(instance: Instance) -> list[str]:
    """Resources that follow each other lie near each other: a spectral order of each connected part."""
    from scipy.sparse import coo_array, csgraph

    names = list(dict.fromkeys(usage.resource for train in instance.trains for o in train for usage in o.resources))
    number = {name: index for index, name in enumerate(names)}
    links = [
        (number[a.resource], number[b.resource])
        for train in instance.trains
        for operation in train
        for successor in operation.successors
        for a in operation.resources
        for b in train[successor].resources
    ]
    if not links or len(names) > 2000:
        return names
    graph = coo_array((np.ones(len(links)), np.transpose(links)), (len(names),) * 2).toarray()
    graph, order = np.sign(graph + graph.T), []
    count, part = csgraph.connected_components(graph)
    for members in (np.flatnonzero(part == label) for label in range(count)):
        vectors = np.linalg.eigh(csgraph.laplacian(graph[np.ix_(members, members)]))[1]
        order += members[np.argsort(vectors[:, min(1, len(members) - 1)].round(9), kind="stable")].tolist()
    return [names[index] for index in order]


def draw(instance: Instance, rows: list[Row], ax: "Axes") -> None:
    used = {usage.resource for row in rows for usage in instance.trains[row.train][row.operation].resources}
    height = {name: y for y, name in enumerate(name for name in _along_the_line(instance) if name in used)}
    held, colours, waits, last_seen = [], [], [], {}
    for run in grouped(rows, "train").values():
        operations = instance.trains[run[0].train]
        for row, following in pairwise(run):
            operation = operations[row.operation]
            ready = max(row.time + operation.min_duration, operations[following.operation].start_lb)
            for y in (height[usage.resource] for usage in operation.resources):
                held.append((y, row.time, following.time))
                colours.append(drawing.colour(row.train))
                waits += [(y, ready, following.time)] * (following.time > ready)
                last_seen[row.train, row.operation] = last_seen[row.train, following.operation] = last_seen[
                    row.train, -1
                ] = y
    drawing.bars(ax, held, facecolors=colours, edgecolors=colours, linewidths=0.6)
    drawing.bars(ax, waits, height=0.5, **drawing.WAITING)
    costs: dict[tuple[int, int], int] = defaultdict(int)
    for term, time in reached_terms(instance, rows):
        costs[time, last_seen.get((term.train, term.operation), last_seen.get((term.train, -1), 0))] += term.cost(time)
    late = [point for point, cost in costs.items() if cost]
    ax.plot([time for time, _ in late], [y for _, y in late], **_LATE)
    for point in late[: drawing.MOST_LABELS]:
        ax.annotate(f"+{costs[point]}", point, (5, -3), textcoords="offset points", fontsize=7, color=_LATE["color"])
    drawing.label_rows(ax, list(height))
    ax.set(xlabel="seconds", ylabel="resource")
    trains = [(f"train {number}", {"facecolors": drawing.colour(number)}) for number in range(len(instance.trains))]
    drawing.legend(ax, [*trains * (len(trains) <= 12), ("waiting", drawing.WAITING), ("late, and its cost", _LATE)])
