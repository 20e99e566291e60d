"""Works out for the checker, apart from the search, what has happened before now. It shares no code with the search's.

Each train runs as the plan in force says, but no sooner than its delays, its least times, the closures and the
train before it on each track allow. A train stops at its first event that is not before now.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxrail.problems.common.checking import grouped
from jaxrail.problems.railway.instance import (
    Call,
    Delay,
    Instance,
    Row,
    Section,
    calls_by_train,
    delayed_call,
    seconds,
    sections_by_ends,
)

_Track = tuple[str, int]  # a place and a track
_Event = tuple[str, int]  # a train, and the number of the row that it enters


class Run(NamedTuple):
    """One train. Its event `k` is the entry to its row `k`, and the last event is the end of its last row."""

    calls: list[Call]
    stations: list[int]  # the row of each call
    least: list[int]  # seconds in each row
    planned: dict[int, int]  # the timetable's arrivals and departures
    not_before: dict[int, int]
    rows: list[Row]  # in the plan in force
    past: list[int]  # the times of the events that have happened


def closed_spans(instance: Instance) -> dict[_Track, list[tuple[int, int]]]:
    """Returns when each track is closed, in the order of the starts."""
    stations = {station.name: station for station in instance.stations}
    sections = sections_by_ends(instance)
    spans = defaultdict(list)
    for closure in sorted(instance.closures, key=lambda closure: closure.start):
        ends = closure.origin or "", closure.destination or ""
        closed = stations[closure.station] if closure.station else sections[ends]
        for place in closed.block_names if isinstance(closed, Section) else [closed.name]:
            for track in [closure.track] if closure.track else range(1, closed.tracks + 1):
                spans[place, track].append((seconds(closure.start), seconds(closure.end)))
    return spans


def _run(calls: list[Call], delays: list[Delay], sections: dict[tuple[str, str], Section], rows: list[Row]) -> Run:
    run = Run(calls, [], [], {}, {}, rows, [])
    for call, following in zip(calls, [*calls[1:], None]):
        row = len(run.least)
        arrival = run.planned[row] = seconds(call.arrival)
        departure = run.planned[row + 1] = run.not_before[row + 1] = seconds(call.departure)
        run.stations.append(row)
        run.least.append(departure - arrival if call.dwell is None else seconds(call.dwell))
        if following:
            blocks = sections[call.station, following.station].blocks
            total = seconds(following.arrival) - departure if call.run is None else seconds(call.run)
            run.least.extend([total // blocks] * (blocks - 1) + [total // blocks + total % blocks])
    for delay in delays:
        row = run.stations[delayed_call(calls, delay)]
        bounds = {row + 1 + (delay.block or 0): seconds(delay.depart)}
        if row == run.stations[-1]:
            bounds[row] = run.planned[row] + seconds(delay.depart) - run.planned[row + 1]
        for event, time in bounds.items():
            run.not_before[event] = max(run.not_before.get(event, time), time)
    return run


def _entries_waited_for(runs: dict[str, Run]) -> dict[_Event, _Event]:
    """Returns, for each entry to a track, the event at which the train before leaves it.

    Trains use the blocks of a section in the order in which they enter the section.
    """
    queues = defaultdict(list)
    for number, (train, run) in enumerate(runs.items()):
        borders = sorted({*run.stations, *(row + 1 for row in run.stations)})
        for first, end in pairwise(borders):
            turn = seconds(run.rows[first].enter), seconds(run.rows[end - 1].leave), number
            for row in range(first, end):
                queues[run.rows[row].place, run.rows[row].track].append((turn, row, train))
    pairs = (pair for queue in queues.values() for pair in pairwise(sorted(queue)))
    return {(train, row): (other, left + 1) for (_, left, other), (_, row, train) in pairs if other != train}


def runs_until_now(instance: Instance, in_force: Sequence[Row]) -> dict[str, Run]:
    sections = sections_by_ends(instance)
    delays = grouped(instance.delays, "train")
    rows = grouped(in_force, "train")
    runs = {
        train: _run(calls, delays.get(train, []), sections, rows.get(train, []))
        for train, calls in calls_by_train(instance).items()
    }
    if instance.now is None:
        return runs
    closed = closed_spans(instance)
    ahead = _entries_waited_for(runs)
    waiting: dict[_Event, str] = {}
    moving = list(runs)
    while moving:
        run = runs[train := moving.pop()]
        for event in range(len(run.past), len(run.rows) + 1):
            row = run.rows[min(event, len(run.rows) - 1)]
            time = seconds(row.enter if event < len(run.rows) else row.leave)
            time = max(time, run.not_before.get(event, time), run.past[-1] + run.least[event - 1] if event else time)
            if (train, event) in ahead:
                other, leaves = ahead[train, event]
                if len(runs[other].past) <= leaves:
                    waiting[other, leaves] = train
                    break
                time = max(time, runs[other].past[leaves] + seconds(instance.clear))
            if event in run.planned and event < len(run.rows):  # it enters a station or a section
                for start, end in closed.get((row.place, row.track), ()):
                    time = end if start <= time < end else time
            if time >= seconds(instance.now):
                break
            run.past.append(time)
            if (train, event) in waiting:
                moving.append(waiting.pop((train, event)))
    return runs
