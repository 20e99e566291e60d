"""Holds a train's way in seconds: its places, with the tracks and times that it may take there.

A way can be cut to the part that runs, and joined to the next train of the same set.
"""

from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any, NamedTuple

from msgspec.structs import replace

from jaxrail.problems.common.checking import grouped
from jaxrail.problems.railway.instance import (
    Call,
    Delay,
    Instance,
    Section,
    Train,
    calls_by_train,
    delayed_arrival,
    delayed_call,
    seconds,
    sections_by_ends,
)

NEVER = 2**62  # seconds
Key = tuple[str, int]  # a train, and an event of its whole way


class Stay(NamedTuple):
    """A station, or all blocks of a section: the steps in which a train keeps one track."""

    name: str
    steps: range
    tracks: tuple[int, ...]  # those usual for its direction first


class Part(NamedTuple):
    """The calls of a train that run, from one to another."""

    train: str
    first: int
    last: int


class Way(NamedTuple):
    """A step is a place. Event `k` is the entry to step `k`, and the last event is the end of the last step."""

    train: Train  # the first, if the way has several
    places: list[str]
    least: list[int]  # of each step
    stays: list[Stay]  # stations and sections in turn
    planned: list[int]  # of each event
    calls: list[Call]  # one for each station
    stops: list[int]  # the steps at which it starts, stops or ends
    delayed: dict[int, int]  # the least times that delays give to events
    keys: list[Key]  # of each event
    weights: dict[int, float]  # of the arrivals whose lateness costs
    pinned: dict[int, int]
    earliest: list[int]  # of each event, if no other set is in the way
    fixed: dict[int, int]  # the times of events that have happened, or are pinned
    entry: int = 0  # when it may take its first track; the search waits until `earliest`
    happened: int = 0  # how many of its events are in the past

    @property
    def arrivals(self) -> list[int]:
        """The events at which it enters a station. It departs at the next one."""
        return [stay.steps.start for stay in self.stays[::2]]

    @property
    def not_before(self) -> dict[int, int]:
        """The least times that the timetable and the delays give to events."""
        return {arrival + 1: self.planned[arrival + 1] for arrival in self.arrivals} | self.delayed

    def leaves_by(self, step: int) -> int:
        """Returns the least time of the departure from a station's step."""
        return self.delayed.get(step + 1, self.planned[step + 1])

    def hold(self, event: int, time: int) -> None:
        if time > self.delayed.get(event, self.planned[event]):
            self.delayed[event] = time


def shares(total: int, blocks: int) -> list[int]:
    return [total // blocks] * (blocks - 1) + [total - total // blocks * (blocks - 1)]


def _stay(name: str, steps: range, tracks: int, is_forwards: bool, takes_any: bool) -> Stay:
    usual = [track for track in range(1, tracks + 1) if track % 2 == is_forwards or tracks == 1]
    others = [track for track in range(1, tracks + 1) if takes_any and track not in usual]
    return Stay(name, steps, (*usual, *others))


def _add_delay(way: Way, delay: Delay) -> None:
    arrival = way.arrivals[delayed_call(way.calls, delay)]
    time = seconds(delay.depart)
    bounds = {arrival + 1 + (delay.block or 0): time}
    if (arrives := delayed_arrival(way.calls, delay)) is not None:
        bounds[arrival] = seconds(arrives)
    way.delayed.update({event: max(time, way.delayed.get(event, time)) for event, time in bounds.items()})


def _add_blocks(way: Way, section: Section, is_forwards: bool, planned: int, run: float | None) -> None:
    """Adds a step for each block of a section. Any slack of the plan is spread over the blocks."""
    steps = range(len(way.places), len(way.places) + section.blocks)
    way.stays.append(_stay(section.name, steps, section.tracks, is_forwards, section.reversible))
    way.places.extend(section.block_names[:: 1 if is_forwards else -1])
    least = shares(planned if run is None else seconds(run), section.blocks)
    way.least.extend(least)
    slack = planned - sum(least)
    spans = [share + slack // section.blocks for share in least] if slack > 0 else shares(planned, section.blocks)
    way.planned.extend(list(accumulate(spans[:-1], initial=way.planned[-1]))[1:])


def _moved(values: dict[int, Any], by: int, events: range) -> dict[int, Any]:
    return {event + by: value for event, value in values.items() if event in events}


def _moved_stays(stays: list[Stay], by: int) -> list[Stay]:
    return [Stay(name, range(steps.start + by, steps.stop + by), tracks) for name, steps, tracks in stays]


def cut(way: Way, first: int, last: int) -> Way:
    """Returns the way from one call to another. Its arrival at the last one counts, whether it was to stop or not."""
    if (first, last) == (0, len(way.calls) - 1):
        return way._replace(least=list(way.least), delayed=dict(way.delayed), weights=dict(way.weights))
    start = way.stays[2 * first].steps.start
    end = way.stays[2 * last].steps.stop
    stops = sorted({0, end - start - 1, *(step - start for step in way.stops if start <= step < end)})
    return way._replace(
        places=way.places[start:end],
        least=way.least[start:end],
        stays=_moved_stays(way.stays[2 * first : 2 * last + 1], -start),
        planned=way.planned[start : end + 1],
        calls=way.calls[first : last + 1],
        stops=stops,
        delayed=_moved(way.delayed, -start, range(start + 1, end + 1)),
        keys=way.keys[start : end + 1],
        weights=dict.fromkeys(stops[1:], way.train.weight),
        pinned=_moved(way.pinned, -start, range(start, end + 1)),
    )


def joined(way: Way, later: Way, least: int) -> Way:
    """Returns one way for a set that stays on its track between two trains, for `least` seconds or more."""
    turn = len(way.places) - 1
    before = range(turn + 1)
    after = range(1, len(later.planned))
    call = replace(way.calls[-1], depart=later.calls[0].departure, track=way.calls[-1].track or later.calls[0].track)
    whole = way._replace(
        places=way.places + later.places[1:],
        least=[*way.least[:-1], max(least, way.least[-1], later.least[0]), *later.least[1:]],
        stays=way.stays + _moved_stays(later.stays[1:], turn),
        planned=way.planned[:-1] + later.planned[1:],
        calls=[*way.calls[:-1], call, *later.calls[1:]],
        stops=way.stops + [turn + step for step in later.stops[1:]],
        delayed=_moved(way.delayed, 0, before) | _moved(later.delayed, turn, after),
        keys=way.keys[:-1] + later.keys[1:],
        weights=way.weights | _moved(later.weights, turn, after),
        pinned=_moved(way.pinned, 0, before) | _moved(later.pinned, turn, after),
    )
    whole.hold(turn + 1, way.leaves_by(turn))
    return whole


class Trains:
    """Each train's whole way, under its delays and pins."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.stations = {station.name: station.tracks for station in instance.stations}  # with their tracks
        self.sections = sections_by_ends(instance)
        self.blocks = {block for section in instance.sections for block in section.block_names}
        self.calls = calls_by_train(instance)
        listed = {train.name: train for train in instance.trains}
        self.ways = {name: self.way_of(listed.get(name) or Train(name), calls) for name, calls in self.calls.items()}
        for delay in instance.delays:
            _add_delay(self.ways[delay.train], delay)

    def way_of(self, train: Train, calls: list[Call]) -> Way:
        way = Way(train, [], [], [], [], calls, [], delayed={}, keys=[], weights={}, pinned={}, earliest=[], fixed={})
        is_forwards = True
        for call, following in zip(calls, [*calls[1:], None]):
            arrival = seconds(call.arrival)
            departure = seconds(call.departure)
            step = len(way.places)
            section = self.sections[call.station, following.station] if following else None
            is_forwards = section.start == call.station if section else is_forwards
            way.stays.append(_stay(call.station, range(step, step + 1), self.stations[call.station], is_forwards, True))
            way.places.append(call.station)
            way.least.append(departure - arrival if call.dwell is None else seconds(call.dwell))
            way.planned.extend((arrival, departure))
            if train.pinned:
                way.pinned.update({step: arrival, step + 1: departure})
            if call.is_stop or not step or not following:
                way.stops.append(step)
            if section and following:
                _add_blocks(way, section, is_forwards, seconds(following.arrival) - departure, call.run)
        way.keys.extend((train.name, event) for event in range(len(way.planned)))
        way.weights.update(dict.fromkeys(way.stops[1:], train.weight))
        return way

    def whole(self, train: str) -> Part:
        return Part(train, 0, len(self.calls[train]) - 1)

    def step_of(self, train: str, call: int) -> int:
        return self.ways[train].stays[2 * call].steps.start

    def _parts_of(self, train: str, rows: list[Any]) -> Iterator[tuple[Part, list[Any]] | None]:
        """Yields the parts that a train's rows make up, and then None if any rows are left over."""
        way = self.ways[train]
        places = [row.place for row in rows]
        if places == way.places:
            yield self.whole(train), rows
            return
        arrivals = way.arrivals
        done = 0
        first = 0
        while done < len(rows) and first < len(arrivals):
            pairs = zip(places[done:], way.places[arrivals[first] :])
            length = next((n for n, (own, due) in enumerate(pairs) if own != due), None)
            length = min(len(rows) - done, len(way.places) - arrivals[first]) if length is None else length
            last = max(
                call for call in range(first, len(arrivals)) if arrivals[call] < arrivals[first] + max(length, 1)
            )
            if last > first:
                length = arrivals[last] - arrivals[first] + 1
                yield Part(train, first, last), rows[done : done + length]
                done += length
            first = last + 1
        if done < len(rows):
            yield None

    def parts_in(self, rows: Iterable[Any]) -> dict[Part, list[Any]]:
        """Returns the parts that run, each with its rows. A train whose rows do not fit its way has none."""
        found: dict[Part, list[Any]] = {}
        for train, own in grouped(rows, "train").items():
            parts = list(self._parts_of(train, own)) if train in self.ways else []
            if None not in parts:
                found.update(filter(None, parts))
        return found
