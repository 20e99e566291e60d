"""Finds the times for a given order of trains on each track."""

import heapq
from collections import defaultdict
from itertools import pairwise

from jaxrail.problems.railway.layout import Event, Layout, Link, Plan, Resource
from jaxrail.problems.railway.ways import NEVER, Way

Ties = dict[Event, list[tuple[Event, int]]]  # for an event, others and the least seconds between it and each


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


def binding(layout: Layout, plan: Plan) -> list[Link]:
    """Returns the links that new times must keep: those of the sets, and the connections that the plan keeps."""
    return [*layout.links, *(link for link in layout.connections if link.is_kept(plan.times))]


def _awaited(layout: Layout, ahead: dict[Event, Event], links: list[Link]) -> Ties:
    awaited = {entry: [(left, layout.clear)] for entry, left in ahead.items()}
    for link in links:
        awaited.setdefault(link.target, []).append((link.source, link.least))
    return awaited


def _followers(awaited: Ties) -> Ties:
    followers: Ties = {}
    for event, earlier in awaited.items():
        for other, least in earlier:
            followers.setdefault(other, []).append((event, least))
    return followers


def _in_sequence(plan: Plan, awaited: Ties) -> list[Event]:
    """Lists the events, each after those that it waits for. Events that wait for each other are left out."""
    followers = _followers(awaited)
    missing = [[0] + [1] * (len(own) - 1) for own in plan.times]
    for (way, event), earlier in awaited.items():
        missing[way][event] += len(earlier)
    ready = sorted((own[0], way, 0) for way, own in enumerate(plan.times) if not missing[way][0])
    sequence = []
    while ready:
        _, way, event = heapq.heappop(ready)
        sequence.append((way, event))
        onward = [(way, event + 1)] if event + 1 < len(missing[way]) else []
        for other, later in onward + [each for each, _ in followers.get((way, event), ())]:
            missing[other][later] -= 1
            if not missing[other][later]:
                heapq.heappush(ready, (plan.times[other][later], other, later))
    return sequence


def in_sequence(layout: Layout, plan: Plan, ahead: dict[Event, Event]) -> list[Event]:
    return _in_sequence(plan, _awaited(layout, ahead, binding(layout, plan)))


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
    layout: Layout, plan: Plan, awaited: Ties, sequence: list[Event], floors: list[list[int]]
) -> list[list[int]]:
    """Returns the least times at or above the floors. An event that is not in the sequence never happens."""
    while True:
        times = [[NEVER] * len(own) for own in floors]
        for way, event in sequence:
            time = floors[way][event]
            if event:
                time = max(time, times[way][event - 1] + layout.ways[way].least[event - 1])
            for (other, earlier), least in awaited.get((way, event), ()):
                time = max(time, times[other][earlier] + least)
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
    awaited = _awaited(layout, trains_ahead(layout, plan), layout.links)
    return Plan(_earliest(layout, plan, awaited, _in_sequence(plan, awaited), floors), plan.tracks)


def _wanted_time(layout: Layout, way: Way, event: int, times: list[int], in_force: list[int]) -> int:
    """Returns how late an event should be, if nothing else has to move for it.

    That is its time in the plan in force. A train that is held further on should wait at the station before, so its
    departure and its blocks move up to the event that is held.
    """
    if event in way.fixed:
        return times[event]
    if event and (event in way.weights or event in way.stops):
        return min(in_force[event], way.planned[event])
    enters_a_block = event < len(way.places) and way.places[event] in layout.trains.blocks
    is_held = enters_a_block and times[event + 1] > max(in_force[event + 1], way.delayed.get(event + 1, -NEVER))
    return NEVER if is_held else in_force[event]


def retimed(layout: Layout, plan: Plan, in_force: Plan) -> Plan | None:
    """Returns the cheapest times for the plan's order, and among those the nearest to the plan in force.

    Events that are fixed may move too, so the result needs checking. It is None if the order cannot be run.
    """
    awaited = _awaited(layout, trains_ahead(layout, plan), binding(layout, plan))
    sequence = _in_sequence(plan, awaited)
    if len(sequence) < sum(map(len, plan.times)):
        return None
    times = _earliest(layout, plan, awaited, sequence, [[way.entry, *way.earliest[1:]] for way in layout.ways])
    followers = _followers(awaited)
    for number, event in reversed(sequence):
        way = layout.ways[number]
        own = times[number]
        latest = _wanted_time(layout, way, event, own, in_force.times[number])
        if latest <= own[event]:
            continue
        if event < len(way.places):
            latest = min(latest, own[event + 1] - way.least[event])
        for (other, later), least in followers.get((number, event), ()):
            latest = min(latest, times[other][later] - least)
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
