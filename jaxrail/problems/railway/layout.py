"""Holds a railway in seconds: each train's places, with the tracks and times that it may take there."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from jaxrail.problems.railway.instance import (
    Call,
    Delay,
    Instance,
    PlannedRow,
    Row,
    Section,
    Train,
    calls_by_train,
    delayed_call,
    minutes,
    seconds,
    sections_by_ends,
)

NEVER = 2**62  # seconds
Span = tuple[int, int]
Resource = tuple[str, int]  # a place and a track


class Stay(NamedTuple):
    """A station, or all blocks of a section: the steps in which a train keeps one track."""

    name: str
    steps: range
    tracks: tuple[int, ...]  # those usual for its direction first


class Way(NamedTuple):
    """A step is a place. Event `k` is the entry to step `k`, and the last event is the end of the last step."""

    train: Train
    places: list[str]
    least: list[int]  # of each step
    stays: list[Stay]  # stations and sections in turn
    planned: list[int]  # of each event
    calls: list[Call]  # one for each station
    stops: list[int]  # the steps at which it starts, stops or ends
    delayed: dict[int, int]  # the least times that delays give to events
    earliest: list[int]  # of each event, if the train is alone
    fixed: dict[int, int]  # the times of events that have happened, or are pinned
    entry: int = 0  # when it may take its first track; the search waits until `earliest`
    happened: int = 0  # how many of its events are in the past

    @property
    def counted(self) -> list[int]:
        """The arrivals whose lateness costs."""
        return self.stops[1:]

    @property
    def arrivals(self) -> list[int]:
        """The events at which it enters a station. It departs at the next one."""
        return [stay.steps.start for stay in self.stays[::2]]

    @property
    def not_before(self) -> dict[int, int]:
        """The least times that the timetable and the delays give to events."""
        return {arrival + 1: self.planned[arrival + 1] for arrival in self.arrivals} | self.delayed


class Plan(NamedTuple):
    """A schedule. Each field has a list for each way."""

    times: list[list[int]]  # of the events
    tracks: list[list[int]]  # of the steps


def shares(total: int, blocks: int) -> list[int]:
    return [total // blocks] * (blocks - 1) + [total - total // blocks * (blocks - 1)]


def _stay(name: str, steps: range, tracks: int, is_forwards: bool, takes_any: bool) -> Stay:
    usual = [track for track in range(1, tracks + 1) if track % 2 == is_forwards or tracks == 1]
    others = [track for track in range(1, tracks + 1) if takes_any and track not in usual]
    return Stay(name, steps, (*usual, *others))


def _with_delay(way: Way, delay: Delay) -> Way:
    """Applies a delay to a train's steps.

    At a train's last station nobody waits for its departure, so a delay there holds its arrival too.
    """
    arrival = way.arrivals[delayed_call(way.calls, delay)]
    time = seconds(delay.depart)
    bounds = {arrival + 1 + (delay.block or 0): time}
    if arrival == len(way.places) - 1:
        bounds[arrival] = time - (way.planned[-1] - way.planned[arrival])
    later = {event: max(time, way.delayed.get(event, time)) for event, time in bounds.items()}
    return way._replace(delayed=way.delayed | later)


def _with_bounds(way: Way, past: list[int], now: int | None) -> Way:
    """Fills in the earliest and the fixed times. `past` has the times of the events that have happened."""
    bounds = way.not_before
    pinned = [event for arrival in way.arrivals for event in (arrival, arrival + 1)] if way.train.pinned else []
    fixed = {event: way.planned[event] for event in pinned} | dict(enumerate(past))
    if now is not None:
        bounds[len(past)] = max(bounds.get(len(past), now), now)
    for event, time in fixed.items():
        bounds[event] = max(bounds.get(event, time), time)
    # Nothing is gained by taking the first track sooner than the first departure needs.
    needed = bounds[1] - way.least[0]
    earliest = [bounds[0] if 0 in fixed else max(bounds.get(0, needed), needed)]
    for event, least in enumerate(way.least, 1):
        earliest.append(max(earliest[-1] + least, bounds.get(event, earliest[-1])))
    as_planned = max(bounds.get(0, way.planned[0]), way.planned[0])
    return way._replace(earliest=earliest, fixed=fixed, entry=min(as_planned, earliest[0]), happened=len(past))


def _with_past(way: Way, times: list[int], tracks: list[int], now: int) -> Way:
    """Fixes what has happened to a train.

    A stay that has begun keeps its track. It fills all the choices, so the search's arrays keep their shape.
    """
    past = [time for time in times if time < now]
    stays = [
        stay._replace(tracks=(tracks[stay.steps.start],) * len(stay.tracks)) if stay.steps.start < len(past) else stay
        for stay in way.stays
    ]
    return _with_bounds(way._replace(stays=stays), past, now)


class Layout:
    """The trains' ways under their delays and pins, and the closed tracks. `with_past` adds what has happened."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.clear = seconds(instance.clear)
        self.now = None if instance.now is None else seconds(instance.now)
        self.stations = {station.name: station.tracks for station in instance.stations}  # with their tracks
        self._sections = sections_by_ends(instance)
        self._begun_with_a_train: set[tuple[Resource, Span]] | None = None  # not known without the past
        listed = {train.name: train for train in instance.trains}
        ways = {
            name: self._way(listed.get(name) or Train(name), calls) for name, calls in calls_by_train(instance).items()
        }
        for delay in instance.delays:
            ways[delay.train] = _with_delay(ways[delay.train], delay)
        self.ways = [_with_bounds(way, [], None) for way in ways.values()]

    def with_past(self, forward: Plan) -> "Layout":
        """Returns the layout in which all that `forward` has before now is fixed, and nothing else is before now."""
        if self.now is None:
            return self
        layout = copy.copy(self)
        layout.ways = [_with_past(*train, self.now) for train in zip(self.ways, *forward)]
        layout._begun_with_a_train = set()
        for way, times, tracks in zip(self.ways, *forward):
            for stay in way.stays:
                resource = way.places[stay.steps.start], tracks[stay.steps.start]
                for start, end in self.closed.get(resource, ()):
                    if times[stay.steps.start] < min(start, self.now) and times[stay.steps.stop] + self.clear > start:
                        layout._begun_with_a_train |= {((way.places[k], resource[1]), (start, end)) for k in stay.steps}
        return layout

    def began_with_a_train(self, resource: Resource, span: Span) -> bool:
        return (resource, span) in (self._begun_with_a_train or ())

    def closures_for(self, resource: Resource, entry: int) -> Iterator[Span]:
        """Yields the spans that a train must keep out of, if it enters the station or section at `entry`.

        A train that is inside when a closure begins, and entered before now, runs clear. No other train can get past
        it in time, so for the others that closure has always been there.
        """
        for start, end in self.closed.get(resource, ()):
            may_run_clear = self.now is not None and entry < min(start, self.now)
            if self.began_with_a_train(resource, (start, end)):
                yield from () if may_run_clear else [(-NEVER, end)]
            elif self._begun_with_a_train is not None or not may_run_clear:
                yield start, end

    def _way(self, train: Train, calls: list[Call]) -> Way:
        way = Way(train, [], [], [], [], calls, stops=[], delayed={}, earliest=[], fixed={})
        is_forwards = True
        for call, following in zip(calls, [*calls[1:], None]):
            arrival = seconds(call.arrival)
            departure = seconds(call.departure)
            step = len(way.places)
            section = self._sections[call.station, following.station] if following else None
            is_forwards = section.start == call.station if section else is_forwards
            way.stays.append(_stay(call.station, range(step, step + 1), self.stations[call.station], is_forwards, True))
            way.places.append(call.station)
            way.least.append(departure - arrival if call.dwell is None else seconds(call.dwell))
            way.planned.extend((arrival, departure))
            if call.is_stop or not step or not following:
                way.stops.append(step)
            if section and following:
                self._add_blocks(way, section, is_forwards, seconds(following.arrival) - departure, call.run)
        return way

    def _add_blocks(self, way: Way, section: Section, is_forwards: bool, planned: int, run: float | None) -> None:
        """Adds a step for each block of a section. Any slack of the plan is spread over the blocks."""
        steps = range(len(way.places), len(way.places) + section.blocks)
        way.stays.append(_stay(section.name, steps, section.tracks, is_forwards, section.reversible))
        way.places.extend(section.block_names[:: 1 if is_forwards else -1])
        least = shares(planned if run is None else seconds(run), section.blocks)
        way.least.extend(least)
        slack = planned - sum(least)
        spans = [share + slack // section.blocks for share in least] if slack > 0 else shares(planned, section.blocks)
        way.planned.extend(list(accumulate(spans[:-1], initial=way.planned[-1]))[1:])

    @cached_property
    def closed(self) -> dict[Resource, list[Span]]:
        """Spans that meet are joined."""
        found: dict[Resource, list[Span]] = defaultdict(list)
        for closure in sorted(self.instance.closures, key=lambda closure: closure.start):
            section = self._sections.get((closure.origin or "", closure.destination or ""))
            count = section.tracks if section else self.stations[closure.station or ""]
            for place in section.block_names if section else [closure.station or ""]:
                for track in [closure.track] if closure.track else range(1, count + 1):
                    spans = found[place, track]
                    start = seconds(closure.start)
                    end = seconds(closure.end)
                    earlier = spans.pop() if spans and spans[-1][1] >= start else (start, end)
                    spans.append((earlier[0], max(earlier[1], end)))
        return dict(found)

    def cost_of(self, number: int, times: list[int]) -> float:
        """Returns one train's cost, in weighted seconds."""
        way = self.ways[number]
        return way.train.weight * sum(max(times[event] - way.planned[event], 0) for event in way.counted)

    def cost(self, times: list[list[int]]) -> float:
        return math.fsum(self.cost_of(number, own) for number, own in enumerate(times))

    def rows(self, plan: Plan) -> Iterator[Row]:
        for way, times, tracks in zip(self.ways, *plan):
            for place, track, (enter, leave) in zip(way.places, tracks, pairwise(times)):
                yield Row(way.train.name, place, track, minutes(enter), minutes(leave))

    def plan_of(self, rows: Iterable[Row | PlannedRow], otherwise: Plan) -> Plan:
        """Returns the plan that these rows describe.

        A train whose rows do not fit its way gets those of `otherwise`.
        """
        runs = defaultdict(list)
        plan = Plan(list(otherwise.times), list(otherwise.tracks))
        for row in rows:
            runs[row.train].append(row)
        for number, way in enumerate(self.ways):
            own = runs[way.train.name]
            if [row.place for row in own] == way.places:
                plan.times[number] = [seconds(time) for time in (*(row.enter for row in own), own[-1].leave)]
                first = (own[stay.steps.start].track for stay in way.stays)
                tracks = [track if track in stay.tracks else stay.tracks[0] for stay, track in zip(way.stays, first)]
                plan.tracks[number] = [track for stay, track in zip(way.stays, tracks) for _ in stay.steps]
        return plan
