"""A railway in seconds: each train's places, with the tracks and times that it may take there."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

from jaxrail.problems.railway.instance import (
    Call,
    Instance,
    Row,
    Section,
    Train,
    calls_by_train,
    delayed_call,
    minutes,
    seconds,
    sections_by_ends,
)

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
    earliest: list[int]
    fixed: dict[int, int]  # the times of events that have happened, or are pinned
    counted: list[int]  # the arrivals whose lateness costs
    entry: int = 0  # when it may take its first track; the search waits until `earliest`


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


class Layout:
    def __init__(self, instance: Instance) -> None:
        self.instance, self.clear = instance, seconds(instance.clear)
        self._tracks = {station.name: station.tracks for station in instance.stations}
        self._sections, listed = sections_by_ends(instance), {train.name: train for train in instance.trains}
        trains = calls_by_train(instance).items()
        self.ways = [
            self._with_bounds(self._way(listed.get(name) or Train(name), calls), calls) for name, calls in trains
        ]

    def _way(self, train: Train, calls: list[Call]) -> Way:
        way = Way(train, [], [], [], [], [], {}, [])
        is_forwards = True
        for call, following in zip(calls, [*calls[1:], None]):
            arrival, departure, step = seconds(call.arrival), seconds(call.departure), len(way.places)
            section = self._sections[call.station, following.station] if following else None
            is_forwards = section.start == call.station if section else is_forwards
            way.stays.append(_stay(call.station, range(step, step + 1), self._tracks[call.station], is_forwards, True))
            way.places.append(call.station)
            way.least.append(departure - arrival if call.dwell is None else seconds(call.dwell))
            way.planned.extend((arrival, departure))
            way.counted.extend([step] if step and (departure > arrival or not following) else [])
            if section and following:
                self._add_blocks(way, section, is_forwards, seconds(following.arrival) - departure, call.run)
        return way

    def _add_blocks(self, way: Way, section: Section, is_forwards: bool, planned: int, run: float | None) -> None:
        """Any slack of the plan is spread over the blocks."""
        steps = range(len(way.places), len(way.places) + section.blocks)
        way.stays.append(_stay(section.name, steps, section.tracks, is_forwards, section.reversible))
        way.places.extend(section.block_names[:: 1 if is_forwards else -1])
        least = shares(planned if run is None else seconds(run), section.blocks)
        way.least.extend(least)
        slack = planned - sum(least)
        spans = [share + slack // section.blocks for share in least] if slack > 0 else shares(planned, section.blocks)
        way.planned.extend(list(accumulate(spans[:-1], initial=way.planned[-1]))[1:])

    def _with_bounds(self, way: Way, calls: list[Call]) -> Way:
        arrivals, delayed = [stay.steps.start for stay in way.stays[::2]], dict[int, int]()
        for delay in (delay for delay in self.instance.delays if delay.train == way.train.name):
            event = arrivals[delayed_call(calls, delay)] + 1
            delayed[event] = max(delayed.get(event, seconds(delay.depart)), seconds(delay.depart))
        bounds = {step + 1: way.planned[step + 1] for step in arrivals} | delayed
        events = sorted({*arrivals, *bounds})
        fixed = {event: way.planned[event] for event in events} if way.train.pinned else {}
        if self.instance.now is not None:
            now, first_delayed = seconds(self.instance.now), min(delayed, default=len(way.planned))
            past = {event: way.planned[event] for event in events if way.planned[event] < now and event < first_delayed}
            past |= {event: time for event, time in delayed.items() if time < now}
            bounds |= {event: max(bounds.get(event, now), now) for event in events if event > max(past, default=-1)}
            fixed = past | fixed
        for event, time in fixed.items():
            bounds[event] = max(bounds.get(event, time), time)
        # Nothing is gained by taking the first track sooner than the first departure needs.
        entry, as_planned = bounds[1] - way.least[0], max(bounds.get(0, way.planned[0]), way.planned[0])
        earliest = [bounds[0] if 0 in fixed else max(bounds.get(0, entry), entry)]
        for event, least in enumerate(way.least, 1):
            earliest.append(max(earliest[-1] + least, bounds.get(event, earliest[-1])))
        return way._replace(earliest=earliest, fixed=fixed, entry=min(as_planned, earliest[0]))

    @cached_property
    def closed(self) -> dict[Resource, list[tuple[int, int]]]:
        """Spans that meet are joined."""
        found: dict[Resource, list[tuple[int, int]]] = defaultdict(list)
        for closure in sorted(self.instance.closures, key=lambda closure: closure.start):
            section = self._sections.get((closure.origin or "", closure.destination or ""))
            count = section.tracks if section else self._tracks[closure.station or ""]
            for place in section.block_names if section else [closure.station or ""]:
                for track in [closure.track] if closure.track else range(1, count + 1):
                    spans, start, end = found[place, track], seconds(closure.start), seconds(closure.end)
                    earlier = spans.pop() if spans and spans[-1][1] >= start else (start, end)
                    spans.append((earlier[0], max(earlier[1], end)))
        return dict(found)

    def cost(self, times: list[list[int]]) -> float:
        """In weighted seconds."""
        return sum(
            way.train.weight * max(own[event] - way.planned[event], 0)
            for way, own in zip(self.ways, times)
            for event in way.counted
        )

    def rows(self, plan: Plan) -> Iterator[Row]:
        for way, times, tracks in zip(self.ways, *plan):
            for place, track, (enter, leave) in zip(way.places, tracks, pairwise(times)):
                yield Row(way.train.name, place, track, minutes(enter), minutes(leave))

    def plan_of(self, rows: list[Row], otherwise: Plan) -> Plan:
        """A train whose rows do not fit its way gets those of `otherwise`."""
        runs, plan = defaultdict(list), Plan(list(otherwise.times), list(otherwise.tracks))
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
