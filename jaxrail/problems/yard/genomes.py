"""Between the genomes of a yard's encodings and the times of its events."""

from bisect import bisect_left
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.problems.ticks import NEVER
from jaxrail.problems.yard.allocation import best_tracks
from jaxrail.problems.yard.arrays import Events
from jaxrail.problems.yard.decode import FIXED, IN, OUT, Ant, EventOrder
from jaxrail.problems.yard.moves import Timing
from jaxrail.problems.yard.pulled_ants import Layout, PulledEventOrder
from jaxrail.problems.yard.pulled_arrays import event_numbers
from jaxrail.problems.yard.pulled_moves import PulledTiming
from jaxrail.problems.yard.windows import Windows
from jaxrail.xla.calls import native
from jaxrail.xla.compiling import for_tables


class Times(NamedTuple):
    """In ticks, with the trains in the order of `Windows`."""

    roll_ins: list[int]
    roll_outs: list[int]
    tracks: list[int]  # as the model numbers them
    pull_backs: list[int]


def _retrace_alone(model: EventOrder, genome: Array) -> tuple[Ant, Array]:
    ant = model.retrace(genome)
    return ant, model.allocate(ant)[1]


def _lay_out_alone(model: PulledEventOrder, genome: Array) -> tuple[Layout, Array]:
    layout = model.lay_out(model.retrace(genome))
    groups = model.mixing.groups(
        layout.roll_ins, layout.roll_outs, layout.freed, jnp.argmin(model.placings(layout)) > 0
    )
    return layout, model.mixing.pull_back_times(layout.roll_ins, groups)


@for_tables
def _retrace(model: EventOrder, genome: Any) -> tuple[Ant, Array]:
    return native(_retrace_alone, model, genome)


@for_tables
def _lay_out(model: PulledEventOrder, genome: Any) -> tuple[Layout, Array]:
    return native(_lay_out_alone, model, genome)


@for_tables
def _tracks_and_pull_backs(model: PulledTiming, genome: Array) -> tuple[Array, Array]:
    work = model.work_of(genome)
    return work.track, model.mixing.pull_back_times(genome[0], model.groups(work))


def _listed(model: Any, pull_backs: np.ndarray) -> list[int]:
    return pull_backs[pull_backs < NEVER].tolist() if model.mixing.pulled else []


def read(windows: Windows, events: Events, model: Any, genome: np.ndarray) -> Times:
    ins, outs = range(len(windows.ins.names)), range(len(windows.outs.names))
    if isinstance(model, Timing):
        roll_ins, roll_outs = genome[0, : len(ins)].tolist(), (-genome[1, windows.bowl :][: len(outs)]).tolist()
        if not isinstance(model, PulledTiming):
            roll_ins = windows.delayed_roll_ins(roll_ins, roll_outs)
            return Times(roll_ins, roll_outs, best_tracks(windows, roll_ins, roll_outs), [])
        tracks, pull_backs = _tracks_and_pull_backs(model, genome)
        roll_ins = roll_ins if model.mixing.pulled else windows.delayed_roll_ins(roll_ins, roll_outs)
        return Times(roll_ins, roll_outs, tracks[windows.bowl :][: len(outs)].tolist(), _listed(model, pull_backs))
    if isinstance(model, PulledEventOrder):
        (layout, pull_backs), (i, o) = _lay_out(model, genome), event_numbers(windows, events)
        roll_ins, roll_outs, tracks = (x.tolist() for x in (layout.roll_ins[i], layout.roll_outs[o], layout.tracks[o]))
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
    last, freed = list(range(windows.bowl)), {}
    for train in np.argsort(times.roll_outs):
        track, entry = times.tracks[train], windows.bowl + train
        genome[2, last[track]], freed[train], last[track] = entry, -genome[1, last[track]], entry
    # Of the trains that share a pull-back, the one whose track is freed last must be urgent.
    mixed = sorted((freed[o], o) for i, o in windows.cars if times.roll_ins[i] < freed[o]) if times.pull_backs else []
    for train in {bisect_left(times.pull_backs, time): train for time, train in mixed}.values():
        genome[3, windows.bowl + train] = 1
    return genome
