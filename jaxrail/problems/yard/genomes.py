"""Converts between the genomes of a yard's encodings and the times of its events."""

from bisect import bisect_left
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.yard.ants.arrays import Events
from jaxrail.problems.yard.ants.decode import FIXED, IN, OUT, Ant, EventOrder
from jaxrail.problems.yard.ants.pull_backs import Allocation, PullBackEventOrder
from jaxrail.problems.yard.timing.allocation import best_tracks
from jaxrail.problems.yard.timing.model import EventTimes
from jaxrail.problems.yard.timing.pull_backs import PullBackEventTimes
from jaxrail.problems.yard.windows import Windows
from jaxrail.xla.compiling import for_tables


class Times(NamedTuple):
    """In ticks, with the trains in the order of `Windows`."""

    roll_ins: list[int]
    roll_outs: list[int]
    tracks: list[int]  # as the model numbers them
    pull_backs: list[int]


@for_tables
def _retrace(model: EventOrder, genome: Array) -> tuple[Ant, Array]:
    ant = model.retrace(genome)
    return ant, model.allocate(ant)[1]


@for_tables
def _allocate(model: PullBackEventOrder, genome: Array) -> tuple[Allocation, Array]:
    allocation = model.allocation_of(model.retrace(genome))
    is_urgent = jnp.argmin(model.placings(allocation)) > 0
    groups = model.mixing.groups(allocation.roll_ins, allocation.roll_outs, allocation.freed, is_urgent)
    return allocation, model.mixing.pull_back_times(allocation.roll_ins, groups)


@for_tables
def _tracks_and_pull_backs(model: PullBackEventTimes, genome: Array) -> tuple[Array, Array]:
    placed = model.track_plan_of(genome)
    return placed.track, model.mixing.pull_back_times(genome[0], model.groups(placed))


_walk_by_rank = for_tables(EventOrder.walk_by_rank)


def nearest_walk(model: EventOrder, order: np.ndarray) -> np.ndarray:
    """Returns the genome of an ant that always takes, of the events that it may, the first in `order`."""
    return _walk_by_rank(model, np.argsort(order).astype(np.float32) + 1)


def _listed(model: Any, pull_backs: np.ndarray) -> list[int]:
    return pull_backs[pull_backs < NEVER].tolist() if model.mixing.pulled else []


def read(windows: Windows, events: Events, model: Any, genome: np.ndarray) -> Times:
    ins = range(len(windows.ins.names))
    outs = range(len(windows.outs.names))
    if isinstance(model, EventTimes):
        roll_ins = genome[0, : len(ins)].tolist()
        roll_outs = (-genome[1, windows.bowl :][: len(outs)]).tolist()
        if not isinstance(model, PullBackEventTimes):
            roll_ins = windows.delayed_roll_ins(roll_ins, roll_outs)
            return Times(roll_ins, roll_outs, best_tracks(windows, roll_ins, roll_outs), [])
        tracks, pull_backs = _tracks_and_pull_backs(model, genome)
        roll_ins = roll_ins if model.mixing.pulled else windows.delayed_roll_ins(roll_ins, roll_outs)
        return Times(roll_ins, roll_outs, tracks[windows.bowl :][: len(outs)].tolist(), _listed(model, pull_backs))
    if isinstance(model, PullBackEventOrder):
        found, pull_backs = _allocate(model, genome)
        i = events.in_places
        o = events.out_places
        roll_ins, roll_outs, tracks = (x.tolist() for x in (found.roll_ins[i], found.roll_outs[o], found.tracks[o]))
        return Times(roll_ins, roll_outs, tracks, _listed(model, pull_backs))
    ant, allocated = _retrace(model, genome)
    times = dict(zip(events.keys, ant.times.tolist()))
    track = {events.keys[event][1]: int(track) for event, track in zip(ant.rolled_out, allocated)}
    return Times([times[IN, i] for i in ins], [times[OUT, o] for o in outs], [track.get(o, 0) for o in outs], [])


def write(windows: Windows, events: Events, model: Any, times: Times) -> np.ndarray:
    if isinstance(model, EventOrder):
        kinds = {IN: times.roll_ins, OUT: times.roll_outs, FIXED: events.due[FIXED]}
        order = sorted((time, kind != FIXED, kind, n) for kind, own in kinds.items() for n, time in enumerate(own))
        return np.searchsorted(model.event_of, [events.number[kind, n] for *_, kind, n in order])
    genome = np.zeros(model.genome_shape, np.int32)
    genome[:2], genome[2] = np.reshape(model.idle, (2, -1)), model.width - 1
    genome[0, : len(times.roll_ins)] = times.roll_ins
    genome[1, windows.bowl :][: len(times.roll_outs)] = np.negative(times.roll_outs)
    last = list(range(windows.bowl))
    freed = {}
    for train in np.argsort(times.roll_outs):
        track = times.tracks[train]
        entry = windows.bowl + train
        freed[train] = -genome[1, last[track]]
        genome[2, last[track]] = entry
        last[track] = entry
    # Of the trains that share a pull-back, the one whose track is freed last must be urgent.
    mixed = sorted((freed[o], o) for i, o in windows.cars if times.roll_ins[i] < freed[o]) if times.pull_backs else []
    for train in {bisect_left(times.pull_backs, time): train for time, train in mixed}.values():
        genome[3, windows.bowl + train] = 1
    return genome
