"""Defines the lines instance file, its checks and its lower bound."""

from collections import Counter
from itertools import pairwise
from typing import Annotated, ClassVar, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from jaxrail.core.errors import located, require
from jaxrail.core.timeline import MIDNIGHT, Timeline
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import (
    Amount,
    Count,
    Name,
    NonEmpty,
    PositiveAmount,
    PositiveCount,
    at_most,
    index_names,
)

MOST_STATIONS = 2_000
MOST_BLOCKS = 20_000
MOST_ROUTES = 2_000
MOST_STATIONS_ON_ROUTE = 1_000

Minutes = Annotated[int, Meta(ge=0, le=100_000)]
PositiveMinutes = Annotated[int, Meta(ge=1, le=100_000)]


class Station(schema.Record):
    name: Name
    passenger: bool = True
    capacity: Count = 2
    dwell: PositiveMinutes = 1
    headway: Minutes = 1
    transfer: Minutes = 4
    lat: Annotated[float, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, Meta(ge=-180, le=180)] | None = None
    min_stops: Count = 0

    units: ClassVar = {"dwell": "min", "headway": "min", "transfer": "min"}

    def is_stop(self, row: "Row") -> bool:
        """Says whether passengers can board and alight at this call."""
        return self.passenger and row.depart - row.arrive >= self.dwell


class Block(schema.Record):
    name: Name
    minutes: Minutes
    headway: PositiveMinutes = 1
    utilisation: Amount | None = None

    units: ClassVar = {"minutes": "min", "headway": "min", "utilisation": "min"}


class Route(schema.Record):
    name: Name
    priority: schema.Number
    frequency: Count
    path: list[Name]
    min_frequency: Count = 0
    seats: Count | None = None
    route_type: Count = 2  # as GTFS numbers the modes; only an exported feed uses it


class Demand(schema.Record):
    origin: Name = msgspec.field(name="from")
    destination: Name = msgspec.field(name="to")
    passengers: Amount | list[Amount]


class Feed(schema.Record):
    """What a GTFS feed of the timetable needs to say."""

    agency: str | None = None
    url: str = "https://example.org"
    timezone: str = "Etc/UTC"
    date: str | None = None
    first_minute: Minutes = 300

    units: ClassVar = {"first_minute": "min"}


class Fleet(schema.Record):
    sets: Count | None = None
    turnaround: Minutes = 0

    units: ClassVar = {"turnaround": "min"}


class Seats(schema.Record):
    train: Count
    peak: PositiveAmount = 1
    crowding: Amount = 1


class Instance(schema.Header, kw_only=True):
    cycle: Annotated[int, Meta(ge=1, le=10_080)]
    cycles: PositiveCount
    weight: Amount
    unserved: Minutes = 360
    feed: Feed | None = None
    fleet: Fleet | None = None
    seats: Seats | None = None
    max_train_minutes: Count | None = None
    stations: Annotated[list[Station], NonEmpty]
    blocks: list[Block]
    routes: Annotated[list[Route], NonEmpty]
    demand: list[Demand]

    units: ClassVar = {"cycle": "min", "unserved": "min", "max_train_minutes": "min"}

    @property
    def timeline(self) -> Timeline:
        """With a feed, the cycle is shown as the day's first."""
        return Timeline(MIDNIGHT, first=self.feed.first_minute) if self.feed else Timeline()


class Row(schema.Row):
    train: str
    route: str
    station: str
    arrive: schema.Number
    depart: schema.Number

    units: ClassVar = {"arrive": "min", "depart": "min"}


class Leg(NamedTuple):
    """A station of a path, and the blocks from there to the next."""

    station: Station
    blocks: list[Block]

    @property
    def minutes(self) -> int:
        return sum(block.minutes for block in self.blocks)


def legs_by_route(instance: Instance) -> dict[str, list[Leg]]:
    elements: dict[str, Station | Block] = {item.name: item for item in [*instance.stations, *instance.blocks]}  # type: ignore[attr-defined, misc]
    return {route.name: _legs(route, elements) for route in instance.routes}


def _legs(route: Route, elements: dict[str, Station | Block]) -> list[Leg]:
    with located(f"route {route.name!r}"):
        for name, count in Counter(route.path).items():
            require(name in elements, f"its path names {name!r}, which is neither a station nor a block")
            require(count == 1, f"its path visits {name!r} twice")
        require(len(route.path) > 1, "its path needs two stations and a block between them")
        for name in (route.path[0], route.path[-1]):
            is_terminal = getattr(elements[name], "passenger", False)
            require(is_terminal, f"its path must start and end at a passenger station, not at {name!r}")
        legs: list[Leg] = []
        for element in map(elements.__getitem__, route.path):
            if isinstance(element, Block):
                legs[-1].blocks.append(element)
                continue
            if legs:
                require(legs[-1].blocks, f"no block lies between {legs[-1].station.name!r} and {element.name!r}")
            legs.append(Leg(element, []))
        at_most("minutes of running", sum(leg.minutes for leg in legs), 1_000_000)
        at_most("stations", len(legs), MOST_STATIONS_ON_ROUTE)
        return legs


def daily_demand(instance: Instance) -> dict[tuple[str, str], float]:
    """Returns passengers a day for each pair of different stations; repeated pairs add up."""
    total: dict[tuple[str, str], float] = {}
    for demand in instance.demand:
        count = sum(demand.passengers) if isinstance(demand.passengers, list) else demand.passengers
        if count and demand.origin != demand.destination:
            total[demand.origin, demand.destination] = total.get((demand.origin, demand.destination), 0) + count
    return total


def seats_by_route(instance: Instance, seats: Seats) -> dict[str, int]:
    return {route.name: seats.train if route.seats is None else route.seats for route in instance.routes}


def validate(instance: Instance) -> dict[str, list[Leg]]:
    at_most("stations", len(instance.stations), MOST_STATIONS)
    at_most("blocks", len(instance.blocks), MOST_BLOCKS)
    at_most("routes", len(instance.routes), MOST_ROUTES)
    at_most("trains (the sum of all frequencies)", sum(route.frequency for route in instance.routes), 10_000)
    require(any(route.frequency for route in instance.routes), "routes: every frequency is 0")
    stations = index_names("stations", instance.stations)
    index_names("stations and blocks", [*instance.stations, *instance.blocks])
    index_names("routes", instance.routes)
    for number, station in enumerate(instance.stations):
        require(station.passenger or not station.min_stops, f"stations[{number}]: only a passenger station has stops")
    for number, route in enumerate(instance.routes):
        with located(f"routes[{number}]"):
            require(
                route.min_frequency <= route.frequency, f"its min_frequency is above its frequency of {route.frequency}"
            )
            require(instance.seats or route.seats is None, "it has seats, so the instance needs `seats` for the others")
    for number, demand in enumerate(instance.demand):
        for name in (demand.origin, demand.destination):
            require(name in stations, f"demand[{number}]: there is no station {name!r}")
        if isinstance(demand.passengers, list):
            figures = len(demand.passengers)
            require(figures == instance.cycles, f"demand[{number}]: {figures} figures for {instance.cycles} cycles")
    return legs_by_route(instance)


def shortest_rides(instance: Instance, directed: bool = True) -> np.ndarray:
    """Returns minutes from each station to each, along the routes, without any stop."""
    from scipy.sparse import csgraph  # slow to import, and `check` does not need it

    number = index_names("stations", instance.stations)
    minutes = np.full((len(number), len(number)), np.inf)
    for legs in legs_by_route(instance).values():
        for leg, following in pairwise(legs):
            hop = number[leg.station.name], number[following.station.name]
            minutes[hop] = min(minutes[hop], leg.minutes)
    return csgraph.shortest_path(csgraph.csgraph_from_dense(minutes, null_value=np.inf), directed=directed)


def lower_bound(instance: Instance) -> float:
    """Returns the cost if trains were free, and every passenger took the shortest ride at once."""
    number = index_names("stations", instance.stations)
    rides = np.minimum(shortest_rides(instance), instance.unserved)
    return float(sum(count * rides[number[a], number[b]] for (a, b), count in daily_demand(instance).items()) / 60)
