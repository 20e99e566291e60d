"""Times for a given order of trains on each track."""

import heapq
from collections import defaultdict
from itertools import pairwise

from jaxrail.problems.railway.layout import Layout, Plan, Resource

Event = tuple[int, int]  # a way, and one of its events


def trains_ahead(layout: Layout, plan: Plan) -> dict[Event, Event]:
    """For each entry to a track, the event at which the train before leaves it."""
    queues: dict[Resource, list[tuple[int, int, int, int]]] = defaultdict(list)
    for number, (way, times, tracks) in enumerate(zip(layout.ways, *plan)):
        for step, resource in enumerate(zip(way.places, tracks)):
            queues[resource].append((times[step], times[step + 1], number, step))
    pairs = (pair for queue in queues.values() for pair in pairwise(sorted(queue)))
    return {(way, step): (other, left + 1) for (*_, other, left), (*_, way, step) in pairs if other != way}


def in_sequence(plan: Plan, ahead: dict[Event, Event]) -> list[Event] | None:
    """All events, each after those that it waits for. None if trains wait for each other."""
    behind, sequence = {left: entry for entry, left in ahead.items()}, []
    missing = {
        (way, event): (event > 0) + ((way, event) in ahead)
        for way, own in enumerate(plan.times)
        for event in range(len(own))
    }
    ready = sorted((plan.times[way][event], way, event) for (way, event), count in missing.items() if not count)
    while ready:
        _, way, event = heapq.heappop(ready)
        sequence.append((way, event))
        for later in filter(missing.__contains__, ((way, event + 1), behind.get((way, event), (-1, -1)))):
            missing[later] -= 1
            if not missing[later]:
                heapq.heappush(ready, (plan.times[later[0]][later[1]], *later))
    return sequence if len(sequence) == len(missing) else None


def _past_closures(layout: Layout, plan: Plan, floors: list[list[int]]) -> bool:
    """Raise the floor of each hold that meets a closure to its end. Says whether there was one."""
    found = False
    for way, times, tracks, own in zip(layout.ways, *plan, floors):
        for step, resource in enumerate(zip(way.places, tracks)):
            for start, end in layout.closed.get(resource, ()):
                if times[step] < end and times[step + 1] + layout.clear > start:
                    own[step], found = end, True
    return found


def _earliest(layout: Layout, plan: Plan, ahead: dict[Event, Event], sequence: list[Event]) -> list[list[int]]:
    floors = [[way.entry, *way.earliest[1:]] for way in layout.ways]
    while True:
        times = [list(own) for own in floors]
        for way, event in sequence:
            own = times[way]
            if event:
                own[event] = max(own[event], own[event - 1] + layout.ways[way].least[event - 1])
            if left := ahead.get((way, event)):
                own[event] = max(own[event], times[left[0]][left[1]] + layout.clear)
        if not (layout.closed and _past_closures(layout, Plan(times, plan.tracks), floors)):
            return times


def retimed(layout: Layout, plan: Plan) -> Plan | None:
    """The cheapest times for the plan's order. No event is ahead of the timetable unless that helps another.

    Events that are fixed may move too, so the result needs checking. None if the order cannot be run.
    """
    ahead = trains_ahead(layout, plan)
    if (sequence := in_sequence(plan, ahead)) is None:
        return None
    times, behind = _earliest(layout, plan, ahead, sequence), {left: entry for entry, left in ahead.items()}
    for number, event in reversed(sequence):
        way, own = layout.ways[number], times[number]
        if own[event] < way.planned[event]:
            limits = [own[event + 1] - way.least[event]] if event < len(way.places) else []
            limits += [times[entry[0]][entry[1]] - layout.clear] if (entry := behind.get((number, event))) else []
            closed = layout.closed.get((way.places[event - 1], plan.tracks[number][event - 1]), ()) if event else ()
            limits += [start - layout.clear for start, _ in closed if start > own[event]]
            own[event] = max(own[event], min([way.planned[event], *limits]))
    return Plan(times, plan.tracks)


def settled(layout: Layout, plan: Plan) -> Plan | None:
    """Those times, if they are valid."""
    found = retimed(layout, plan)
    fixed = (
        (own[event], time)
        for way, own in zip(layout.ways, found.times if found else ())
        for event, time in way.fixed.items()
    )
    return found if all(time == due for time, due in fixed) else None
