"""One pass of the beam on a single-track line, on all cores. It has the score, the groups and the hashes of ours."""

import numpy as np
from numba import njit, prange

from jaxrail.baselines.numba_searches.common import BATCH

GROUPS = 8
NONE = np.float32(1e30)  # the score of no candidate; `fastmath` allows no infinity
Nodes = tuple[np.ndarray, np.ndarray, np.ndarray]  # when each segment is free, the credit, and the trains used


def mix(word: int) -> int:
    word = ((word ^ (word >> 16)) * 0x85EBCA6B) & 0xFFFFFFFF
    word = ((word ^ (word >> 13)) * 0xC2B2AE35) & 0xFFFFFFFF
    return word ^ (word >> 16)


@njit(parallel=True, fastmath=True)
def candidates(
    travel: np.ndarray, quick: np.ndarray, nodes: Nodes, credits: np.ndarray, turned: float
) -> tuple[np.ndarray, np.ndarray]:
    """The score and the train of each node's best child in each group. The inner loops run over trains, in SIMD."""
    segments, trains = travel.shape
    free, credit, used = nodes
    count = len(nodes[0])
    best = np.full((count, GROUPS), NONE)
    chosen = np.zeros((count, GROUPS), np.int32)
    of_mean = np.float32((1 - turned) / segments)
    of_last = np.float32(turned)
    for batch in prange(-(-count // BATCH)):
        clear = np.empty(trains, np.int32)
        total = np.empty(trains, np.int32)
        reached = np.empty(trains, np.int32)
        scores = np.full(trains + -trains % GROUPS, NONE)
        for node in range(batch * BATCH, min(count, (batch + 1) * BATCH)):
            clear[:] = free[node, 0]
            total[:] = 0
            reached[:] = 0
            for segment in range(segments):
                ahead = free[node, min(segment + 1, segments - 1)]
                row = travel[segment]
                lead = quick[segment]
                for train in range(trains):
                    clear[train] = max(np.int32(clear[train] + row[train]), ahead)
                    usable = max(clear[train], reached[train])
                    total[train] = total[train] + usable
                    reached[train] = usable + lead
            for train in range(trains):
                score = of_mean * np.float32(total[train]) + of_last * np.float32(clear[train]) - credits[train]
                scores[train] = NONE if used[node, train] else score - credit[node]
            least = best[node]
            which = chosen[node]
            for first in range(0, len(scores), GROUPS):
                for group in range(GROUPS):
                    score = scores[first + group]
                    which[group] = first + group if score < least[group] else which[group]
                    least[group] = min(least[group], score)
    return best.ravel(), chosen.ravel()


@njit
def select(scores: np.ndarray, chosen: np.ndarray, sets: np.ndarray, codes: np.ndarray, width: int) -> np.ndarray:
    size = 2 << int(np.ceil(np.log2(len(scores))))
    table = np.full(size, -1, np.int32)
    hashes = np.empty(len(scores), np.uint32)
    for number in range(len(scores)):
        code = codes[chosen[number]]
        hashes[number] = ((sets[number // GROUPS] + code) ^ (code * 0x2545F491 >> 16)) & 0xFFFFFFFF
        slot = hashes[number] & (size - 1)
        if table[slot] < 0 or scores[number] < scores[table[slot]]:
            table[slot] = number
    for number in range(len(scores)):
        winner = table[hashes[number] & (size - 1)]
        if winner != number and hashes[winner] == hashes[number]:
            scores[number] = NONE
    finite = np.flatnonzero(scores < NONE)
    return finite if len(finite) <= width else finite[np.argpartition(scores[finite], width)[:width]]


@njit(parallel=True)
def extended(
    times: np.ndarray, free: np.ndarray, used: np.ndarray, parents: np.ndarray, trains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    segments = times.shape[1]
    new_free = np.empty((len(parents), segments), np.int32)
    new_used = np.empty((len(parents), len(times)), np.bool_)
    for node in prange(len(parents)):
        parent = parents[node]
        clear = free[parents[node], 0]
        for segment in range(segments):
            clear = max(clear + times[trains[node], segment], free[parent, min(segment + 1, segments - 1)])
            new_free[node, segment] = clear
        for train in range(len(times)):
            new_used[node, train] = used[parent, train]
        new_used[node, trains[node]] = True
    return new_free, new_used


def run_pass(times: np.ndarray, width: int) -> tuple[np.ndarray, int]:
    """The best order and its makespan. `times` is int32[trains, segments]."""
    trains, segments = times.shape
    travel = times.T.copy()
    credits = times.mean(axis=1).astype(np.float32)
    free = np.zeros((1, segments), np.int32)
    used = np.zeros((1, trains), np.bool_)
    credit = np.zeros(1, np.float32)
    sets = np.zeros(1, np.int64)
    codes = np.array([*map(mix, range(1, trains + 1))])
    quick = (0.55 * times.mean(axis=0)).astype(np.int32)
    steps = []
    for level in range(trains):
        turned = max(1 - (trains - 1 - level) / (0.2 * segments), 0.0)
        scores, chosen = candidates(travel, quick, (free, credit, used), credits, turned)
        kept = select(scores, chosen, sets, codes, width)
        parents = kept // GROUPS
        added = chosen[kept]
        free, used = extended(times, free, used, parents, added)
        credit = credit[parents] + credits[added]
        sets = sets[parents] + codes[added]
        steps.append((parents, added))
    node = free[:, -1].argmin()
    order = []
    for parents, added in reversed(steps):
        order.append(added[node])
        node = parents[node]
    return np.array(order[::-1]), int(free[:, -1].min())
