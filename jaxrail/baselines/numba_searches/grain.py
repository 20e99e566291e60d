"""Runs one cross entropy generation for grain, on all cores."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit, prange

from jaxrail.baselines.numba_searches.common import BATCH, Step, seeded, uniform
from jaxrail.core.errors import require

NEVER = 2**30


@njit(inline="always")
def sample(matrix: np.ndarray, trips: np.ndarray, state: int, sequence: np.ndarray, left: np.ndarray) -> None:
    """A roulette without branches: which silo comes next cannot be predicted."""
    for silo in range(len(trips)):
        left[silo] = trips[silo]
    for place in range(len(sequence)):
        total = 0
        for silo in range(len(trips)):
            total += matrix[place, silo] * (left[silo] > 0)
        state, share = uniform(state)
        point = int(share * total)
        chosen = 0
        for silo in range(len(trips) - 1):
            point -= matrix[place, silo] * (left[silo] > 0)
            chosen += point >= 0
        sequence[place] = chosen
        left[chosen] -= 1


@njit(inline="always")
def span(
    silos: np.ndarray, available: np.ndarray, unload: int, sequence: np.ndarray, free: np.ndarray, queue: np.ndarray
) -> int:
    """`silos` is [silos, (out, load, back)]; `free` and `queue` are scratch space."""
    trains = len(available)
    in_use = 0
    port = 0
    free[:] = 0
    queue[:] = NEVER
    for silo in sequence:
        depart = max(queue[0], port) + unload
        if in_use < trains and available[in_use] <= depart:
            depart = available[in_use]
            for slot in range(in_use, 0, -1):
                queue[slot] = queue[slot - 1]
            in_use += 1
        else:
            port = depart
        loaded = max(depart + silos[silo, 0], free[silo]) + silos[silo, 1]
        free[silo] = loaded
        arrive = loaded + silos[silo, 2]
        for slot in range(trains - 1):
            queue[slot], arrive = min(queue[slot + 1], arrive), max(queue[slot + 1], arrive)
        queue[trains - 1] = arrive
    for slot in range(in_use):
        port = max(queue[slot], port) + unload
    return port


@njit(parallel=True, fastmath=True)
def generation(
    instance: tuple, matrix: np.ndarray, population: int, seed: int, rho: float = 0.03, alpha: float = 0.55
) -> tuple[np.ndarray, np.ndarray]:
    """Sample, simulate, and update `matrix` in place. Returns the sequences and their spans."""
    silos, trips, available, unload = instance
    weights = (matrix * 2**29).astype(np.int32) + np.int32(1)
    sequences = np.empty((population, len(matrix)), np.uint8)
    costs = np.empty(population, np.int32)
    for batch in prange(-(-population // BATCH)):
        # Padding keeps two threads' scratch space out of one cache line.
        scratch = np.empty(2 * len(trips) + len(available) + 32, np.int32)[16:-16]
        left = scratch[: len(trips)]
        free = scratch[len(trips) : 2 * len(trips)]
        queue = scratch[2 * len(trips) :]
        for member in range(batch * BATCH, min(population, (batch + 1) * BATCH)):
            sample(weights, trips, seeded(seed, member), sequences[member], left)
            costs[member] = span(silos, available, unload, sequences[member], free, queue)
    count = max(1, round(rho * population))
    for place in range(len(matrix)):
        for silo in range(len(trips)):
            matrix[place, silo] *= 1 - alpha
    for member in np.argpartition(costs, count - 1)[:count]:
        for place in range(len(matrix)):
            matrix[place, sequences[member, place]] += alpha / count
    return sequences, costs


def search(problem: Any, population: int, seeds: Iterator[int]) -> Step:
    model = problem.model
    require(model.symbols <= 256, "the numba baseline takes at most 256 silos")
    silos = np.stack([model.out, model.load, model.back], axis=1)
    instance = silos, np.array(model.trips), np.array(model.available), int(model.unload)
    matrix = np.full((model.length, model.symbols), 1 / model.symbols, np.float32)
    return lambda: generation(instance, matrix, population, next(seeds))
