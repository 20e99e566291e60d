"""Follows the passengers' journeys through a valid timetable, in plain Python. The checker's cost comes from here."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from jaxrail.problems.common.checking import grouped
from jaxrail.problems.lines.instance import Instance, Row, daily_demand, seats_by_route


class Service(NamedTuple):
    """What a valid timetable gives and takes in a day."""

    train_hours: float
    passengers: float
    passenger_hours: float
    capped: float  # passengers whose journey is impossible or reaches the cap
    unserved_stations: list[str]
    hours_by_origin: dict[str, float]


class Load(NamedTuple):
    """A train's ride from one stop to its next."""

    start: Row
    end: Row
    passengers: float  # in a mean cycle


class _Onward(NamedTuple):
    """From the start of a ride to a destination. The least one is taken, so the fields break its ties in turn."""

    minutes: int
    changes: int
    stays: bool  # aboard, at the end of this ride
    lead: int  # minutes until the next ride starts
    ride: int
    onward: int  # the next ride, or -1


class Journeys:
    def __init__(self, instance: Instance, rows: list[Row]) -> None:
        rank = {route.name: (route.priority, number) for number, route in enumerate(instance.routes)}
        self._instance = instance
        self._trains = sorted(grouped(rows, "train").values(), key=lambda run: rank[run[0].route])
        self._positions = {name: number for number, name in enumerate(grouped(rows, "train"))}
        self._stations = stations = {station.name: station for station in instance.stations}
        calls = [[row for row in run if stations[row.station].is_stop(row)] for run in self._trains]
        self._rides = [ride for run in calls for ride in pairwise(run)]
        self._leaving: defaultdict[str, list[int]] = defaultdict(list)
        self._arriving: defaultdict[str, list[int]] = defaultdict(list)
        for number, (start, end) in enumerate(self._rides):
            self._leaving[start.station].append(number)
            self._arriving[end.station].append(number)
        feeders = [[self._feeder(ride, start) for ride in self._arriving[start.station]] for start, _ in self._rides]
        self._demand = daily_demand(instance)
        self._ways = {name: self._ways_to(name, feeders) for name in dict.fromkeys(name for _, name in self._demand)}

    def _feeder(self, ride: int, start: Row) -> tuple[int, int, bool]:
        """Returns a ride that feeds this call.

        With it come the minutes between the two departures, and whether it is another train's.
        """
        boarded, end = self._rides[ride]
        ready = end.depart if end is start else end.arrive + self._stations[end.station].transfer
        return ride, int(ready + (start.depart - ready) % self._instance.cycle - boarded.depart), end is not start

    def _ways_to(self, destination: str, feeders: list[list[tuple[int, int, bool]]]) -> dict[int, _Onward]:
        """Finds the ways to a destination by Dijkstra's search, backwards."""
        last = ((ride, *self._rides[ride]) for ride in self._arriving[destination])
        queue = sorted((int(end.arrive - start.depart), 0, False, 0, ride, -1) for ride, start, end in last)
        settled: dict[int, _Onward] = {}
        while queue and queue[0][0] < self._instance.unserved:
            minutes, changes, _, _, ride, _ = way = heapq.heappop(queue)
            if ride not in settled:
                settled[ride] = _Onward(*way)
                for feeder, lead, is_change in feeders[ride]:
                    if feeder not in settled:
                        heapq.heappush(queue, (minutes + lead, changes + is_change, not is_change, lead, feeder, ride))
        return settled

    def _choices(self, origin: str, destination: str) -> Iterator[tuple[int, int]]:
        """Returns for each minute of the cycle the journey time of those who come then, and their first ride or -1."""
        cycle = self._instance.cycle
        cap = self._instance.unserved
        ways = self._ways[destination]
        leaving: dict[int, tuple[int, int, int]] = {}
        for way in (ways[ride] for ride in self._leaving[origin] if ride in ways):
            minute = int(self._rides[way.ride][0].depart) % cycle
            option = (way.minutes, way.changes, way.ride)
            leaving[minute] = min(option, leaving.get(minute, option))
        # The first arrival, the fewest changes, the first departure, and then the first route.
        next_cycle = (
            (cycle + at + minutes, changes, cycle + at, ride) for at, (minutes, changes, ride) in leaving.items()
        )
        best = min(next_cycle, default=(cycle + cap, 0, 0, -1))
        for minute in reversed(range(cycle)):
            if minute in leaving:
                minutes, changes, ride = leaving[minute]
                best = min(best, (minute + minutes, changes, minute, ride))
            yield (best[0] - minute, best[3]) if best[0] - minute < cap else (cap, -1)

    def connected(self) -> set[tuple[str, str]]:
        """Returns the pairs with demand that have a journey below the cap."""
        return {pair for pair in self._demand if any(ride >= 0 for _, ride in self._choices(*pair))}

    def service(self) -> Service:
        cycle = self._instance.cycle
        by_origin: defaultdict[str, float] = defaultdict(float)
        minutes = capped = 0.0
        for pair, passengers in self._demand.items():
            journeys = [time for time, _ in self._choices(*pair)]
            minutes += (own := passengers * sum(journeys) / cycle)
            capped += passengers * journeys.count(self._instance.unserved) / cycle
            by_origin[pair[0]] += own / 60
        train_hours = self._instance.cycles * sum(run[-1].arrive - run[0].depart for run in self._trains) / 60
        called = {row.station for ride in self._rides for row in ride}
        unserved = [name for name, station in self._stations.items() if station.passenger and name not in called]
        return Service(train_hours, sum(self._demand.values()), minutes / 60, capped, unserved, dict(by_origin))

    def loads(self) -> list[Load]:
        """Returns the passengers on each ride. Those whose journey reaches the cap do not travel."""
        aboard = {destination: defaultdict[int, float](float) for destination in self._ways}
        for (origin, destination), passengers in self._demand.items():
            for _, ride in self._choices(origin, destination):
                aboard[destination][ride] += passengers / self._instance.cycles / self._instance.cycle
        totals = [0.0] * len(self._rides)
        for destination, counts in aboard.items():
            for way in reversed(self._ways[destination].values()):
                counts[way.onward] += counts[way.ride]
                totals[way.ride] += counts[way.ride]
        loads = [Load(start, end, total) for (start, end), total in zip(self._rides, totals)]
        return sorted(loads, key=lambda load: self._positions[load.start.train])

    def crowding_hours(self) -> float:
        """Returns a day's cost of the passengers who find no seat at the peak."""
        if (rule := self._instance.seats) is None:
            return 0
        seats = seats_by_route(self._instance, rule)
        standing = (
            (end.arrive - start.depart) * max(rule.peak * load - seats[start.route], 0)
            for start, end, load in self.loads()
        )
        return rule.crowding * self._instance.cycles * sum(standing) / 60
