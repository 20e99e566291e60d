"""Builds the arrays of the decoder from a lines instance."""

from collections import defaultdict
from itertools import accumulate
from typing import Any

import jax
import numpy as np

from jaxrail.problems.common.schema import at_most, index_names
from jaxrail.problems.common.sizes import shared
from jaxrail.problems.common.ticks import NEVER, padded, rounded_up
from jaxrail.problems.lines import holds
from jaxrail.problems.lines.crowding import Crowding
from jaxrail.problems.lines.fleet import RollingStock
from jaxrail.problems.lines.insertion import Railway
from jaxrail.problems.lines.instance import Block, Instance, Leg, Route, daily_demand, seats_by_route
from jaxrail.problems.lines.model import LinePlan
from jaxrail.problems.lines.paths import Paths
from jaxrail.problems.lines.routing import Passengers
from jaxrail.problems.lines.service import ServiceLimits

_COLUMN_MULTIPLE = 32  # whole vectors on a CPU, and whole warps on a GPU


def words(bits: Any) -> Any:
    """Packs the last axis, 32 bits to a word."""
    padding = [(0, 0)] * (bits.ndim - 1) + [(0, -bits.shape[-1] % 32)]
    return np.packbits(np.pad(bits, padding), axis=-1, bitorder="little").view("<u4")


def possible_trains(instance: Instance) -> list[Route]:
    """Returns the route of each gene, in order of insertion."""
    return [
        route for route in sorted(instance.routes, key=lambda route: route.priority) for _ in range(route.frequency)
    ]


def _most_trains(block: Block, cycle: int) -> int:
    allowed = cycle if block.utilisation is None else block.utilisation
    return min(cycle // (block.minutes + block.headway), int(allowed // block.minutes) if block.minutes else cycle)


def _most_links(instance: Instance, paths: dict[str, list[Leg]]) -> int:
    """Returns the most links that a timetable can have.

    No more trains leave a station than want to, or than fit the block that they leave by.
    """
    wanted: dict[tuple[str, str, int], int] = defaultdict(int)
    for route in instance.routes:
        for station, blocks in paths[route.name][:-1]:
            fit = _most_trains(blocks[0], instance.cycle)
            wanted[station.name, blocks[0].name, fit] += route.frequency if station.passenger else 0
    return sum(min(count, fit) for (*_, fit), count in wanted.items())


def _railway(instance: Instance, paths: dict[str, list[Leg]], trains: list[Route], columns: dict[str, int]) -> Railway:
    cycle = instance.cycle
    legs = [leg for path in paths.values() for leg in path]
    stations = index_names("stations", instance.stations)
    blocks = index_names("blocks", instance.blocks)
    first = dict(zip(paths, accumulate(map(len, paths.values()), initial=0)))
    widest = shared("blocks of a leg", max(len(leg.blocks) for leg in legs))
    spare_legs = shared("legs", len(legs)) - len(legs)
    at_most("blocks between two stations", widest, 200)
    ahead = np.tile(np.array([len(blocks), 0, 1], np.int32)[:, None], (len(legs) + spare_legs, 1, widest))
    for row, leg in zip(ahead, legs):
        for order, (block, offset) in enumerate(
            zip(leg.blocks, accumulate((b.minutes for b in leg.blocks), initial=0))
        ):
            row[:, order] = blocks[block.name], offset, block.minutes + block.headway

    bits = 32 * ((cycle - 1) // 32 + 2)
    single = words(np.arange(bits, dtype=np.int16) % cycle == np.arange(cycle, dtype=np.int16)[:, None])
    capacity = np.array([station.capacity for station in instance.stations] + [0])
    digits = (capacity[:, None] >> np.arange(shared("digits", max(int(capacity.max()).bit_length(), 1)))) & 1
    stops = [
        (stations[s.name], s.dwell, s.headway, s.transfer, columns.get(s.name, -1), leg.minutes, len(leg.blocks))
        for leg in legs
        for s in [leg.station]
    ]
    tables: dict[str, Any] = {
        "trains": np.array([(first[route.name], len(paths[route.name])) for route in trains], np.int32),
        "stops": np.array(stops + stops[-1:] * spare_legs, np.int32),
        "block_trains": np.array([_most_trains(block, cycle) for block in instance.blocks] + [1], np.int32),
        "room": np.repeat(-digits[..., None], bits // 32, axis=2).astype(np.uint32),
        "minutes_before": np.bitwise_xor.accumulate(np.concatenate([0 * single[:1], single, single])),
        "blocks": ahead,
    }
    most_stops = shared("stops", max(map(len, paths.values())))
    most_links = shared("links", _most_links(instance, paths))
    return Railway(**tables, cycle=cycle, most_stops=most_stops, most_links=most_links)


def _meetings(paths: dict[str, list[Leg]]) -> Any:
    """Finds for two routes the first one's stop before the hop that they share with the most others."""
    users = defaultdict(list)
    for route, legs in enumerate(paths.values()):
        for stop, leg in enumerate(legs[:-1]):
            users[leg.station.name, leg.blocks[0].name].append((route, stop))
    meetings = np.full((len(paths), len(paths)), -1, np.int32)
    for routes, stops in (np.array(pairs).T for pairs in sorted(users.values(), key=len)):
        meetings[np.ix_(routes, routes)] = stops[:, None]
    return meetings


def _paths(paths: dict[str, list[Leg]], columns: dict[str, int], most_stops: int) -> Paths:
    routes = paths.values()
    minutes = padded("route", [[leg.minutes for leg in legs] for legs in routes], 0, 32)
    tables: dict[str, Any] = {
        "meeting": _meetings(paths),
        "running": minutes.cumsum(axis=1, dtype=np.int32) - minutes,
        "dwells": padded("route", [[leg.station.dwell for leg in legs] for legs in routes], 0, 32),
        "stations": padded(
            "route", [[-1, *(columns.get(leg.station.name, -1) for leg in legs[1:-1]), -1] for legs in routes], -1, 32
        ),
    }
    return Paths(**tables, most_stops=most_stops)


def _opposites(trains: list[Route], paths: dict[str, list[Leg]]) -> Any:
    unpaired: dict[tuple[str, ...], list[int]] = defaultdict(list)
    opposite = np.arange(len(trains), dtype=np.int32)
    for train, route in enumerate(trains):
        stations = tuple(leg.station.name for leg in paths[route.name])
        if waiting := unpaired[stations[::-1]]:
            other = waiting.pop(0)
            opposite[[train, other]] = other, train
        else:
            unpaired[stations].append(train)
    return opposite


def _fleet(instance: Instance, trains: list[Route]) -> RollingStock | None:
    if instance.fleet is None:
        return None
    terminals, ends = np.unique([(route.path[0], route.path[-1]) for route in trains], return_inverse=True)
    sets = NEVER if instance.fleet.sets is None else instance.fleet.sets
    arrays: dict[str, Any] = dict(zip(("origin", "destination"), ends.reshape(-1, 2).T.astype(np.int32)))
    arrays |= {"sets": np.int32(sets), "turnaround": np.int32(instance.fleet.turnaround)}
    return RollingStock(**arrays, terminals=shared("terminals", len(terminals)))


def _crowding(instance: Instance, paths: dict[str, list[Leg]], trains: list[Route]) -> Crowding | None:
    if (rule := instance.seats) is None:
        return None
    by_route = seats_by_route(instance, rule)
    stations = [station for station in instance.stations if station.passenger]
    seats = np.array([by_route[route.name] * instance.cycles / rule.peak for route in trains], np.float32)
    # No best journey changes twice at one station, and each change comes after a ride.
    quickest = min(leg.minutes for legs in paths.values() for leg in legs[:-1]) + min(s.transfer for s in stations)
    ticks = rounded_up(min(len(stations), instance.unserved // quickest if quickest else len(stations)) + 1, 8)
    cap = instance.unserved * ticks
    arrays: dict[str, Any] = {
        "seats": seats if np.ptp(seats) else seats[0],
        "cost": np.float32(rule.crowding * rule.peak),
        "cap": (np.uint16 if 2 * cap < 2**16 else np.int32)(cap),
    }
    return Crowding(**arrays, ticks=ticks)


def _limits(instance: Instance, trains: list[Route], columns: int) -> ServiceLimits | None:
    stops = [s.min_stops for s in instance.stations if s.passenger]
    minutes = instance.max_train_minutes
    if not any(route.min_frequency for route in trains) and not any(stops) and minutes is None:
        return None
    first = {route.name: number for number, route in reversed(list(enumerate(trains)))}
    rows = [(first[route.name], first[route.name] + route.frequency - 1, route.min_frequency) for route in trains]
    arrays: dict[str, Any] = dict(zip(("first", "last", "min_frequency"), np.array(rows, np.int32).T))
    arrays["min_stops"] = np.pad(np.array(stops, np.int32), (0, columns - len(stops)))
    arrays["max_train_minutes"] = np.float32(np.inf if minutes is None else minutes)
    return ServiceLimits(**arrays)


def build(instance: Instance, paths: dict[str, list[Leg]]) -> LinePlan:
    columns = index_names("stations", [station for station in instance.stations if station.passenger])
    # One column is left over for demand at operational stations, which no train can serve.
    width = shared("columns", (len(columns) // _COLUMN_MULTIPLE + 1) * _COLUMN_MULTIPLE)
    demand: Any = np.zeros((width, width), np.float32)
    for (origin, destination), count in daily_demand(instance).items():
        demand[columns.get(origin, -1), columns.get(destination, -1)] += count
    unserved: Any = (np.int16 if max(instance.unserved, instance.cycle) < 2**14 else np.int32)(instance.unserved)

    trains = possible_trains(instance)
    railway = _railway(instance, paths, trains, columns)
    optional = np.zeros((len(trains), railway.most_stops), bool)
    for row, route in zip(optional, trains):
        inner = paths[route.name][1:-1]
        row[1 : 1 + len(inner)] = [leg.station.passenger for leg in inner]
    number = index_names("routes", instance.routes)
    held = 0 if instance.max_train_minutes is None else holds.columns(railway.most_stops)
    tables: dict[str, Any] = {
        "scale": np.float32(60),
        "flags": np.pad(words(optional).view(np.int32), [(0, 0), (0, held)]),
        "train_cost": np.float32(instance.weight * instance.cycles),
        "route": np.array([number[route.name] for route in trains], np.int32),
        "opposite": _opposites(trains, paths),
        "paths": _paths(paths, columns, railway.most_stops),
        "fleet": _fleet(instance, trains),
        "crowding": _crowding(instance, paths, trains),
        "limits": _limits(instance, trains, width),
    }
    passengers = Passengers(demand=demand, leaving=demand.sum(axis=1), unserved=unserved, cycle=instance.cycle)
    return jax.device_put(LinePlan(**tables, choices=instance.cycle, railway=railway, passengers=passengers))
