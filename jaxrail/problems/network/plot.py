"""Draws resources over time, with waits and costly delays marked; and the delay of each train."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import InputError, require
from jaxrail.problems.common import drawing
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.network import tables
from jaxrail.problems.network.check import reached_terms
from jaxrail.problems.network.instance import Instance, Row, lone_costs, resource_numbers

_LATE: dict[str, Any] = {"color": "#c0392b", "marker": "x", "linestyle": "", "markersize": 7}
_CROWDED_WAITING: dict[str, Any] = {"facecolors": "black", "edgecolors": "black", "linewidths": 0.8}
_ALONE: dict[str, Any] = {"facecolors": "0.7"}
_BY_OTHERS: dict[str, Any] = {"facecolors": "#c0392b"}
_MOST_FIGURES = 15
_MOST_TRAINS = 40


def _along_the_line(instance: Instance) -> list[str]:
    """Resources that follow each other lie near each other: a spectral order of each connected part."""
    from scipy.sparse import coo_array, csgraph

    names = list(number := resource_numbers(instance))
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
    graph = np.sign(graph + graph.T)
    order = []
    count, part = csgraph.connected_components(graph)
    for members in (np.flatnonzero(part == label) for label in range(count)):
        vectors = np.linalg.eigh(csgraph.laplacian(graph[np.ix_(members, members)]))[1]
        order += members[np.argsort(vectors[:, min(1, len(members) - 1)].round(9), kind="stable")].tolist()
    return [names[index] for index in order]


def _chosen(instance: Instance, trains: str | int | Iterable[int] | None) -> set[int]:
    """Reads a choice from numbers, or from a text such as "3,7,10-15"."""
    last = len(instance.trains) - 1
    if trains is None:
        return set(range(last + 1))
    chosen: set[int] = set()
    for part in trains.split(",") if isinstance(trains, str) else trains if isinstance(trains, Iterable) else [trains]:
        first, dash, end = str(part).partition("-")
        low, high = (parse_number("a train", x.strip(), int, 0, last) for x in (first, end if dash else first))
        require(low <= high, f"the trains {part} are given backwards")
        chosen.update(range(low, high + 1))
    return chosen


def _window(start: float | str | None, end: float | str | None) -> tuple[float, float]:
    low = -math.inf if start is None else parse_number("start", start, float, 0, math.inf)
    high = math.inf if end is None else parse_number("end", end, float, 0, math.inf)
    require(low < high, "the picture's start must come before its end")
    return low, high


class _Hold(NamedTuple):
    train: int
    operation: int
    resource: str
    enter: int
    ready: int  # to leave
    leave: int
    record: dict[str, Any]


def _holds(instance: Instance, rows: list[Row]) -> Iterator[_Hold]:
    for stay in tables.stays(instance, rows):
        record = tables.record(instance, stay)
        for name in stay.resources:
            yield _Hold(stay.train, stay.operation, name, stay.enter, stay.ready, stay.leave, record)


def _mark_costs(
    instance: Instance, rows: list[Row], holds: list[_Hold], height: dict[str, int], ax: Axes
) -> list[drawing.Label]:
    """Marks each cost at the last resource that the train held by then. Gives labels for the most expensive."""
    by_train = grouped(holds, "train")
    costs: Counter[tuple[int, int, int]] = Counter()
    for term, time in reached_terms(instance, rows):
        held = [hold for hold in by_train.get(term.train, ()) if hold.operation <= term.operation]
        if held and term.cost(time) and time <= ax.get_xlim()[1]:
            costs[time, height[held[-1].resource], term.train] += term.cost(time)
    about = [{"train": train, "time": time, "cost": cost} for (time, _, train), cost in costs.items()]
    drawing.marks(ax, [(time, y) for time, y, _ in costs], about, **_LATE, scalex=False)
    return [
        drawing.Label(f"+{cost}", (time, y), [(1, 0)], train, _LATE["color"])
        for (time, y, train), cost in costs.most_common(_MOST_FIGURES)
    ]


def draw(
    instance: Instance,
    rows: list[Row],
    ax: Axes,
    start: float | str | None = None,
    end: float | str | None = None,
    trains: str | int | Iterable[int] | None = None,
) -> None:
    """Draws the resources over time. Only the resources that the chosen trains hold within the window get a row."""
    chosen = _chosen(instance, trains)
    low, high = _window(start, end)
    own = [hold for hold in _holds(instance, rows) if hold.train in chosen]
    holds = [hold for hold in own if hold.leave >= low and hold.enter <= high]
    if own and not holds:
        first = min(hold.enter for hold in own)
        last = max(hold.leave for hold in own)
        raise InputError(f"none of these trains holds a resource at these times; they run from {first} to {last}")
    used = {hold.resource for hold in holds}
    shown = grouped(holds, "train")
    height = {name: y for y, name in enumerate(name for name in _along_the_line(instance) if name in used)}
    colour = {train: drawing.colour(number) for number, train in enumerate(sorted(shown))}

    colours = [colour[hold.train] for hold in holds]
    is_crowded = len(height) > drawing.MOST_LABELS
    spans = [(height[hold.resource], hold.enter, hold.leave) for hold in holds]
    drawing.bars(
        ax, spans, about=[hold.record for hold in holds], facecolors=colours, edgecolors=colours, linewidths=0.6
    )
    if is_crowded:  # thin bars alone would not show who is who
        paths = [[(hold.enter, height[hold.resource]) for hold in run] for run in shown.values()]
        drawing.lines(
            ax,
            paths,
            [{"train": train} for train in shown],
            colors=[colour[train] for train in shown],
            linewidths=0.4,
            alpha=0.6,
        )
    waiting = _CROWDED_WAITING if is_crowded else drawing.WAITING
    waits = [hold for hold in holds if hold.leave > hold.ready]
    drawing.bars(
        ax,
        [(height[hold.resource], hold.ready, hold.leave) for hold in waits],
        0.5,
        [hold.record for hold in waits],
        **waiting,
    )
    ax.set_xlim(ax.get_xlim()[0] if start is None else low, ax.get_xlim()[1] if end is None else high)
    figures = _mark_costs(instance, rows, holds, height, ax)
    drawing.label_rows(ax, list(height), can_close_up=True)
    ax.set(ylabel="resource")
    drawing.time_axis(ax, instance.timeline)
    key = [(f"train {train}", {"facecolors": colour[train]}) for train in sorted(shown)]
    drawing.legend(ax, [*(key if len(key) <= 12 else []), ("waiting", waiting), ("late, and its cost", _LATE)])
    drawing.label_points(ax, figures)


def draw_delays(instance: Instance, rows: list[Row], ax: Axes, trains: str | int | Iterable[int] | None = None) -> None:
    """Draws the most expensive trains: what each would cost alone, and what the others add."""
    chosen = _chosen(instance, trains)
    alone = lone_costs(instance)
    costs: Counter[int] = Counter()
    late: Counter[int] = Counter()
    for term, time in reached_terms(instance, rows):
        if term.train in chosen and term.cost(time):
            costs[term.train] += term.cost(time)
            late[term.train] = max(late[term.train], time - term.threshold)
    shown = costs.most_common(_MOST_TRAINS)
    about = [{"train": train, "cost": cost, "alone": alone[train]} for train, cost in shown]
    drawing.bars(ax, [(y, 0, alone[train]) for y, (train, _) in enumerate(shown)], about=about, **_ALONE)
    drawing.bars(ax, [(y, alone[train], cost) for y, (train, cost) in enumerate(shown)], about=about, **_BY_OTHERS)
    drawing.label_rows(ax, [f"train {train}" for train, _ in shown])
    rest = costs.total() - sum(cost for _, cost in shown)
    others = f"; those not shown, {rest:,} together" if rest > 0 else ""
    note = f"{len(costs)} of {len(chosen)} trains have a cost{others}"
    ax.set(
        xlabel=f"cost, in weighted seconds ({note})",
        xlim=(0, 1.15 * max(costs.values(), default=1)),
        ylim=(max(len(shown), 8), -1),
    )
    drawing.legend(ax, [("even alone", _ALONE), ("added by other trains", _BY_OTHERS)])
    labels = [drawing.Label(f"{late[n]:,} s late", (cost, y), [(1, 0)], n) for y, (n, cost) in enumerate(shown)]
    drawing.label_points(ax, labels)
