"""Draws the time-distance graph of one route, the line plan on a map, and the passengers aboard."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from jaxrail.problems.common import drawing
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.lines import corridors
from jaxrail.problems.lines.geography import coordinates
from jaxrail.problems.lines.instance import Instance, Leg, Row, legs_by_route
from jaxrail.problems.lines.journeys import Journeys

_CHOSEN = 2.2  # line widths
_OTHERS = 1.3  # line widths
_SINGLE_TRACK: dict[str, Any] = {"facecolors": "#fdf0d5"}


def _shade_single_track(instance: Instance, legs: list[Leg], ax: Axes) -> list[tuple[str, dict[str, Any]]]:
    """Gives its entry in the legend."""
    entered_from = defaultdict(set)
    height = corridors.heights(legs)
    for station, blocks in (leg for path in legs_by_route(instance).values() for leg in path):
        for block in blocks:
            entered_from[block.name].add(station.name)
    single = [(a, b) for a, b in pairwise(legs) if any(b.station.name in entered_from[x.name] for x in a.blocks)]
    for a, b in single:
        ax.axhspan(height[a.station.name], height[b.station.name], color=_SINGLE_TRACK["facecolors"], zorder=0)
    return [("single track", _SINGLE_TRACK)] if single else []


def draw(instance: Instance, rows: list[Row], ax: Axes, route: str | None = None) -> None:
    """Draws two cycles along `route`, by default the busiest corridor.

    The axes depend on that alone, not on the trains.
    """
    route = route or corridors.corridors(instance, rows)[0]
    legs = corridors.legs_of(instance, route)
    cycle = instance.cycle
    timeline = instance.timeline
    height = corridors.heights(legs)
    key = []

    def hop(a: Row, b: Row, shift: int) -> tuple[list[Any], list[Any]]:
        path = [(time + shift, height[row.station]) for row in (a, b) for time in (row.arrive, row.depart)]
        first, second = (
            {"train": row.train, "station": row.station}
            | {"arrive": timeline.at(row.arrive + shift), "depart": timeline.at(row.depart + shift)}
            for row in (a, b)
        )
        return path, [first, first, second, second]

    order = {name: number for number, name in enumerate(height)}
    groups: defaultdict[Any, list[Any]] = defaultdict(list)
    for run in grouped(rows, "train").values():
        width = _CHOSEN if {row.station for row in run} == height.keys() else _OTHERS
        for a, b in pairwise(run):
            if a.station in height and b.station in height:
                shifts = range(-cycle * int(b.depart // cycle), 2 * cycle - int(a.arrive), cycle)
                groups[order[b.station] < order[a.station], width] += [hop(a, b, shift) for shift in shifts]
    for is_back, end in enumerate((legs[-1], legs[0])):
        label = f"towards {end.station.name}"
        colour = drawing.colour(is_back)
        for width in (_OTHERS, _CHOSEN):
            paths, about = ([each[part] for each in groups[bool(is_back), width]] for part in (0, 1))
            drawing.lines(ax, paths, about, color=colour, linewidth=width, label=label)
        key.append((label, {"color": colour, "linewidth": _CHOSEN}))
    key.append(("thin: on only a part of this way, or beyond it", {"color": "0.4", "linewidth": _OTHERS}))
    key += _shade_single_track(instance, legs, ax)
    served = [leg.station.name for leg in legs if leg.station.passenger]
    top = max(*height.values(), 1)
    drawing.label_rows(ax, served, [height[name] for name in served])
    ax.grid(axis="y", color="0.92")
    ax.set(xlim=(0, 2 * cycle), ylim=(-0.02 * top, 1.02 * top), axisbelow=True)
    drawing.time_axis(ax, timeline)
    ax.set_xlabel(f"{ax.get_xlabel() or 'time of day'}; the timetable repeats every {cycle} minutes")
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
            beside = sharing[frozenset((a, b))]
            along = place[b] - place[a]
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
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    unserved = {"color": "#c0392b", "marker": "o", "linestyle": "", "markersize": 4}
    drawing.legend(
        ax, key[:30] + ([("unserved station", unserved)] if len(called) < len(stations) else []), beside=True
    )
    ax.margins(0.08)
    ends_first = dict.fromkeys([*(line[end] for line in trains for end in (0, -1)), *stations])
    drawing.label_points(ax, [drawing.Label(name, (place[name][0], place[name][1])) for name in ends_first])


def draw_loads(instance: Instance, rows: list[Row], ax: Axes) -> None:
    """Draws each train from stop to stop, darker where it is fuller."""
    from matplotlib import colormaps

    loads = Journeys(instance, rows).loads()
    shade = colormaps["YlOrRd"]
    first = {train: (number, run[0].depart) for number, (train, run) in enumerate(grouped(rows, "train").items())}
    most = max((load.passengers for load in loads), default=0) or 1
    spans = [(first[a.train][0], a.depart - first[a.train][1], b.arrive - first[a.train][1]) for a, b, _ in loads]
    about = [{"train": a.train, "from": a.station, "to": b.station, "aboard": round(count)} for a, b, count in loads]
    drawing.bars(ax, spans, about=about, facecolors=[shade(0.1 + 0.9 * load.passengers / most) for load in loads])
    drawing.label_rows(ax, list(first))
    ax.set(xlabel="minutes from the train's start", ylim=(max(len(first), 1) - 0.5, -0.5))
    steps = (0, 0.25, 0.5, 0.75, 1)
    drawing.legend(ax, [(f"{share * most:.0f} aboard", {"facecolors": shade(0.1 + 0.9 * share)}) for share in steps])
