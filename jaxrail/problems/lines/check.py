"""The rules of a cyclic timetable and its cost, in plain Python, with its own passenger routing."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from jaxrail.problems.checking import Verdict, grouped, overfull, verdict
from jaxrail.problems.lines.instance import Instance, Leg, Row, daily_demand, legs_by_route

Stay = tuple[int, int, str]


class Service(NamedTuple):
    """What a valid timetable gives and takes in a day."""

    train_hours: float
    passengers: float
    passenger_hours: float
    capped: float  # passengers whose journey is impossible or reaches the cap
    unserved_stations: list[str]


def _misshapen(train: str, rows: list[Row], paths: dict[str, list[Leg]]) -> Iterator[str]:
    routes = sorted({row.route for row in rows})
    if len(routes) > 1:
        yield f"train {train}: it is on more than one route: {', '.join(routes)}"
    elif routes[0] not in paths:
        yield f"train {train}: the instance has no route {routes[0]}"
    elif [row.station for row in rows] != [leg.station.name for leg in paths[routes[0]]]:
        yield f"train {train}: its stations are not those of route {routes[0]}, in order"
    elif any(time != int(time) for row in rows for time in (row.arrive, row.depart)):
        yield f"train {train}: its times are not whole minutes"


def _mistimed(train: str, rows: list[Row], legs: list[Leg], cycle: int) -> Iterator[str]:
    if not 0 <= rows[0].depart < cycle:
        yield f"train {train}: its first departure, {rows[0].depart}, is not in the cycle"
    for row, leg in ((rows[0], legs[0]), (rows[-1], legs[-1])):
        if row.depart - row.arrive != leg.station.dwell:
            yield f"train {train}: must stand exactly {leg.station.dwell} min at {row.station}"
    for row, following, leg in zip(rows, rows[1:], legs):
        if row.depart < row.arrive:
            yield f"train {train}: departs from {row.station} before it arrives"
        if (ran := following.arrive - row.depart) != leg.minutes:
            yield f"train {train}: takes {ran} min from {row.station} to {following.station}, not {leg.minutes}"


def _crowded(stays: list[Stay], capacity: int, cycle: int) -> Iterator[tuple[int | float, str]]:
    """Fold the stays into one cycle. A stay counts once more for each whole cycle that it lasts."""
    folded, always = [], []
    for start, end, train in stays:
        laps, rest = divmod(end - start, cycle)
        folded += [(start % cycle, min(start % cycle + rest, cycle), train), (0, start % cycle + rest - cycle, train)]
        always.append((laps, train))
    room, standing = capacity - sum(laps for laps, _ in always), [train for laps, train in always if laps]
    if room < 0:
        yield 0, ", ".join(standing) + " and their own repeats"
    else:
        yield from ((minute, ", ".join([*standing, who])) for minute, who in overfull(folded, room))


def _conflicts(instance: Instance, trains: dict[str, list[Row]], paths: dict[str, list[Leg]]) -> Iterator[str]:
    stays: dict[str, list[Stay]] = defaultdict(list)
    for train, rows in trains.items():
        for row, (station, blocks) in zip(rows, paths[rows[0].route]):
            time = int(row.depart)
            if row.depart > row.arrive:
                stays[station.name].append((int(row.arrive), time + station.headway, train))
            for block in blocks:
                stays[block.name].append((time, time + block.minutes + block.headway, train))
                time += block.minutes
    for station in instance.stations:
        for minute, who in _crowded(stays[station.name], station.capacity, instance.cycle):
            yield f"station {station.name}: over its capacity of {station.capacity} at minute {minute}: trains {who}"
    for block in instance.blocks:
        for minute, who in _crowded(stays[block.name], 1, instance.cycle):
            yield f"block {block.name}: holds trains {who} together at minute {minute}"
        allowed = instance.cycle if block.utilisation is None else block.utilisation
        if (used := block.minutes * len(stays[block.name])) > allowed:
            yield f"block {block.name}: used for {used} min, over its utilisation of {allowed}"


def _minutes_on_board(
    rides: list[tuple[Row, Row]], feeders: list[list[tuple[int, int]]], destination: str, cap: int
) -> dict[int, int]:
    """Dijkstra's search, backwards: minutes from the start of each ride to the destination."""
    queue = sorted((int(b.arrive - a.depart), ride) for ride, (a, b) in enumerate(rides) if b.station == destination)
    settled: dict[int, int] = {}
    while queue and queue[0][0] < cap:
        minutes, ride = heapq.heappop(queue)
        if ride not in settled:
            settled[ride] = minutes
            for feeder, lead in feeders[ride]:
                if feeder not in settled:
                    heapq.heappush(queue, (minutes + lead, feeder))
    return settled


def service(instance: Instance, rows: list[Row]) -> Service:
    cycle, cap = instance.cycle, instance.unserved
    stations, trains = {station.name: station for station in instance.stations}, grouped(rows, "train").values()
    calls = [
        [r for r in run if (s := stations[r.station]).passenger and r.depart - r.arrive >= s.dwell] for run in trains
    ]
    rides = [ride for run in calls for ride in pairwise(run)]
    leaving, arriving = defaultdict(list), defaultdict(list)
    for number, (start, end) in enumerate(rides):
        leaving[start.station].append(number)
        arriving[end.station].append(number)

    def lead(feeder: int, start: Row) -> int:
        boarded, end = rides[feeder]
        ready = end.depart if end is start else end.arrive + stations[end.station].transfer
        return int(ready + (start.depart - ready) % cycle - boarded.depart)

    feeders = [[(feeder, lead(feeder, start)) for feeder in arriving[start.station]] for start, _ in rides]
    demand = daily_demand(instance)
    on_board = {name: _minutes_on_board(rides, feeders, name, cap) for name in {name for _, name in demand}}
    minutes = capped = 0.0
    for (origin, destination), passengers in demand.items():
        journeys = [cap] * cycle
        for ride in leaving[origin]:
            minute = int(rides[ride][0].depart) % cycle
            journeys[minute] = min(journeys[minute], on_board[destination].get(ride, cap))
        for minute in range(cycle - 1, -cycle, -1):
            if journeys[minute] + 1 < journeys[minute - 1]:
                journeys[minute - 1] = journeys[minute] + 1
        minutes += passengers * sum(journeys) / cycle
        capped += passengers * journeys.count(cap) / cycle
    train_hours = instance.cycles * sum(run[-1].arrive - run[0].depart for run in trains) / 60
    unserved = [name for name, s in stations.items() if s.passenger and not leaving[name] and not arriving[name]]
    return Service(train_hours, sum(demand.values()), minutes / 60, capped, unserved)


def check(instance: Instance, rows: list[Row]) -> Verdict:
    paths, trains = legs_by_route(instance), grouped(rows, "train")
    if broken := [rule for train, run in trains.items() for rule in _misshapen(train, run, paths)]:
        return verdict(broken)
    count = Counter(run[0].route for run in trains.values())
    broken = [
        f"route {route.name}: {count[route.name]} trains, over its frequency of {route.frequency}"
        for route in instance.routes
        if count[route.name] > route.frequency
    ]
    broken += [
        rule for name, run in trains.items() for rule in _mistimed(name, run, paths[run[0].route], instance.cycle)
    ]
    if broken := broken + list(_conflicts(instance, trains, paths)):
        return verdict(broken)
    day = service(instance, rows)
    return Verdict(instance.weight * day.train_hours + day.passenger_hours)
