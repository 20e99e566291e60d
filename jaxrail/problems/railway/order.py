"""Finds the times for a given order of trains on each track."""

import heapq
from collections import defaultdict
from itertools import pairwise

from jaxrail.problems.railway.layout import NEVER, Layout, Plan, Resource, Way

Event = tuple[int, int]  # a way, and one of its events


def trains_ahead(layout: Layout, plan: Plan) -> dict[Event, Event]:
    """Returns, for each entry to a track, the event at which the train before leaves it.

    Trains use the blocks of a section in the order in which they enter it, even if the plan has them collide there.
    """
    queues: dict[Resource, list[tuple[int, int, int, int]]] = defaultdict(list)
    for number, (way, times, tracks) in enumerate(zip(layout.ways, *plan)):
        for stay in way.stays:
            enters = times[stay.steps.start]
            leaves = times[stay.steps.stop]
            for step in stay.steps:
                queues[way.places[step], tracks[step]].append((enters, leaves, number, step))
    pairs = (pair for queue in queues.values() for pair in pairwise(sorted(queue)))
    return {(way, step): (other, left + 1) for (_, _, other, left), (_, _, way, step) in pairs if other != way}


def in_sequence(plan: Plan, ahead: dict[Event, Event]) -> list[Event]:
    """Lists the events, each after those that it waits for. Events that wait for each other are left out."""
    behind = {left: entry for entry, left in ahead.items()}
    missing = {
        (way, event): (event > 0) + ((way, event) in ahead)
        for way, own in enumerate(plan.times)
        for event in range(len(own))
    }
    ready = sorted((plan.times[way][event], way, event) for (way, event), count in missing.items() if not count)
    sequence = []
    while ready:
        _, way, event = heapq.heappop(ready)
        sequence.append((way, event))
        for later in filter(missing.__contains__, ((way, event + 1), behind.get((way, event), (-1, -1)))):
            missing[later] -= 1
            if not missing[later]:
                heapq.heappush(ready, (plan.times[later[0]][later[1]], *later))
    return sequence


def _wait_for_closures(layout: Layout, plan: Plan, floors: list[list[int]]) -> bool:
    """Raises the floor of each stay that meets a closure to the closure's end. Says whether there was such a stay."""
    found = False
    for way, times, tracks, own in zip(layout.ways, *plan, floors):
        for stay in way.stays:
            entry = stay.steps.start
            if (resource := (way.places[entry], tracks[entry])) in layout.closed:
                for start, end in layout.closures_for(resource, times[entry]):
                    if times[entry] < end and times[stay.steps.stop] + layout.clear > start:
                        own[entry] = max(own[entry], end)
                        found = True
    return found


def _earliest(
    layout: Layout, plan: Plan, ahead: dict[Event, Event], sequence: list[Event], floors: list[list[int]]
) -> list[list[int]]:
    """Returns the least times at or above the floors. An event that is not in the sequence never happens."""
    while True:
        times = [[NEVER] * len(own) for own in floors]
        for way, event in sequence:
            time = floors[way][event]
            if event:
                time = max(time, times[way][event - 1] + layout.ways[way].least[event - 1])
            if left := ahead.get((way, event)):
                time = max(time, times[left[0]][left[1]] + layout.clear)
            times[way][event] = time
        if not (layout.closed and _wait_for_closures(layout, Plan(times, plan.tracks), floors)):
            return times


def run_forward(layout: Layout, plan: Plan) -> Plan:
    """Runs a plan in its own order and on its own tracks, under the delays and closures. No event gets earlier.

    The events of trains that wait for each other get the time `NEVER`.
    """
    floors = [list(own) for own in plan.times]
    for way, own in zip(layout.ways, floors):
        for event, time in way.not_before.items():
            own[event] = max(own[event], time)
    ahead = trains_ahead(layout, plan)
    return Plan(_earliest(layout, plan, ahead, in_sequence(plan, ahead), floors), plan.tracks)


def _wanted_time(layout: Layout, way: Way, event: int, times: list[int], in_force: list[int]) -> int:
    """Returns how late an event should be, if nothing else has to move for it.

    That is its time in the plan in force. A train that is held further on should wait at the station before, so its
    departure and its blocks move up to the event that is held.
    """
    if event in way.fixed:
        return times[event]
    if event and event in way.stops:
        return min(in_force[event], way.planned[event])
    enters_a_block = event < len(way.places) and way.places[event] not in layout.stations
    is_held = enters_a_block and times[event + 1] > max(in_force[event + 1], way.delayed.get(event + 1, -NEVER))
    return NEVER if is_held else in_force[event]


def retimed(layout: Layout, plan: Plan, in_force: Plan) -> Plan | None:
    """Returns the cheapest times for the plan's order, and among those the nearest to the plan in force.

    Events that are fixed may move too, so the result needs checking. It is None if the order cannot be run.
    """
    ahead = trains_ahead(layout, plan)
    sequence = in_sequence(plan, ahead)
    if len(sequence) < sum(map(len, plan.times)):
        return None
    times = _earliest(layout, plan, ahead, sequence, [[way.entry, *way.earliest[1:]] for way in layout.ways])
    behind = {left: entry for entry, left in ahead.items()}
    for number, event in reversed(sequence):
        way = layout.ways[number]
        own = times[number]
        latest = _wanted_time(layout, way, event, own, in_force.times[number])
        if latest <= own[event]:
            continue
        if event < len(way.places):
            latest = min(latest, own[event + 1] - way.least[event])
        if entry := behind.get((number, event)):
            latest = min(latest, times[entry[0]][entry[1]] - layout.clear)
        if event:
            closed = layout.closed.get((way.places[event - 1], plan.tracks[number][event - 1]), ())
            latest = min([latest, *(start - layout.clear for start, _ in closed if start > own[event])])
        own[event] = max(own[event], latest)
    return Plan(times, plan.tracks)


def settled(layout: Layout, plan: Plan, in_force: Plan) -> Plan | None:
    """Returns the times of `retimed`, if they are valid."""
    found = retimed(layout, plan, in_force)
    if found is None:
        return None
    fixed = ((own[event], time) for way, own in zip(layout.ways, found.times) for event, time in way.fixed.items())
    return found if all(time == due for time, due in fixed) else None
