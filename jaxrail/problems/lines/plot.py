"""The time-distance graph of one route, the line plan on a map, and the passengers aboard."""

from collections import Counter, defaultdict
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from jaxrail.core.errors import unknown
from jaxrail.problems.common import drawing
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.lines.geography import coordinates
from jaxrail.problems.lines.instance import Instance, Row, legs_by_route
from jaxrail.problems.lines.journeys import Journeys

_SAME_WAY: dict[str, Any] = {"color": "0.45", "linewidth": 0.9}
_OTHER_WAY: dict[str, Any] = {"color": "0.7", "linewidth": 0.9, "linestyle": "--"}
_CHOSEN: dict[str, Any] = {"color": "#1f77b4", "linewidth": 2}
_SINGLE_TRACK: dict[str, Any] = {"facecolors": "#fdf0d5"}


def draw(instance: Instance, rows: list[Row], ax: Axes, route: str | None = None) -> None:
    """`route` is by default the one whose trains pass the most stations."""
    paths, cycle = legs_by_route(instance), instance.cycle
    route = route or max(paths, key=Counter(row.route for row in rows).__getitem__)
    if route not in paths:
        raise unknown("route", route, paths)
    legs = paths[route]
    height = dict(zip((leg.station.name for leg in legs), accumulate((leg.minutes for leg in legs), initial=0)))
    longest = max((row.depart for row in rows), default=0)
    end = cycle * max(2, int(max(height.values()) // cycle) + 2)

    groups: list[list] = [[], [], []]
    for run in grouped(rows, "train").values():
        for a, b in pairwise(run):
            if a.station in height and b.station in height:
                low, high = height[a.station], height[b.station]
                groups[2 if a.route == route else int(high > low)] += [
                    (
                        [(a.arrive + t, low), (a.depart + t, low), (b.arrive + t, high), (b.depart + t, high)],
                        [a, a, b, b],
                    )
                    for t in range(-cycle * int(longest // cycle + 1), end + cycle, cycle)
                ]
    entered_from = defaultdict(set)
    for station, blocks in (leg for path in paths.values() for leg in path):
        for block in blocks:
            entered_from[block.name].add(station.name)
    for leg, following in pairwise(legs):
        if any(following.station.name in entered_from[block.name] for block in leg.blocks):
            low, high = height[leg.station.name], height[following.station.name]
            ax.axhspan(low, high, color=_SINGLE_TRACK["facecolors"], zorder=0)
    for group, style in zip(groups, (_OTHER_WAY, _SAME_WAY, _CHOSEN)):
        drawing.lines(ax, [path for path, _ in group], [about for _, about in group], **style)
    served = [leg.station.name for leg in legs if leg.station.passenger]
    drawing.label_rows(ax, served, [height[name] for name in served])
    ax.grid(axis="y", color="0.92")
    ax.set(xlabel="minutes", xlim=(0, end), axisbelow=True)
    key = [
        (route, _CHOSEN),
        ("others, same way", _SAME_WAY),
        ("other way", _OTHER_WAY),
        ("single track", _SINGLE_TRACK),
    ]
    drawing.legend(ax, key)


def draw_map(instance: Instance, rows: list[Row], ax: Axes) -> None:
    stations = {station.name: station for station in instance.stations if station.passenger}
    lat, lon = coordinates(instance).T
    east = lon * np.cos(np.radians(np.nanmean(lat)))
    place = dict(zip((station.name for station in instance.stations), np.transpose([east, lat])))
    spread = np.ptp([place[name] for name in stations], axis=0)
    ways = {
        name: [leg.station.name for leg in legs if leg.station.passenger]
        for name, legs in legs_by_route(instance).items()
    }
    drawing.lines(ax, [[place[name] for name in way] for way in ways.values()], color="0.88", linewidth=1)

    # Both directions of a line share a colour; lines on one hop lie side by side.
    trains: dict[tuple[str, ...], Counter[str]] = defaultdict(Counter)
    for run in grouped(rows, "train").values():
        way = ways[run[0].route]
        trains[tuple(min(way, way[::-1]))][run[0].route] += 1
    sharing = defaultdict(list)
    for line in trains:
        for hop in pairwise(line):
            sharing[frozenset(hop)].append(line)
    key = []
    for number, (line, count) in enumerate(trains.items()):
        hops = []
        for a, b in map(sorted, pairwise(line)):
            beside, along = sharing[frozenset((a, b))], place[b] - place[a]
            across = np.array([-along[1], along[0]]) * np.sign(along[np.argmax(spread)]) / (np.linalg.norm(along) or 1)
            shift = across * 0.006 * spread.max() * (beside.index(line) - (len(beside) - 1) / 2)
            hops.append([place[a] + shift, place[b] + shift])
        style = {"color": drawing.colour(number), "linewidth": min(0.8 + 0.4 * count.total(), 3)}
        drawing.lines(ax, hops, [{f"trains of {route}": n for route, n in count.items()}] * len(hops), **style)
        key.append((", ".join(f"{route} ({n})" for route, n in count.items()), style))

    called = {r.station for r in rows if r.station in stations and stations[r.station].is_stop(r)}
    colours = ["white" if name in called else "#c0392b" for name in stations]
    x, y = np.array([place[name] for name in stations]).T
    dots = ax.scatter(x, y, s=14, c=colours, edgecolors="0.2", linewidths=0.6, zorder=3)
    drawing.DETAILS[dots] = [{"station": name} for name in stations]
    labelled: list[np.ndarray] = []
    for name in dict.fromkeys([*(line[end] for line in trains for end in (0, -1)), *stations]):
        if all((np.abs(place[name] - other) > spread.max() * np.array([0.14, 0.022])).any() for other in labelled):
            labelled.append(place[name])
            ax.annotate(drawing.literal(name), tuple(place[name]), (6, 2), textcoords="offset points", fontsize=7)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    unserved = {"color": "#c0392b", "marker": "o", "linestyle": "", "markersize": 4}
    drawing.legend(
        ax, key[:30] + ([("unserved station", unserved)] if len(called) < len(stations) else []), beside=True
    )


def draw_loads(instance: Instance, rows: list[Row], ax: Axes) -> None:
    """Each train from stop to stop, darker where it is fuller."""
    from matplotlib import colormaps

    loads, shade = Journeys(instance, rows).loads(), colormaps["YlOrRd"]
    first = {train: (number, run[0].depart) for number, (train, run) in enumerate(grouped(rows, "train").items())}
    most = max((load.passengers for load in loads), default=0) or 1
    spans = [(first[a.train][0], a.depart - first[a.train][1], b.arrive - first[a.train][1]) for a, b, _ in loads]
    about = [{"train": a.train, "from": a.station, "to": b.station, "aboard": round(count)} for a, b, count in loads]
    drawing.bars(ax, spans, about=about, facecolors=[shade(0.1 + 0.9 * load.passengers / most) for load in loads])
    drawing.label_rows(ax, list(first))
    ax.set(xlabel="minutes from the train's start", ylim=(max(len(first), 1) - 0.5, -0.5))
    steps = (0, 0.25, 0.5, 0.75, 1)
    drawing.legend(ax, [(f"{share * most:.0f} aboard", {"facecolors": shade(0.1 + 0.9 * share)}) for share in steps])
