"""Runs one generation of ants for yard, on all cores, with the same look-ahead and the paper's update."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit, prange

from jaxrail.baselines.numba_searches.common import Step, seeded, uniform
from jaxrail.core.errors import require

NEVER = 2**30 - 1
FAILED = 2**31 - 1
KIND, RELEASE, DEADLINE, DUE, LAG, FIRST_WAITER, WAITERS = range(7)
OUT = 1
FIXED = 2


@njit(inline="always")
def first_open(closures: np.ndarray, time: int) -> int:
    closure = 0
    half = closures.shape[1] // 2
    while half:
        closure += half * (closures[0, closure + half] <= time)
        half //= 2
    return max(time, closures[1, closure])


@njit(fastmath=True)
def walk(yard: tuple, start: tuple, weights: np.ndarray, state: int, order: np.ndarray) -> tuple:
    """Fill `order` with nodes. Returns the times, the roll-outs in order, and whether the ant failed."""
    events, waiter, slots, gaps, closures, node_of, column, reach = yard
    next_events = start[0].copy()
    missing = start[1].copy()
    pending = start[2].copy()
    room = start[3].copy()
    count = start[4]
    now = 0
    last = len(order)
    failed = False
    times = np.full(len(events), NEVER, np.int32)
    done = np.zeros(3, np.int32)
    rolled_out = np.empty(len(events), np.int32)
    wheel = np.empty(len(events), np.float32)
    for step in range(len(order)):
        horizon = NEVER
        for kind in range(3):
            earliest = max(next_events[kind, 0], now, slots[kind, done[kind], 0])
            due = events[next_events[kind, 1], DUE]
            next_events[kind, 0] = earliest if kind == FIXED else first_open(closures, earliest)
            next_events[kind, 2] = due - gaps[kind]
            horizon = min(horizon, due, slots[kind, done[kind], 1])
        total = np.float32(0)
        for place in range(count):
            event = pending[place, 0]
            kind = pending[place, 1]
            time = max(pending[place, 2], next_events[kind, 0])
            overtakes = (time <= next_events[kind, 2]) & (event <= next_events[kind, 3])
            total += weights[last, column[event]] * ((time <= horizon) & ((event == next_events[kind, 1]) | overtakes))
            wheel[place] = total
        state, share = uniform(state)
        point = share * total
        chosen = 0
        for place in range(count - 1):
            chosen += wheel[place] <= point
        event = pending[chosen, 0]
        kind = pending[chosen, 1]
        now = times[event] = max(pending[chosen, 2], next_events[kind, 0])
        failed |= now > min(events[event, DEADLINE], slots[kind, done[kind], 2])
        count -= 1
        for field in range(3):
            pending[chosen, field] = pending[count, field]
        for link in range(events[event, FIRST_WAITER], events[event, FIRST_WAITER] + events[event, WAITERS]):
            other = waiter[link]
            missing[other] -= 1
            if missing[other] == 0:
                ready = 0 if events[other, KIND] == FIXED else first_open(closures, now + events[event, LAG])
                pending[count, 0], pending[count, 1] = other, events[other, KIND]
                pending[count, 2] = max(ready, events[other, RELEASE])
                count += 1
        if kind == OUT:
            rolled_out[done[OUT]] = event
            room[event] = NEVER
            full = next_events[OUT, 1]
            for other in range(full, event):
                room[other] -= 1
            while room[full] > 0 and full < next_events[OUT, 1] + reach - 1:
                full += 1
            next_events[OUT, 3] = full
        while times[next_events[kind, 1]] < NEVER:
            next_events[kind, 1] += 1
        next_events[kind, 0] = now + gaps[kind]
        done[kind] += 1
        last = order[step] = node_of[event]
    return times, rolled_out[: done[OUT]], failed


@njit
def mixing(bowl: tuple, times: np.ndarray, rolled_out: np.ndarray) -> int:
    feeders, cars, tracks, first_out = bowl
    waiting = np.zeros((feeders.shape[1], tracks), np.int32)
    counts = np.zeros((feeders.shape[1], tracks), np.int32)
    costs = np.empty(tracks, np.int32)
    total = 0
    for number, event in enumerate(rolled_out[::-1]):
        track = number
        if number >= tracks:
            costs[:] = 0
            for feeder in range(len(waiting)):
                for other in range(tracks):
                    costs[other] += counts[feeder, other] * max(times[event] - waiting[feeder, other], 0)
            track = int(costs.argmin())
            total += costs[track]
        for feeder in range(len(waiting)):
            waiting[feeder, track] = times[feeders[event - first_out, feeder]]
            counts[feeder, track] = cars[event - first_out, feeder]
    return total


@njit(parallel=True)
def generation(instance: tuple, weights: np.ndarray, population: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Send the ants, and update `weights` in place. Returns the orders and their costs."""
    yard, start, bowl, column = instance
    orders = np.empty((population, len(column)), np.int32)
    costs = np.empty(population, np.int32)
    for ant in prange(population):
        times, rolled_out, failed = walk(yard, start, weights, seeded(seed, ant), orders[ant])
        costs[ant] = FAILED if failed else mixing(bowl, times, rolled_out)
    for rank, ant in enumerate(np.argsort(costs)):
        last = len(column)
        for node in orders[ant]:
            weights[last, column[node]] += (costs[ant] < FAILED) / (rank + 1)
            last = node
    return orders, costs


def search(problem: Any, population: int, seeds: Iterator[int]) -> Step:
    require(not problem.instance.has_lengths_or_pull_backs, "the numba baseline knows no track lengths or pull-backs")
    model = problem.model
    column = np.array(problem.model.column)
    ant = model.start
    tables = (model.events, model.waiter, model.slots, model.gaps, model.closures)
    yard = *map(np.array, tables), *np.array(model.events).T[-2:].copy(), model.reach
    start = (
        *map(np.ascontiguousarray, (ant.next_events, ant.open.missing, ant.open.rows.T[:, :3].copy(), ant.room)),
        int(ant.open.size),
    )
    bowl = np.array(model.bowl.feeders), np.array(model.bowl.cars), model.bowl.tracks, model.first_out
    weights = np.ones((len(column) + 1, model.band), np.float32)
    return lambda: generation((yard, start, bowl, column), weights, population, next(seeds))
