"""Lists the pairs of opposing trains that may meet, in the order in which the beam decides them."""

import itertools
from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrail.problems.common.schema import at_most
from jaxrail.problems.common.sizes import shared
from jaxrail.problems.common.ticks import FAR, rounded_coarsely, rounded_up
from jaxrail.problems.dispatch.line import Leg
from jaxrail.problems.dispatch.meets.tree import Loops, Meets, Side, TrainState
from jaxrail.problems.dispatch.model import Priorities

_SPARE = -1  # train, or slot
_NO_LIMIT = -FAR // 2
# The tables then take 50 MiB, and some seconds to build
_MOST_TRAINS = 2**12
_MOST_LEVELS = 2**15
_MOST_CELLS = 2**21


class _Course(NamedTuple):
    places: np.ndarray  # in its direction
    times: np.ndarray  # at each of them, if it never waits
    loops: np.ndarray  # the positions in `places` where it may wait

    @property
    def direction(self) -> int:
        return int(self.places[1] - self.places[0])

    def position(self, places: Any) -> Any:
        return (places - self.places[0]) * self.direction


def _shared(way: _Course, other: _Course) -> np.ndarray:
    """Returns the places of both, in the first one's direction."""
    return way.places[(way.places >= other.places.min()) & (way.places <= other.places.max())]


class _Pairs:
    """A train's last pair is with the spare train, which sees it to its destination."""

    def __init__(self, model: Priorities) -> None:
        self._model = model
        self._line = jax.device_get(model.line)
        self._typical_run = int(model.typical_run)
        self._ways = [self._way(Leg(*legs.T)) for legs in np.split(self._line.legs, self._line.trains)]
        middles = [self._time_at_the_middle(way) for way in self._ways]
        self._rank = np.argsort(np.argsort(middles, kind="stable"))
        self._middles = np.array(middles)
        self._ups, self._downs = (
            np.array([t for t in np.argsort(self._rank) if self._ways[t].direction == step], int) for step in (1, -1)
        )

    @staticmethod
    def _way(legs: Leg) -> _Course:
        count = int((legs.section >= 0).sum())
        section, place, run, planned, capacity = (np.asarray(field[:count], np.int64) for field in legs)
        end = place[-1] + (1 if place[-1] == section[-1] else -1)
        return _Course(np.append(place, end), np.append(planned, planned[-1] + run[-1]), np.flatnonzero(capacity > 0))

    def _time_at_the_middle(self, way: _Course) -> float:
        """Returns when a train passes the middle of the line.

        A train that does not pass there is taken to run on at a typical speed.
        """
        middle = self._line.places // 2
        nearest = np.clip(middle, way.places.min(), way.places.max())
        return float(way.times[way.position(nearest)] + (middle - nearest) * way.direction * self._typical_run)

    def _may_meet(self, up: int) -> np.ndarray:
        """Returns the down trains that an up train may meet, if neither loses more than the longest journey takes."""
        first, last, low, high = self._extents[self._downs].T
        start, end, own_low, own_high = self._extents[up]
        is_near = (first < end + self._longest) & (start < last + self._longest)
        return self._downs[is_near & (low < own_high) & (own_low < high)]

    @cached_property
    def _extents(self) -> np.ndarray:
        return np.array([(*way.times[[0, -1]], way.places.min(), way.places.max()) for way in self._ways])

    @cached_property
    def _longest(self) -> int:
        return int((self._extents[:, 1] - self._extents[:, 0]).max() + self._line.margin)

    @cached_property
    def levels(self) -> int:
        pairs = sum(len(self._may_meet(up)) for up in self._ups)
        return shared("levels", rounded_coarsely(pairs + len(self._ways), 16, steps=8))

    @cached_property
    def _leaders(self) -> dict[int, int]:
        """For each train, the last one before it in its direction with which it shares a section."""
        leaders = {}
        for trains in (self._ups, self._downs):
            last = np.full(self._line.places - 1, -1)
            for number, train in enumerate(trains.tolist()):
                sections = slice(*self._extents[train, 2:])
                leaders[train] = int(trains[ahead]) if (ahead := last[sections].max()) >= 0 else _SPARE
                last[sections] = number
        return leaders

    def _in_order(self) -> list[tuple[int, int]]:
        """Orders the pairs by the time of the meet, so that each train takes the opposing ones in their order."""
        keys: dict[Any, tuple[float, int, int]] = {}
        for up in self._ups.tolist():
            for down in self._may_meet(up).tolist():
                keys[up, down] = self._middles[up] + self._middles[down], 0, self._rank[up] + self._rank[down]
        ends = {train: 2 * middle for train, middle in enumerate(self._middles)}
        for pair, key in keys.items():
            ends |= {train: max(ends[train], key[0]) for train in pair}
        for train in np.argsort(self._rank).tolist():
            ends[train] = max(ends[train], ends.get(self._leaders[train], -np.inf))
            keys[(train, _SPARE)[:: self._ways[train].direction]] = ends[train], 1, self._rank[train]
        return sorted(keys, key=keys.__getitem__) + [(_SPARE, _SPARE)] * (self.levels - len(keys))

    def _slots(self, turns: dict[int, list[int]]) -> dict[int, int]:
        """Gives each train a slot in a node.

        A train keeps its slot from its first level until the trains behind it are through.
        """
        ends = {train: own[-1] for train, own in turns.items()}
        for train, leader in self._leaders.items():
            if leader != _SPARE:
                ends[leader] = max(ends[leader], turns[train][-1])
        taken_until: list[int] = []
        slots = {}
        for train in sorted(turns, key=turns.__getitem__):
            slots[train] = next((n for n, end in enumerate(taken_until) if end < turns[train][0]), len(taken_until))
            taken_until[slots[train] : slots[train] + 1] = [ends[train]]
        return slots

    def _spacing(self, train: int) -> np.ndarray:
        way = self._ways[train]
        spacing = np.full(self._line.places, _NO_LIMIT)
        if self._leaders[train] != _SPARE:
            ahead = self._ways[self._leaders[train]]
            own = way.position(both := _shared(way, ahead))
            other = ahead.position(both)
            gaps = ahead.times[other] + self._line.headway - way.times[own]
            spacing[own[:-1]] = np.maximum(gaps[:-1], gaps[1:])
        return np.maximum.reduceat(spacing, way.loops)

    def _loops(self) -> Loops:
        places = self._line.places
        legs, spacing = np.zeros((2, len(self._ways) + 1, places), np.int32)
        spacing[:] = _NO_LIMIT
        for train, way in enumerate(self._ways):
            legs[train] = train * places + np.append(way.loops, [len(way.places) - 1] * (places - len(way.loops)))
            spacing[train, : len(way.loops)] = self._spacing(train)
        costs = self._line.costs[legs]
        costs[_SPARE] = 0
        arrays: Any = legs, costs[..., 0], costs[..., 1], spacing
        return Loops(*arrays)

    def _options(self, waiter: int, passer: int) -> dict[str, Any]:
        """Returns the fields of a `Side` that say where it may wait."""
        lag, passed, onward = np.zeros((3, self._line.places), np.int64)
        lag[:] = _NO_LIMIT
        count = int(waiter == _SPARE)
        edge = 1
        if waiter == _SPARE and passer != _SPARE:
            passed[:] = onward[:] = len(self._ways[passer].loops)
        elif passer != _SPARE:
            way = self._ways[waiter]
            other = self._ways[passer]
            start, end = way.position(_shared(way, other)[[0, -1]])
            loops = way.loops[way.loops < end]
            count = len(loops)
            edge = int((loops <= start).sum())
            own = np.maximum(loops, start)
            others = other.position(way.places[own])
            lag[:count] = other.times[others] - way.times[own]
            passed[:count] = np.searchsorted(other.loops, others)
            onward[:count] = np.searchsorted(other.loops, others + (own > start))
        return {"usable": count, "edge": edge, "lag": lag, "passed": passed, "onward": onward}

    def build(self) -> Meets:
        pairs = self._in_order()
        turns: defaultdict[int, list[int]] = defaultdict(list)
        for level, train in ((level, train) for level, pair in enumerate(pairs) for train in pair if train != _SPARE):
            turns[train].append(level)
        slots = self._slots(turns)
        size = shared("slots", rounded_up(max(slots.values()) + 2, 4))
        following = {(train, a): b for train, own in turns.items() for a, b in itertools.pairwise(own)}
        previous = {(train, b): a for (train, a), b in following.items()}

        def slot_before(level: int, train: int) -> int:
            return slots[train] if train != _SPARE and turns[train][0] < level else size - 1

        def side(level: int, number: int) -> dict[str, Any]:
            train = pairs[level][number]
            other = pairs[level][1 - number]
            later = following.get((train, level))
            partner = _SPARE if later is None else pairs[later][1 - number]
            is_ready = later is not None and previous.get((partner, later), -1) < level
            return {
                "train": train % (len(self._ways) + 1),
                "slot": slot_before(level + 1, train),
                "last_slot": slot_before(level, train),
                "leader_slot": slot_before(level, self._leaders.get(train, _SPARE)),
                "goes_on": later is not None,
                "next_level": later if is_ready else -1,
                "next_slot": slot_before(level, partner),
            } | self._options(train, other)

        def sides(number: int) -> Side:
            rows = [side(level, number) for level in range(len(pairs))]
            columns: dict[str, Any] = {name: np.array([row[name] for row in rows], np.int32) for name in Side._fields}
            return Side(**columns)

        empty: Any = np.zeros((size, len(TrainState._fields)), np.int32)
        return jax.device_put(
            Meets(**vars(self._model), loops=self._loops(), sides=(sides(0), sides(1)), no_trains=empty)
        )


def fits(model: Priorities) -> bool:
    return model.line.trains <= _MOST_TRAINS and _Pairs(model).levels <= _most_levels(model)


def _most_levels(model: Priorities) -> int:
    return min(_MOST_LEVELS, _MOST_CELLS // model.line.places)


def build(model: Priorities) -> Meets:
    at_most("trains, for a beam,", model.line.trains, _MOST_TRAINS)
    pairs = _Pairs(model)
    at_most("pairs of trains that may meet, for a beam on this line,", pairs.levels, _most_levels(model))
    return pairs.build()
