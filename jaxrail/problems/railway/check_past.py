"""Works out for the checker, apart from the search, what has happened before now. It shares no code with the search's.

Each train runs as the plan in force says, but no sooner than its delays, its least times, its set, the closures and
the train before it on each track allow. A train stops at its first event that is not before now.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from jaxrail.problems.common.checking import grouped
from jaxrail.problems.railway import workings
from jaxrail.problems.railway.check_sets import Leg, Working
from jaxrail.problems.railway.instance import (
    Call,
    Delay,
    Instance,
    Section,
    calls_by_train,
    delayed_arrival,
    delayed_call,
    seconds,
    sections_by_ends,
)

_Track = tuple[str, int]  # a place and a track
Event = tuple[str, int]  # a train, and the number of the row of its whole way that it enters


class Run(NamedTuple):
    """One whole train. Its event `k` is the entry to its row `k`, and the last event is the end of its last row."""

    calls: list[Call]
    stations: list[int]  # the row of each call
    least: list[int]  # seconds in each row
    planned: dict[int, int]  # the timetable's arrivals and departures
    not_before: dict[int, int]


class Past(NamedTuple):
    times: dict[Event, int]
    tracks: dict[Event, int]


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


def _run(calls: list[Call], delays: list[Delay], sections: dict[tuple[str, str], Section]) -> Run:
    run = Run(calls, [], [], {}, {})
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
        if (arrives := delayed_arrival(calls, delay)) is not None:
            bounds[row] = seconds(arrives)
        for event, time in bounds.items():
            run.not_before[event] = max(run.not_before.get(event, time), time)
    return run


def runs_of(instance: Instance) -> dict[str, Run]:
    sections = sections_by_ends(instance)
    delays = grouped(instance.delays, "train")
    return {train: _run(calls, delays.get(train, []), sections) for train, calls in calls_by_train(instance).items()}


def arrival_of(leg: Leg) -> Event:
    return leg.train, leg.offset + len(leg.rows) - 1


def within_a_turn(working: Working) -> set[Event]:
    """Returns the first entries and last leavings of trains whose set stays on its track. Nothing happens at those."""
    held = [turn for turn in working.turns if turn.holds_track]
    entries = {(turn.taker.train, turn.taker.offset) for turn in held}
    return entries | {(turn.giver.train, arrival_of(turn.giver)[1] + 1) for turn in held}


def on_one_track(working: Working) -> list[tuple[str, int]]:
    """Names the set of each leg, as far back as it has kept its track in every turn. It is never in its own way."""
    names = {leg[:2]: leg[:2] for leg in working.legs}
    for turn in sorted(working.turns, key=lambda turn: turn.taker.rows[0].leave):
        if turn.holds_track:
            names[turn.taker[:2]] = names[turn.giver[:2]]
    return [names[leg[:2]] for leg in working.legs]


def carried_rows(instance: Instance, runs: dict[str, Run]) -> dict[Event, Event]:
    """Returns, for each row in which a portion shares its leader's track, the leader's row."""
    carried = {}
    for stretch in workings.stretches(instance, {train: run.calls for train, run in runs.items()}):
        stations = runs[stretch.portion].stations
        shift = runs[stretch.leader].stations[stretch.leaders_first] - stations[stretch.first]
        for row in range(stations[stretch.first], stations[stretch.last] + 1):
            carried[stretch.portion, row] = stretch.leader, row + shift
    return carried


class _Replay:
    """Runs the plan in force. `waits` has for each event the others that it follows, and by how many seconds."""

    def __init__(self, instance: Instance, runs: dict[str, Run], in_force: Working) -> None:
        self._runs = runs
        self._in_force = in_force
        self._closed = closed_spans(instance)
        self._now = seconds(instance.now or 0)
        self._within = within_a_turn(in_force)
        self._carried = carried_rows(instance, runs)
        self._waits: dict[Event, list[tuple[Event, int]]] = defaultdict(list)
        self._floors: dict[Event, int] = {}
        self._wait_for_tracks(seconds(instance.clear))
        self._wait_for_sets()
        self._wait_for_portions()

    def _wait_for_tracks(self, clear: int) -> None:
        """Trains use the blocks of a section in the order in which they enter the section."""
        onward = {arrival_of(turn.giver): turn.taker for turn in self._in_force.turns if turn.holds_track}
        queues = defaultdict(list)
        for number, (train, first, last, offset, rows) in enumerate(self._in_force.legs):
            stations = [row - offset for row in self._runs[train].stations[first : last + 1]]
            for start, end in pairwise(sorted({*stations, *(row + 1 for row in stations)})):
                taker = onward.get((train, offset + start))
                turn = seconds(rows[start].enter), seconds((taker.rows[0] if taker else rows[end - 1]).leave), number
                for row in range(start, end):
                    entry = train, offset + row
                    leaving = (taker.train, taker.offset + 1) if taker else (train, offset + row + 1)
                    if entry not in self._carried and entry not in self._within:
                        queues[rows[row].place, rows[row].track].append((turn, entry, leaving))
        sets = on_one_track(self._in_force)
        for queue in queues.values():
            for (before, _, leaving), (turn, entry, _) in pairwise(sorted(queue)):
                if sets[before[2]] != sets[turn[2]]:
                    self._waits[entry].append((leaving, clear))

    def _wait_for_sets(self) -> None:
        for giver, taker, least, holds_track in self._in_force.turns:
            arrival = arrival_of(giver)
            dwell = self._runs[taker.train].least[taker.offset]
            if holds_track:
                before = self._runs[giver.train]
                departure = taker.train, taker.offset + 1
                self._waits[departure].append((arrival, max(least, dwell, before.least[arrival[1]])))
                self._floors[departure] = before.not_before[arrival[1] + 1]
            else:
                self._waits[taker.train, taker.offset].append((arrival, max(least - dwell, 0)))

    def _wait_for_portions(self) -> None:
        for (portion, row), (leader, own) in self._carried.items():
            run = self._runs[portion]
            self._waits[portion, row].append(((leader, own), 0))
            if (portion, row - 1) not in self._carried:  # here they are joined
                self._waits[leader, own + 1].append(((portion, row), run.least[row]))
            elif (floor := run.not_before.get(row)) is not None:
                self._floors[leader, own] = max(self._floors.get((leader, own), floor), floor)
            if (portion, row + 1) not in self._carried:  # here they split
                self._waits[leader, own + 1].append(((portion, row + 1), 0))

    def _time(self, leg: Leg, number: int, past: Past) -> int:
        """Returns the time of an event of a leg, once all that it waits for has happened."""
        run = self._runs[leg.train]
        event = leg.offset + number
        row = leg.rows[min(number, len(leg.rows) - 1)]
        times = [seconds(row.enter if number < len(leg.rows) else row.leave)]
        times += [run.not_before[event]] if event in run.not_before and (number or len(run.calls) == 1) else []
        times += [self._floors[leg.train, event]] if (leg.train, event) in self._floors else []
        if number and (leg.train, event - 1) not in self._within:
            times.append(past.times[leg.train, event - 1] + run.least[event - 1])
        times += [past.times[other] + least for other, least in self._waits.get((leg.train, event), ())]
        time = max(times)
        enters_a_stay = event in run.planned and number < len(leg.rows)
        if enters_a_stay and (leg.train, event) not in self._carried:
            for start, end in self._closed.get((row.place, row.track), ()):
                time = end if start <= time < end else time
        return time

    def until_now(self) -> Past:
        past = Past({}, {})
        waiting = defaultdict(list)
        moving = [(leg, 0) for leg in self._in_force.legs]
        while moving:
            leg, first = moving.pop()
            for number in range(first, len(leg.rows) + 1):
                event = leg.train, leg.offset + number
                if event in self._within:
                    continue
                if other := next((other for other, _ in self._waits.get(event, ()) if other not in past.times), None):
                    waiting[other].append((leg, number))
                    break
                if (time := self._time(leg, number, past)) >= self._now:
                    break
                past.times[event] = time
                if number < len(leg.rows):
                    past.tracks[event] = leg.rows[number].track
                moving += waiting.pop(event, ())
        return past


def until_now(instance: Instance, runs: dict[str, Run], in_force: Working) -> Past:
    return Past({}, {}) if instance.now is None else _Replay(instance, runs, in_force).until_now()
