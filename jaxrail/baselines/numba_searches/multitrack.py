"""Runs one EDA generation for multitrack, on all cores."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit, prange

from jaxrail.baselines.numba_searches.common import BATCH, Step, seeded, uniform
from jaxrail.core.errors import require


@njit(parallel=True)
def byte_masses(matrix: np.ndarray) -> np.ndarray:
    """[places, bytes, 256]: the total weight of each subset of eight trains."""
    trains = len(matrix)
    masses = np.zeros((trains, -(-trains // 8), 256), np.int32)
    for place in prange(trains):
        for train in range(trains):
            weight = int(matrix[place, train] * 2**29) + 1
            row = masses[place, train >> 3]
            bit = 1 << (train & 7)
            for subset in range(bit):
                row[bit + subset] = row[subset] + weight
    return masses


@njit(inline="always")
def sample(masses: np.ndarray, state: int, order: np.ndarray, free: np.ndarray, ends: np.ndarray) -> None:
    """The free trains are bits: one look-up weighs eight of them, and three more find the one. No step branches."""
    free[:] = 255
    free[-1] = 255 >> (-len(order) % 8)
    for place in range(len(order)):
        table = masses[place]
        total = 0
        for byte in range(len(free)):
            ends[byte] = total
            total += table[byte, free[byte]]
        state, share = uniform(state)
        point = np.int32(share * total)
        slot = np.uint32(0)
        bit = np.uint32(0)
        for byte in range(1, len(free)):
            slot = np.uint32(slot + (ends[byte] <= point))
        point -= ends[slot]
        for half in (4, 2, 1):
            bit = np.uint32(bit + half * (point >= table[slot, np.uint8(free[slot] & ((1 << (bit + half)) - 1))]))
        free[slot] ^= 1 << bit
        order[place] = 8 * slot + bit


@njit(inline="always")
def makespan(times: np.ndarray, order: np.ndarray, free: np.ndarray) -> int:
    """`times` is [trains, segments, tracks]; `free` is scratch space for all tracks."""
    _, segments, tracks = times.shape
    free[:] = 0
    if tracks == 1:
        for train in order:
            clear = free[0]
            for segment in range(segments - 1):
                clear = max(clear + times[train, segment, 0], free[segment + 1])
                free[segment] = clear
            free[segments - 1] = clear + times[train, segments - 1, 0]
        return free[segments - 1]
    for train in order:
        clear = 0
        held = 0
        for segment in range(segments):
            first = segment * tracks
            # The track rides in the low bits, so choosing it takes no branch.
            best = (max(clear, free[first]) + times[train, segment, 0]) << 8
            for track in range(1, tracks):
                best = min(best, (max(clear, free[first + track]) + times[train, segment, track]) << 8 | track)
            track = best & 255
            clear = best >> 8
            if segment:
                free[held] = clear - times[train, segment, track]
            held = first + track
        free[held] = clear
    return free.max()


@njit(parallel=True, fastmath=True)
def generation(
    times: np.ndarray, matrix: np.ndarray, population: int, seed: int, elite: float = 0.3, rate: float = 0.3
) -> tuple[np.ndarray, np.ndarray]:
    """Sample, decode, and update `matrix` in place. Returns the orders and their makespans."""
    trains = len(times)
    masses = byte_masses(matrix)
    orders = np.empty((population, trains), np.uint16)
    costs = np.empty(population, np.int32)
    for batch in prange(-(-population // BATCH)):
        free_trains = np.empty(masses.shape[1], np.uint8)
        ends = np.empty(masses.shape[1], np.int32)
        free_tracks = np.empty(times[0].size, np.int32)
        for member in range(batch * BATCH, min(population, (batch + 1) * BATCH)):
            sample(masses, seeded(seed, member), orders[member], free_trains, ends)
            costs[member] = makespan(times, orders[member], free_tracks)
    count = max(1, round(elite * population))
    placed = np.zeros((trains, trains), np.int32)
    for member in np.argpartition(costs, count - 1)[:count]:
        for place in range(trains):
            placed[place, orders[member, place]] += 1
    before = np.zeros(trains, np.int32)
    for place in range(trains):
        for train in range(trains):
            before[train] += placed[place, train]
            matrix[place, train] += rate * (before[train] / ((place + 1) * count) - matrix[place, train])
    return orders, costs


def search(problem: Any, population: int, seeds: Iterator[int]) -> Step:
    tracks = problem.model.tracks
    require(max(tracks) <= 256, "the numba baseline takes at most 256 tracks in a segment")
    trains = problem.model.length
    # A narrow segment is filled up with tracks that are too slow to be chosen.
    too_slow = min(np.asarray(problem.model.times).sum(dtype=np.int64) + 1, 2**30)
    times = np.full((trains, len(tracks), max(tracks)), too_slow, np.int32)
    times[:, np.arange(max(tracks)) < np.array(tracks)[:, None]] = problem.model.times
    matrix = np.full((trains, trains), 1 / trains, np.float32)
    return lambda: generation(times, matrix, population, next(seeds))
