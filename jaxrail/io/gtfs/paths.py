"""Lays a feed's trains on the assumed track, and widens that track where it would forbid them."""

from collections import Counter, defaultdict
from itertools import count
from typing import NamedTuple

import msgspec

from jaxrail.problems.lines.instance import Instance, Leg, Row, legs_by_route

ROUNDING = 1  # minutes that a time may be off before the track is changed for it
_NEAR = 3  # minutes by which a train that fits may still be moved, if that keeps its other times better
Needs = Counter[tuple[str, int]]  # of a block or a station, in a minute of the cycle


class Train(NamedTuple):
    """In whole minutes from the start of its cycle."""

    route: str
    times: tuple[tuple[str, int], ...]  # the departure from each station that it serves; last, its arrival
    trip: str
    start: int  # of the day


class Placed(NamedTuple):
    rows: list[Row]
    errors: list[tuple[int, str]]  # minutes later than in the feed, at each station that it serves
    extra_stops: list[str]

    @property
    def is_on_time(self) -> bool:
        return not self.extra_stops and all(abs(minutes) <= ROUNDING for minutes, _ in self.errors)

    @property
    def adjustment(self) -> int:
        return sum(abs(minutes) for minutes, _ in self.errors) + _NEAR * len(self.extra_stops)


class Occupation:
    """What is taken in each minute of the cycle."""

    def __init__(self, cycle: int) -> None:
        self._cycle = cycle
        self._taken = Needs()

    def _minutes(self, name: str, start: int, end: int) -> Needs:
        return Counter((name, minute % self._cycle) for minute in range(start, end))

    def way_on(self, leg: Leg, depart: int) -> Needs:
        needs = Needs()
        for block in leg.blocks:
            needs += self._minutes(block.name, depart, depart + block.minutes + block.headway)
            depart += block.minutes
        return needs

    def _place(self, leg: Leg, arrive: int, depart: int) -> Needs:
        return self._minutes(leg.station.name, arrive, depart + leg.station.headway if depart > arrive else arrive)

    def _has_room(self, needs: Needs, capacity: int) -> bool:
        return all(self._taken[key] + count <= capacity for key, count in needs.items())

    def run(self, train: Train, legs: list[Leg], shift: int) -> Placed | None:
        """Lays one train on the track.

        It leaves each stop at the feed's time plus `shift`, or as soon after as it can.
        """
        times = dict(train.times)
        placed = Placed([], [], [])
        arrive = train.times[0][1] + shift - legs[0].station.dwell
        for leg in legs:
            name = leg.station.name
            dwell = leg.station.dwell
            ready = arrive + (dwell if name in times else 0)
            ready = max(ready, times[name] + shift) if name in times and leg.blocks else ready
            later = range(1 if leg is legs[0] else self._cycle)
            depart = next((ready + n for n in later if self._has_room(self.way_on(leg, ready + n), 1)), None)
            if depart is None or not self._has_room(self._place(leg, arrive, depart), leg.station.capacity):
                return None
            if name in times:
                placed.errors.append(((depart if leg.blocks else arrive) - times[name], name))
            elif depart > arrive:
                placed.extra_stops.append(name)
            placed.rows.append(Row(train.trip, train.route, name, arrive, depart))
            arrive = depart + leg.minutes
        return placed

    def add(self, train: Train, legs: list[Leg]) -> Placed | None:
        best = None
        for shift in sorted(range(-(self._cycle // 2), self._cycle - self._cycle // 2), key=abs):
            if best and (abs(shift) > _NEAR or best.is_on_time):
                break
            placed = self.run(train, legs, shift)
            best = placed if placed and (not best or placed.adjustment < best.adjustment) else best
        for row, leg in zip(best.rows if best else (), legs):
            self._taken.update(self.way_on(leg, int(row.depart)) + self._place(leg, int(row.arrive), int(row.depart)))
        return best


def shorten_runs(instance: Instance, trains: list[Train]) -> int:
    """Where a train alone would fall behind the feed, the longest blocks before that stop lose minutes. How many."""
    paths = legs_by_route(instance)
    saved = 0
    for train in trains:
        times = dict(train.times)
        first, *others = paths[train.route]
        time = train.times[0][1]
        blocks = list(first.blocks)
        for station, onward in others:
            if station.name in times:
                ready = time + (station.dwell if onward else 0)
                while ready + (run := sum(b.minutes for b in blocks)) > times[station.name] + ROUNDING and run:
                    max(blocks, key=lambda block: block.minutes).minutes -= 1
                    saved += 1
                time = max(ready + run, times[station.name])
                blocks = []
            blocks += onward
    return saved


def add_tracks(instance: Instance, trains: list[Train]) -> list[str]:
    """Routes whose trains are on one hop at the same time get tracks side by side there. Names those hops."""
    paths = legs_by_route(instance)
    alone = Occupation(instance.cycle)
    uses: dict[str, dict[str, Needs]] = defaultdict(lambda: defaultdict(Needs))  # by a hop's first block, and route
    for train in trains:
        placed = alone.run(train, paths[train.route], 0)
        for row, leg in zip(placed.rows[:-1] if placed else (), paths[train.route]):
            uses[leg.blocks[0].name][train.route].update(alone.way_on(leg, int(row.depart)))
    routes = {route.name: route for route in instance.routes}
    hops = {}
    added = {}
    for first, needs_by_route in uses.items():
        tracks: dict[int, Needs] = defaultdict(Needs)
        for route, needs in needs_by_route.items():
            tracks[number := next(n for n in count(1) if not tracks[n] & needs)].update(needs)
            place = next(n for n, leg in enumerate(paths[route]) if leg.blocks[0].name == first)
            leg, following = paths[route][place : place + 2]
            for block in leg.blocks if number > 1 else ():
                name = f"{block.name}, track {number}"
                added[name] = msgspec.structs.replace(block, name=name)
                routes[route].path[routes[route].path.index(block.name)] = name
                hops[first] = f"{leg.station.name} > {following.station.name}"
    instance.blocks += added.values()
    return list(hops.values())
