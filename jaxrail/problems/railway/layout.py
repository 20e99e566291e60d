"""Holds a railway's circulation as the ways that need tracks, with the links between them and the closures.

A set that keeps its track between two trains has one way through both. A coupled portion has no way where its leader
carries it. All other ties between trains are links, from an event of one way to an event of another.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from jaxrail.problems.railway import workings
from jaxrail.problems.railway.circulation import Circulation, Sets, in_order_of_sets
from jaxrail.problems.railway.instance import Row, minutes, seconds
from jaxrail.problems.railway.ways import NEVER, Key, Part, Stay, Way, cut, joined

Span = tuple[int, int]
Resource = tuple[str, int]  # a place and a track
Event = tuple[int, int]  # a way, and one of its events
_MOST_PASSES = 20  # over the links. They are in the order of the timetable, so one or two settle a day


class Plan(NamedTuple):
    """A schedule. Each field has a list for each way."""

    times: list[list[int]]  # of the events
    tracks: list[list[int]]  # of the steps


class Link(NamedTuple):
    """The target comes `least` seconds or more after the source. A connection may be missed, at its cost."""

    source: Event
    target: Event
    least: int
    cost: float = math.inf  # in weighted seconds

    def is_kept(self, times: list[list[int]]) -> bool:
        return times[self.target[0]][self.target[1]] >= times[self.source[0]][self.source[1]] + self.least


class Past(NamedTuple):
    times: dict[Key, int]
    tracks: dict[Key, int]  # that each event entered
    entries: set[Key]  # those that only took a first track. Such a train may still be cancelled
    begun_with_a_train: set[tuple[Resource, Span]]  # closures

    def has(self, way: Way, event: int) -> bool:
        """Says whether the event has happened. To leave for the sidings and to run on are not the same event."""
        key = way.keys[event]
        return key in self.times and (key in self.tracks) == (event < len(way.places))


def _with_bounds(way: Way, past: list[int], now: int | None, floors: dict[int, int]) -> Way:
    """Fills in the earliest and the fixed times. `past` has the times of the events that have happened."""
    bounds = way.not_before
    fixed = way.pinned | dict(enumerate(past))
    if now is not None:
        bounds[len(past)] = max(bounds.get(len(past), now), now)
    for event, time in (*fixed.items(), *floors.items()):
        bounds[event] = max(bounds.get(event, time), time)
    # Nothing is gained by taking the first track sooner than the first departure needs.
    needed = bounds[1] - way.least[0]
    earliest = [bounds[0] if 0 in fixed else max(bounds.get(0, needed), needed)]
    for event, least in enumerate(way.least, 1):
        earliest.append(max(earliest[-1] + least, bounds.get(event, earliest[-1])))
    as_planned = max(bounds.get(0, way.planned[0]), way.planned[0])
    return way._replace(earliest=earliest, fixed=fixed, entry=min(as_planned, earliest[0]), happened=len(past))


def _beside_the_leader(way: Way, step: int, whole: Way) -> Way:
    """Gives a portion a place of its own where it stands on its leader's track, as it needs no other."""
    name = f"{way.places[step]}, with the leader of {way.train.name}"
    stays = [Stay(name, stay.steps, (1,)) if stay.steps.start == step else stay for stay in way.stays]
    weights = {event: weight for event, weight in way.weights.items() if way.keys[event][1] in whole.weights}
    places = [name if number == step else place for number, place in enumerate(way.places)]
    return way._replace(places=places, stays=stays, weights=weights)


class Layout:
    """The ways of a circulation under the delays and pins, and the closed tracks. `with_past` adds what has happened.

    Without `ties`, each part of a train is a way of its own, as a report lists them.
    """

    def __init__(self, sets: Sets, circulation: Circulation, ties: bool = True) -> None:
        self.sets = sets
        self.trains = sets.trains
        self.circulation = circulation
        self.instance = instance = sets.trains.instance
        self.clear = seconds(instance.clear)
        self.now = None if instance.now is None else seconds(instance.now)
        self.stations = sets.trains.stations
        self.cancelling_cost = sets.cancelling_cost(circulation)
        self.undone: list[str] = []  # the trains whose past this circulation does not have
        self._begun_with_a_train: set[tuple[Resource, Span]] | None = None  # not known without the past
        self._event: dict[Key, Event] = {}
        self._within: set[Key] = set()  # first entries and last leavings that fall within a longer stay
        self._track_step: dict[Key, Event] = {}  # for the places at which a portion is joined or split
        self._ways: list[Way] = []
        self.links: list[Link] = []
        self.connections: list[Link] = []
        if ties:
            self._tie()
        else:
            self._ways = [cut(self.trains.ways[train], first, last) for train, first, last in circulation.parts]
            self._number_events()
        self.ways = self._bounded(self._ways, [[] for _ in self._ways], None)

    def _number_events(self) -> None:
        self._event = {key: (n, event) for n, way in enumerate(self._ways) for event, key in enumerate(way.keys)}

    def _arrival(self, train: str, call: int) -> Key:
        return train, self.trains.step_of(train, call)

    def _departure(self, train: str, call: int) -> Key:
        return train, self.trains.step_of(train, call) + 1

    def arrival(self, train: str, call: int) -> Event:
        return self._event[self._arrival(train, call)]

    def _pieces(self, part: Part, stretch: workings.Stretch | None) -> list[Way]:
        """Returns a part's way. A portion has two: until it is joined, and from where it is split."""
        whole = self.trains.ways[part.train]
        if stretch is None:
            return [cut(whole, part.first, part.last)]
        before = cut(whole, 0, stretch.first)
        after = cut(whole, stretch.last, part.last)
        # Their inner ends are no events of the train, whose times there are its leader's.
        before = before._replace(keys=[*before.keys[:-1], (part.train, -1)])
        after = after._replace(keys=[(part.train, -2), *after.keys[1:]])
        return [_beside_the_leader(before, len(before.places) - 1, whole), _beside_the_leader(after, 0, whole)]

    def _tie(self) -> None:
        stretches = {stretch.portion: stretch for stretch in self.sets.stretches}
        for part, handover in in_order_of_sets(self.circulation):
            first, *others = self._pieces(part, stretches.get(part.train))
            is_held = handover is not None and handover.is_held
            self._ways += [joined(self._ways.pop(), first, handover.least) if handover and is_held else first, *others]
        self._number_events()
        for stretch in self.sets.stretches:
            self._couple(stretch)
        for giver, taker, least, is_held in self.circulation.handovers:
            arrival = self._event[self._arrival(giver.train, giver.last)]
            entry = self._arrival(taker.train, taker.first)
            if is_held:
                leaving = self._departure(giver.train, giver.last)
                self._event |= {entry: arrival, leaving: (arrival[0], arrival[1] + 1)}
                self._within |= {entry, leaving}
            else:  # the train takes its track no sooner than its dwell needs, or it might be in its own set's way
                dwell = self.trains.ways[taker.train].least[entry[1]]
                self.links.append(Link(arrival, self._event[entry], max(least - dwell, 0)))
        self.links.sort(key=lambda link: self._ways[link.source[0]].planned[link.source[1]])
        self._connect()

    def _couple(self, stretch: workings.Stretch) -> None:
        """Lets the leader carry a portion's times, delays and weights, and keeps the portion's stays within its own."""
        whole = self.trains.ways[stretch.portion]
        joins = self.trains.step_of(stretch.portion, stretch.first)
        splits = self.trains.step_of(stretch.portion, stretch.last)
        number, leaders = self._event[self._arrival(stretch.leader, stretch.leaders_first)]
        leader = self._ways[number]
        for event in range(joins + 1, splits + 1):
            own = leaders + event - joins
            self._event[stretch.portion, event] = number, own
            if event in whole.delayed:
                leader.delayed[own] = max(leader.delayed.get(own, -NEVER), whole.delayed[event])
            if event in whole.pinned:
                self._ways[number] = leader = leader._replace(pinned=leader.pinned | {own: whole.pinned[event]})
            if event in whole.weights:
                leader.weights[own] = leader.weights.get(own, 0) + whole.weights[event]
        last = leaders + splits - joins
        self._track_step[stretch.portion, joins] = number, leaders
        comes = self._event[stretch.portion, joins]
        goes = self._event[stretch.portion, splits + 1]
        self.links += [
            Link((number, leaders), comes, 0),
            Link(comes, (number, leaders + 1), whole.least[joins]),
            Link((number, last), goes, whole.least[splits]),
            Link(goes, (number, last + 1), 0),
        ]

    def _connect(self) -> None:
        runs = defaultdict(list)
        for part in self.circulation.parts:
            runs[part.train].append(part)
        for connection in self.instance.connections:
            arrival, departure = workings.connection_calls(connection, self.trains.calls)
            arrives = any(part.first < arrival <= part.last for part in runs[connection.origin])
            if arrives and any(part.first <= departure < part.last for part in runs[connection.destination]):
                source = self._event[self._arrival(connection.origin, arrival)]
                target = self._event[self._departure(connection.destination, departure)]
                self.connections.append(Link(source, target, seconds(connection.minutes), 60 * connection.cost))

    def _bounded(self, ways: list[Way], pasts: list[list[int]], now: int | None) -> list[Way]:
        """Returns the ways with their earliest times, which follow the links from way to way."""
        floors: list[dict[int, int]] = [{} for _ in ways]
        bounded = [_with_bounds(way, past, now, {}) for way, past in zip(ways, pasts)]
        for _ in range(_MOST_PASSES):
            is_settled = True
            for (source, event), (target, later), least, _ in self.links:
                if (needed := bounded[source].earliest[event] + least) > bounded[target].earliest[later]:
                    floors[target][later] = needed
                    bounded[target] = _with_bounds(ways[target], pasts[target], now, floors[target])
                    is_settled = False
            if is_settled:
                break
        return bounded

    def past_of(self, forward: Plan) -> Past:
        """Returns all that a plan has before now."""
        past = Past({}, {}, set(), set())
        now = self.now if self.now is not None else -NEVER
        for way, times, tracks in zip(self.ways, *forward):
            happened = [(key, time) for key, time in zip(way.keys, times) if time < now]
            past.times.update(happened)
            past.tracks.update(zip(way.keys[: len(happened)], tracks))
            past.entries.update(way.keys[:1] if len(happened) == 1 else ())
            for stay in way.stays if self.closed else ():
                resource = way.places[stay.steps.start], tracks[stay.steps.start]
                for start, end in self.closed.get(resource, ()):
                    if times[stay.steps.start] < min(start, now) and times[stay.steps.stop] + self.clear > start:
                        past.begun_with_a_train.update(((way.places[k], resource[1]), (start, end)) for k in stay.steps)
        return past

    def with_past(self, past: Past) -> "Layout":
        """Returns the layout in which the past is fixed, and nothing else is before now.

        A stay that has begun keeps its track. That fills all its choices, so the search's arrays keep their shape.
        """
        ways = []
        pasts = []
        kept = set()
        for way in self._ways:
            count = next((event for event in range(len(way.keys)) if not past.has(way, event)), len(way.keys))
            kept.update(way.keys[:count])
            pasts.append([past.times[key] for key in way.keys[:count]])
            begun = [stay for stay in way.stays if stay.steps.start < count]
            begun = [Stay(name, steps, (past.tracks[way.keys[steps.start]],) * len(own)) for name, steps, own in begun]
            ways.append(way._replace(stays=begun + way.stays[len(begun) :]))
        layout = copy.copy(self)
        layout.ways = self._bounded(ways, pasts, self.now)
        layout.undone = sorted({train for train, _ in past.times.keys() - kept - past.entries})
        layout._begun_with_a_train = past.begun_with_a_train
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

    @cached_property
    def closed(self) -> dict[Resource, list[Span]]:
        """Spans that meet are joined."""
        found: dict[Resource, list[Span]] = defaultdict(list)
        for closure in sorted(self.instance.closures, key=lambda closure: closure.start):
            section = self.trains.sections.get((closure.origin or "", closure.destination or ""))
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
        """Returns the cost of one way's lateness, in weighted seconds."""
        way = self.ways[number]
        return sum(weight * max(times[event] - way.planned[event], 0) for event, weight in way.weights.items())

    def lateness(self, times: list[list[int]]) -> float:
        return math.fsum(self.cost_of(number, own) for number, own in enumerate(times))

    def cost(self, times: list[list[int]]) -> float:
        missed = math.fsum(link.cost for link in self.connections if not link.is_kept(times))
        return self.lateness(times) + missed + self.cancelling_cost

    def rows(self, plan: Plan) -> Iterator[Row]:
        for train, first, last in self.circulation.parts:
            whole = self.trains.ways[train]
            start = self.trains.step_of(train, first)
            end = self.trains.step_of(train, last) + 1
            keys = whole.keys[start : end + 1]
            events = [self._event[key] for key in keys]
            times = [plan.times[way][event] for way, event in events]
            # While a set stands between two trains, each has a row for as long as it needs.
            if keys[0] in self._within:
                stay = max(whole.least[start], whole.planned[start + 1] - whole.planned[start])
                times[0] = max(times[0], times[1] - stay)
            if keys[-1] in self._within:
                times[-1] = min(times[-1], max(times[-2] + whole.least[end - 1], whole.leaves_by(end - 1)))
            for key, event, place, (enter, leave) in zip(keys, events, whole.places[start:end], pairwise(times)):
                way, step = self._track_step.get(key, event)
                yield Row(train, place, plan.tracks[way][step], minutes(enter), minutes(leave))

    def as_planned(self) -> Plan:
        """Returns the timetable's times, on each stay's first track."""
        tracks = [[stay.tracks[0] for stay in way.stays for _ in stay.steps] for way in self.ways]
        return Plan([list(way.planned) for way in self.ways], tracks)

    def plan_of(self, rows: Iterable[Any], otherwise: Plan) -> Plan:
        """Returns the plan that these rows describe. `otherwise` gives the events that they lack."""
        times: dict[Key, int] = {}
        tracks: dict[Key, int] = {}
        for (train, first, _), own in self.trains.parts_in(rows).items():
            keys = self.trains.ways[train].keys[self.trains.step_of(train, first) :]
            times.update(zip(keys, map(seconds, (*(row.enter for row in own), own[-1].leave))))
            tracks.update(zip(keys, (row.track for row in own)))
        for stretch in self.sets.stretches:
            inner = {
                -1: self._departure(stretch.portion, stretch.first),
                -2: self._arrival(stretch.portion, stretch.last),
            }
            times.update({(stretch.portion, end): times[key] for end, key in inner.items() if key in times})
        plan = Plan([], [])
        for way, usual_times, usual_tracks in zip(self.ways, *otherwise):
            plan.times.append(list(map(times.get, way.keys, usual_times)))
            plan.tracks.append([])
            for stay in way.stays:
                track = tracks.get(way.keys[stay.steps.start], usual_tracks[stay.steps.start])
                plan.tracks[-1] += [track if track in stay.tracks else stay.tracks[0]] * len(stay.steps)
        return plan
