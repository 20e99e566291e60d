"""Describes a new plan in a dispatcher's terms: what changes, who waits for whom, and each train's delay."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxrail.core.timeline import Duration
from jaxrail.problems.railway import tracks
from jaxrail.problems.railway.layout import Layout, Plan
from jaxrail.problems.railway.ways import Way

Table = list[dict[str, Any]]


class _Blocker(NamedTuple):
    since: int
    until: int
    train: str | None  # None for a closure
    where: str  # the station or section
    is_its_set: bool = False


class Wait(NamedTuple):
    train: str
    place: str
    start: int
    end: int
    blockers: list[_Blocker]  # in the order in which they were in the way


def _blockers(
    layout: Layout, plan: Plan, occupation: tracks.Occupation, number: int, event: int, ready: int
) -> list[_Blocker]:
    """Lists what was in the train's way up to the next station, had it gone on when it was ready."""
    way = layout.ways[number]
    found = []
    for stay in (stay for stay in way.stays if stay.steps.stop > event):
        for step in range(max(stay.steps.start, event), stay.steps.stop):
            resource = way.places[step], plan.tracks[number][step]
            enters = plan.times[number][step]
            for hold in occupation.during(resource, ready, enters) if ready < enters else ():
                if hold.way != number:
                    found.append(_Blocker(hold.start, hold.end, layout.ways[hold.way].train.name, stay.name))
            closures = layout.closed.get(resource, ())
            found += [_Blocker(start, end, None, stay.name) for start, end in closures if ready < end <= enters]
            ready += way.least[step]
        if found or stay.name in layout.stations:
            break
    return sorted(found, key=lambda blocker: blocker[:2])


def _closure_ahead(layout: Layout, plan: Plan, number: int, event: int, ready: int) -> list[_Blocker]:
    """Returns the first closure that the train would have run into further on. It explains a queue before it."""
    way = layout.ways[number]
    for stay in (stay for stay in way.stays if stay.steps.start >= event and layout.closed):
        entry = stay.steps.start
        enters = max(ready + sum(way.least[event:entry]), way.planned[entry])
        for start, end in layout.closed.get((way.places[entry], plan.tracks[number][entry]), ()):
            if enters < end <= plan.times[number][entry]:
                return [_Blocker(start, end, None, stay.name)]
    return []


def _ready(way: Way, times: list[int], event: int) -> int:
    """Returns when the timetable, the delays and the train's own running would let an event happen."""
    if not event:
        return max(way.planned[0], way.not_before[1] - way.least[0])
    return max(way.planned[event], way.delayed.get(event, 0), times[event - 1] + way.least[event - 1])


def waits(layout: Layout, plan: Plan) -> Iterator[Wait]:
    """Yields each time that a train could have gone on, and by the timetable should have. Given delays are no waits."""
    occupation = tracks.occupation_of(layout, plan)
    numbers = {part: number for number, part in enumerate(layout.circulation.parts)}
    sets = {numbers[each.taker]: each for each in layout.circulation.handovers}
    for number, (way, times) in enumerate(zip(layout.ways, plan.times)):
        readies = [_ready(way, times, event) for event in range(len(times) - 1)]
        if (handover := sets.get(number)) and len(readies) > 1:
            arrival = plan.times[numbers[handover.giver]][-2]
            due = way.leaves_by(0)
            if arrival + handover.least > due:
                cause = _Blocker(due, arrival, handover.giver.train, way.places[0], is_its_set=True)
                yield Wait(way.train.name, way.places[0], due, arrival + handover.least, [cause])
            readies[:2] = times[0], max(due, arrival + handover.least)
        for event, (time, ready) in enumerate(zip(times, readies)):
            if time > ready:
                place = way.places[event - 1] if event else f"outside {way.places[0]}"
                closure = _closure_ahead(layout, plan, number, event, ready)
                blockers = _blockers(layout, plan, occupation, number, event, ready)
                yield Wait(way.train.name, place, ready, time, [*closure, *blockers])


def _name(blocker: _Blocker) -> str:
    if blocker.is_its_set:
        return f"its set, from {blocker.train}"
    return blocker.train or f"the closure of {blocker.where}"


def _cause(wait: Wait, by_train: dict[str, list[Wait]]) -> str:
    """Names what was in the way first, what held that in turn, and who else went ahead."""
    if not wait.blockers:
        return "its turn in the plan"
    first = root = wait.blockers[0]
    seen = {wait.train}
    while root.train and root.train not in seen:
        seen.add(root.train)
        holding = [own for own in by_train[root.train] if own.start < root.until and own.end > root.since]
        if not (holding and holding[0].blockers):
            break
        root = holding[0].blockers[0]
    cause = _name(first) if root.train in (wait.train, first.train) else f"{_name(first)} (held by {_name(root)})"
    others = [name for name in dict.fromkeys(map(_name, wait.blockers)) if name != _name(first)]
    if len(others) > 2:
        return f"{cause}, then {len(others)} others"
    return f"{cause}, then {' and '.join(others)}" if others else cause


def wait_table(layout: Layout, plan: Plan) -> Table:
    in_order = sorted(waits(layout, plan), key=lambda wait: wait.start)
    by_train = defaultdict(list)
    for wait in in_order:
        by_train[wait.train].append(wait)
    return [
        {
            "train": wait.train,
            "waits at": wait.place,
            "from": layout.instance.at(wait.start),
            "wait": Duration.of(wait.end - wait.start),
            "for": _cause(wait, by_train),
        }
        for wait in in_order
    ]


def track_table(layout: Layout, plan: Plan, in_force: Plan) -> Table:
    found = [
        (times[step], way.train.name, stay.name, before[step], own[step])
        for way, times, own, before in zip(layout.ways, *plan, in_force.tracks)
        for stay in way.stays
        if own[step := stay.steps.start] != before[step]
    ]
    return [
        {"train": train, "changes at": place, "time": layout.instance.at(time), "from track": old, "to track": new}
        for time, train, place, old, new in sorted(found)
    ]


def _station_events(way: Way) -> Iterator[tuple[int, str]]:
    """Yields the events that passengers see: all arrivals but the first, and all departures but the last."""
    for arrival in way.arrivals:
        yield from [(arrival, way.places[arrival])] if arrival else ()
        yield from [(arrival + 1, way.places[arrival])] if arrival < len(way.places) - 1 else ()


def time_table(layout: Layout, plan: Plan, in_force: Plan) -> Table:
    """Lists the trains that have other times at stations than in the plan in force, each with its first change."""
    rows: Table = []
    for way, times, before in zip(layout.ways, plan.times, in_force.times):
        if changed := [(event, station) for event, station in _station_events(way) if times[event] != before[event]]:
            event, station = changed[0]
            last = len(way.places) - 1
            row = {"train": way.train.name, "first at": station, "was": layout.instance.at(before[event])}
            row |= {"is": layout.instance.at(times[event]), "later at its end": Duration.of(times[last] - before[last])}
            rows.append(row)
    return sorted(rows, key=lambda row: row["was"].value)


def delay_table(layout: Layout, plan: Plan) -> Table:
    """Lists the trains that are late at any station, whether or not that costs. The most expensive come first."""
    rows: Table = []
    for number, (way, times) in enumerate(zip(layout.ways, plan.times)):
        late = [max(times[event] - way.planned[event], 0) for event, _ in _station_events(way)]
        if any(late):
            row = {"train": way.train.name, "late at its end": Duration.of(late[-1]), "at most": Duration.of(max(late))}
            rows.append(row | {"cost": round(layout.cost_of(number, times) / 60, 2)})
    return sorted(rows, key=lambda row: (-row["cost"], -row["at most"].value))
