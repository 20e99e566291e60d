"""`stress` in numba: one day at a time, on every core. It draws a logarithm only for a departure that is delayed."""

import math

import numpy as np
from numba import get_num_threads, njit, prange

from jaxrail.baselines.numba_searches.common import seeded, uniform
from jaxrail.problems.railway.stress import RUNNING, Events


@njit(parallel=True)
def _days(table: np.ndarray, share: float, mean: float, days: int, threads: int) -> np.ndarray:
    sums = np.zeros((threads, len(table), 4), np.int64)
    trains = table[:, 0].max() + 1
    tracks = table[:, 6].max() + 1
    for thread in prange(threads):
        own = sums[thread]
        last = np.zeros(trains, np.int32)
        free = np.zeros(tracks, np.int32)
        for day in range(thread, days, threads):
            state = seeded(0, day)
            last[:] = 0
            free[:] = 0
            for event in range(len(table)):
                train = np.uint32(table[event, 0])
                ready = max(last[train] + table[event, 2], table[event, 1])
                if table[event, 3] >= 0:
                    state, number = uniform(state)
                    if number < share:
                        ready += int(0.5 - mean * math.log(number / share))
                    chance = share * table[event, 4] / RUNNING
                    state, number = uniform(state)
                    if number < chance:
                        ready += int(0.5 - mean * max(chance, 1) * math.log(number / min(chance, 1)))
                time = max(ready, free[np.uint32(table[event, 5])])
                last[train] = time
                free[np.uint32(table[event, 6])] = time + table[event, 8]
                late = max(time - table[event, 7], 0)
                own[event, 0] += late <= 180
                own[event, 1] += late <= 300
                own[event, 2] += late
                own[event, 3] += time - ready
    return sums.sum(axis=0)


def stress(events: Events, share: float, mean: float, days: int) -> np.ndarray:
    """As `simulate` sums them, with exponential delays of `mean` seconds. It knows no closures."""
    return _days(np.ascontiguousarray(np.transpose(events[:-1])), share, mean, days, get_num_threads())
