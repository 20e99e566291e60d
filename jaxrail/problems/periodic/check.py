"""Checks a periodic timetable by the rules alone, and works out its exact cost."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

from jaxrail.core.exact import Exact, exact
from jaxrail.problems.common.checking import Broken, Verdict, grouped, verdict
from jaxrail.problems.periodic.instance import TRAVELLED, Instance, Row, travelling


def durations(instance: Instance, rows: Sequence[Row]) -> dict[int, int]:
    """Returns each activity's duration, by its id."""
    times = {row.event: row.time for row in rows}
    return {
        each.id: each.lower + (times[each.destination] - times[each.origin] - each.lower) % instance.period
        for each in instance.activities
    }


def journey_times(instance: Instance, lasts: Mapping[int, int]) -> list[float]:
    """Returns the shortest way of each pair that travels, with its penalties. It is infinite if there is none."""
    from scipy.sparse import csgraph, csr_array  # slow to import, and only passengers need it

    number = {event.id: index for index, event in enumerate(instance.events)}
    arcs: dict[tuple[int, int], int] = {}
    for activity in (each for each in instance.activities if each.type in TRAVELLED):
        ends = number[activity.origin], number[activity.destination]
        length = lasts[activity.id] + instance.change_penalty * (activity.type == "change")
        arcs[ends] = min(length, arcs.get(ends, length))
    places = [tail for tail, _ in arcs], [head for _, head in arcs]
    graph = csr_array(([float(length) for length in arcs.values()], places), shape=(len(number),) * 2)
    events: dict[tuple[str | None, str | None], list[int]] = {}
    for index, event in enumerate(instance.events):
        events.setdefault((event.type, event.stop), []).append(index)
    pairs = travelling(instance)
    reached = {
        origin: csgraph.dijkstra(graph, indices=events["departure", origin], min_only=True).tolist()
        for origin in {pair.origin for pair in pairs}
        if ("departure", origin) in events
    }
    return [
        min((reached[pair.origin][end] for end in events.get(("arrival", pair.destination), ())), default=math.inf)
        if pair.origin in reached
        else math.inf
        for pair in pairs
    ]


def cost_of(instance: Instance, lasts: Mapping[int, int]) -> Exact:
    if instance.demand:
        journeys = zip(travelling(instance), journey_times(instance, lasts))
        return sum(exact(pair.customers) * int(time) for pair, time in journeys)
    return sum(exact(each.weight) * (lasts[each.id] - each.lower) for each in instance.activities)


def _faults_of_the_table(instance: Instance, rows: Sequence[Row]) -> list[str]:
    counts = Counter(row.event for row in rows)
    known = grouped(instance.events, "id")
    faults = [f"event {event} has {counts[event]} rows, not one" for event in known if counts[event] != 1]
    faults += [f"there is no event {event}" for event in counts if event not in known]
    outside = (row for row in rows if not 0 <= row.time < instance.period)
    return faults + [
        f"event {row.event}: its time {row.time} is not from 0 to {instance.period - 1}" for row in outside
    ]


def check(instance: Instance, rows: Sequence[Row]) -> Verdict:
    if faults := _faults_of_the_table(instance, rows):
        return verdict(faults)
    lasts = durations(instance, rows)
    broken = [
        Broken(
            f"activity {each.id}, from event {each.origin} to {each.destination}, takes {lasts[each.id]};"
            f" it must take {each.lower} to {each.upper}"
        )
        for each in instance.activities
        if lasts[each.id] > each.upper
    ]
    return verdict(broken) if broken else verdict([], cost_of(instance, lasts))
