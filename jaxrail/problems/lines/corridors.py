"""Finds the corridors that a planner looks along, and the timetable of each: stations by trains."""

from collections import Counter
from itertools import accumulate
from typing import Any

from jaxrail.core.errors import unknown
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.lines.instance import Instance, Leg, Row, legs_by_route

_PASSES = "|"


def legs_of(instance: Instance, route: str) -> list[Leg]:
    if route not in (paths := legs_by_route(instance)):
        raise unknown("route", route, paths)
    return paths[route]


def heights(legs: list[Leg]) -> dict[str, int]:
    """Returns each station's minutes of running from the first."""
    return dict(zip((leg.station.name for leg in legs), accumulate((leg.minutes for leg in legs), initial=0)))


def corridors(instance: Instance, rows: list[Row]) -> list[str]:
    """Returns the routes whose stations are not all on another, in either direction.

    The one with the most trains is first.
    """
    ways = {route: frozenset(heights(legs)) for route, legs in legs_by_route(instance).items()}
    found: list[str] = []
    passing = Counter(row.station for row in rows)
    for route in sorted(ways, key=lambda route: -len(ways[route])):
        if not any(ways[route] <= ways[other] for other in found):
            found.append(route)
    return sorted(found, key=lambda route: -sum(passing[station] for station in ways[route]))


def name_of(instance: Instance, route: str) -> str:
    legs = legs_of(instance, route)
    first = legs[0].station.name
    last = legs[-1].station.name
    return route if first in route and last in route else f"{route}: {first} to {last}"


def timetable(instance: Instance, rows: list[Row], route: str, is_reversed: bool) -> list[dict[str, Any]]:
    """Returns a cycle's trains in one direction, in running order. Each has its departures, and its last arrival."""
    legs = legs_of(instance, route)
    at = instance.timeline.at
    columns = []
    stations = {leg.station.name: leg.station for leg in legs[:: -1 if is_reversed else 1] if leg.station.passenger}
    height = heights(legs)
    along = {name: abs(height[name] - height[next(iter(stations))]) for name in stations}
    for train, run in grouped(rows, "train").items():
        own = [row for row in run if row.station in stations]
        order = [list(stations).index(row.station) for row in own[:1] + own[-1:]]
        if len(own) > 1 and order[0] < order[1]:
            # When it would have left the corridor's first station, had it come from there.
            start = own[0].depart - along[own[0].station]
            shift = start - start % instance.cycle
            cells = {
                row.station: at((row.arrive if row is run[-1] else row.depart) - shift)
                if stations[row.station].is_stop(row)
                else _PASSES
                for row in own
            }
            columns.append((start - shift, train, cells))
    columns.sort(key=lambda column: column[:2])
    return [{"": name} | {train: cells.get(name) for _, train, cells in columns} for name in stations if columns]
