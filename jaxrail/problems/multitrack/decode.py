"""Implements Wang and Wang's decoder: each train in turn takes, in each segment, the track that it clears first."""

import functools
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.xla.calls import unfused

MOST_UNROLLED = 64  # tracks; a longer line is scanned, to keep compilation short

# When each track is free after a train, the track that it takes in each segment, and when it enters each
# segment and leaves the last.
Passage = tuple[Any, Array, Array]


def enter_segment(ready: Array, free: Sequence[Array], travel: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Returns the track that a train clears first, the lowest on a tie, and when it enters and clears it."""
    track = jnp.zeros_like(ready)
    enter = jnp.maximum(ready, free[0])
    clear = enter + travel[0]
    for other in range(1, len(free)):
        start = jnp.maximum(ready, free[other])
        sooner = start + travel[other] < clear
        track = jnp.where(sooner, other, track)
        enter = jnp.where(sooner, start, enter)
        clear = jnp.minimum(start + travel[other], clear)
    return track, enter, clear


def run_unrolled(tracks: tuple[int, ...], free: list[Array], travel: Array, cross: Callable[..., Any]) -> Passage:
    """Runs one train through all segments. `cross` is `enter_segment`, fused or not."""
    firsts = np.cumsum((0, *tracks))
    clear = jnp.zeros_like(travel[0])
    taken = []
    times = []
    for first, end in pairwise(firsts):
        track, enter, clear = cross(clear, free[first:end], list(travel[first:end]))
        taken.append(track)
        times.append(enter)
    times.append(clear)
    released = [
        times[segment + 1] if count == 1 else jnp.where(taken[segment] == k, times[segment + 1], free[first + k])
        for segment, (first, count) in enumerate(zip(firsts, tracks))
        for k in range(count)
    ]
    return released, jnp.stack(taken), jnp.stack(times)


def _run_scanned(tracks: tuple[int, ...], free: Array, travel: Array) -> Passage:
    segment_of = np.repeat(np.arange(len(tracks)), tracks)
    track_of = np.concatenate([np.arange(count) for count in tracks])
    # Narrow segments repeat their last track, which loses every tie.
    grid = np.cumsum((0, *tracks[:-1]))[:, None] + np.minimum(np.arange(max(tracks)), np.array(tracks)[:, None] - 1)

    def cross(ready: Array, segment: Any) -> tuple[Array, Any]:
        start = jnp.maximum(ready, segment[0])
        track = jnp.argmin(start + segment[1], axis=0).astype(jnp.int32)
        return (start + segment[1]).min(axis=0), (track, jnp.take_along_axis(start, track[None], 0)[0])

    clear, (taken, enters) = lax.scan(cross, jnp.zeros_like(free[0]), (free[grid], travel[grid]))
    times = jnp.concatenate([enters, clear[None]])
    used = taken[segment_of] == track_of.reshape((-1,) + (1,) * clear.ndim)
    return jnp.where(used, times[segment_of + 1], free), taken, times


def run(tracks: tuple[int, ...], free: Any, travel: Array) -> Passage:
    """Sends one train down the line, given when each track is free and its time on each."""
    if isinstance(free, list):
        return run_unrolled(tracks, free, travel, functools.partial(unfused, enter_segment))
    return _run_scanned(tracks, free, travel)
