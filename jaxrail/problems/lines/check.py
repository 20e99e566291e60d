"""Checks the rules of a cyclic timetable and its cost, in plain Python."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate

from jaxrail.problems.common.checking import Broken, Crowd, Verdict, grouped, overfull, verdict
from jaxrail.problems.lines.instance import Instance, Leg, Row, legs_by_route
from jaxrail.problems.lines.journeys import Journeys

Stay = tuple[int, int, str]


def _table_faults(train: str, rows: list[Row], paths: dict[str, list[Leg]]) -> Iterator[str]:
    routes = sorted({row.route for row in rows})
    if len(routes) > 1:
        yield f"train {train}: it is on more than one route: {', '.join(routes)}"
    elif routes[0] not in paths:
        yield f"train {train}: the instance has no route {routes[0]}"
    elif [row.station for row in rows] != [leg.station.name for leg in paths[routes[0]]]:
        yield f"train {train}: its stations are not those of route {routes[0]}, in order"
    elif any(time != int(time) for row in rows for time in (row.arrive, row.depart)):
        yield f"train {train}: its times are not whole minutes"


def _timing_faults(train: str, rows: list[Row], legs: list[Leg], cycle: int) -> Iterator[str]:
    def fault(rule: str, row: Row) -> Broken:
        return Broken(f"train {train}: {rule}", row.depart % cycle, row.station)

    if not 0 <= rows[0].depart < cycle:
        yield fault(f"its first departure, {rows[0].depart}, is not in the cycle", rows[0])
    for row, leg in ((rows[0], legs[0]), (rows[-1], legs[-1])):
        if row.depart - row.arrive != leg.station.dwell:
            yield fault(f"must stand exactly {leg.station.dwell} min at {row.station}", row)
    for row, following, leg in zip(rows, rows[1:], legs):
        if row.depart < row.arrive:
            yield fault(f"departs from {row.station} before it arrives, by {row.arrive - row.depart} min", row)
        if (ran := following.arrive - row.depart) != leg.minutes:
            yield fault(f"takes {ran} min from {row.station} to {following.station}, not {leg.minutes}", row)


def _crowded(stays: list[Stay], capacity: int, cycle: int) -> Iterator[Crowd]:
    """Finds the crowded stations, by folding the stays into one cycle.

    A stay counts once more for each whole cycle that it lasts.
    """
    folded = []
    always = []
    for start, end, train in stays:
        laps, rest = divmod(end - start, cycle)
        folded += [(start % cycle, min(start % cycle + rest, cycle), train), (0, start % cycle + rest - cycle, train)]
        always.append((laps, train))
    room = capacity - sum(laps for laps, _ in always)
    standing = [train for laps, train in always if laps]
    if room < 0:
        yield Crowd(0, ", ".join(standing) + " and their own repeats", cycle)
    else:
        yield from (crowd._replace(who=", ".join([*standing, crowd.who])) for crowd in overfull(folded, room))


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
        for minute, who, lasts in _crowded(stays[station.name], station.capacity, instance.cycle):
            rule = f"over its capacity of {station.capacity} at minute {minute}: trains {who}, for {lasts} min"
            yield Broken(f"station {station.name}: {rule}", minute, station.name)
    for block in instance.blocks:
        for minute, who, lasts in _crowded(stays[block.name], 1, instance.cycle):
            yield Broken(f"block {block.name}: holds trains {who} together at minute {minute}, for {lasts} min", minute)
        allowed = instance.cycle if block.utilisation is None else block.utilisation
        if (used := block.minutes * len(stays[block.name])) > allowed:
            yield Broken(f"block {block.name}: used for {used} min, over its utilisation of {allowed}")


def unbalanced(rows: list[Row]) -> dict[str, tuple[int, int]]:
    """Returns the stations at which not as many trains start as end, with both numbers."""
    trains = grouped(rows, "train").values()
    starts, ends = (Counter(run[end].station for run in trains) for end in (0, -1))
    return {name: (starts[name], ends[name]) for name in starts | ends if starts[name] != ends[name]}


def sets_needed(instance: Instance, rows: list[Row]) -> int:
    """Counts the sets that are under way at minute 0, and those that must stand ready then.

    The directions must balance.
    """
    turnaround = instance.fleet.turnaround if instance.fleet else 0
    under_way = 0
    changes: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for run in grouped(rows, "train").values():
        cycles, minute = divmod(int(run[-1].arrive) + turnaround, instance.cycle)
        under_way += cycles
        changes[run[-1].station].append((minute, -1))
        changes[run[0].station].append((int(run[0].depart), 1))
    return under_way + sum(max(accumulate((step for _, step in sorted(own)), initial=0)) for own in changes.values())


def _fleet_faults(instance: Instance, rows: list[Row]) -> Iterator[str]:
    if instance.fleet is None:
        return
    stations = unbalanced(rows)
    for name, (starts, ends) in stations.items():
        yield Broken(f"station {name}: does not balance: {starts} trains start there and {ends} end there")
    if not stations and instance.fleet.sets is not None and (sets := sets_needed(instance, rows)) > instance.fleet.sets:
        yield Broken(f"the timetable needs {sets} sets, and the fleet has {instance.fleet.sets}")


def stops_by_station(instance: Instance, rows: list[Row]) -> Counter[str]:
    stations = {station.name: station for station in instance.stations}
    return Counter(row.station for row in rows if stations[row.station].is_stop(row))


def train_minutes(rows: list[Row]) -> int:
    return int(sum(run[-1].arrive - run[0].depart for run in grouped(rows, "train").values()))


def _service_faults(instance: Instance, rows: list[Row]) -> Iterator[str]:
    trains = Counter(run[0].route for run in grouped(rows, "train").values())
    for route in instance.routes:
        if (count := trains[route.name]) > route.frequency:
            yield Broken(f"route {route.name}: {count} trains, over its frequency of {route.frequency}")
        if count < route.min_frequency:
            yield Broken(f"route {route.name}: {count} trains, under its min_frequency of {route.min_frequency}")
    stops = stops_by_station(instance, rows)
    for station in (station for station in instance.stations if stops[station.name] < station.min_stops):
        yield Broken(f"station {station.name}: {stops[station.name]} stops, under its min_stops of {station.min_stops}")
    if (most := instance.max_train_minutes) is not None and (minutes := train_minutes(rows)) > most:
        yield Broken(f"the trains run {minutes} min in a cycle, over the max_train_minutes of {most}")


def check(instance: Instance, rows: list[Row]) -> Verdict:
    paths = legs_by_route(instance)
    trains = grouped(rows, "train")
    if faults := [rule for train, run in trains.items() for rule in _table_faults(train, run, paths)]:
        return verdict(faults)
    broken = list(_service_faults(instance, rows))
    broken += [
        rule for name, run in trains.items() for rule in _timing_faults(name, run, paths[run[0].route], instance.cycle)
    ]
    if broken := [*broken, *_conflicts(instance, trains, paths), *_fleet_faults(instance, rows)]:
        return verdict(broken)
    journeys = Journeys(instance, rows)
    day = journeys.service()
    return Verdict(instance.weight * day.train_hours + day.passenger_hours + journeys.crowding_hours())
