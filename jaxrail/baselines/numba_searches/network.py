"""Runs one generation of random genomes for network, on all cores: place the trains, then shift left."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit, prange

from jaxrail.baselines.numba_searches.common import Step, seeded, uniform

NEVER = 2**30 - 1
FAR = NEVER // 4
RELEASE, DEADLINE, DURATION, EARLIEST, REMAINING, SUCCESSOR, SUCCESSORS, USAGE, USAGES, TERM, TERMS = range(11)


@njit
def route(
    layout: tuple,
    spans: np.ndarray,
    counts: np.ndarray,
    genes: np.ndarray,
    train: int,
    way: np.ndarray,
    floors: np.ndarray,
) -> int:
    nodes, roots, successor, usage, _, dislikes = layout
    way[0, 0], way[0, 1], way[0, 2], length = roots[train], 0, FAR, 1
    while length:
        here = way[length - 1, 0]
        started = way[length - 1, 1]
        must_leave = way[length - 1, 2]
        if nodes[here, SUCCESSORS] == 0:
            break
        best = NEVER
        for link in range(nodes[here, SUCCESSOR], nodes[here, SUCCESSOR] + nodes[here, SUCCESSORS]):
            node = successor[link]
            later = max(started + nodes[here, DURATION], floors[node], nodes[node, EARLIEST] + (genes[node] >> 2))
            rest = nodes[node, REMAINING] + dislikes[genes[node] & 3]
            latest = min(must_leave, nodes[node, DEADLINE], best - rest - 1)
            time = -1
            until = NEVER
            while time < later <= latest:
                time = later
                until = NEVER
                for use in range(nodes[node, USAGE], nodes[node, USAGE] + nodes[node, USAGES]):
                    resource = usage[use, 0]
                    release = max(usage[use, 1], 1)
                    for slot in range(counts[resource]):
                        if spans[resource, slot, 1] > time and spans[resource, slot, 2] != train:
                            until = min(until, spans[resource, slot, 0] - release)
                            if spans[resource, slot, 0] - release < time + nodes[node, DURATION]:
                                later = max(later, spans[resource, slot, 1])
            if later <= latest:
                best, way[length, 0], way[length, 1], way[length, 2] = later + rest, node, later, until
        if best == NEVER:
            floors[here] = must_leave + 1
        length += -1 if best == NEVER else 1
    return length


@njit
def book(layout: tuple, spans: np.ndarray, counts: np.ndarray, train: int, way: np.ndarray) -> None:
    nodes = layout[0]
    usage = layout[3]
    for step in range(len(way)):
        node = way[step, 0]
        start = way[step, 1]
        leave = way[step + 1, 1] if step + 1 < len(way) else 2 * FAR
        for use in range(nodes[node, USAGE], nodes[node, USAGE] + nodes[node, USAGES]):
            resource = usage[use, 0]
            end = leave + usage[use, 1]
            last = counts[resource] - 1
            own = last >= 0 and spans[resource, last, 2] == train
            if last + 1 == spans.shape[1] or (own and spans[resource, last, 1] >= start):
                spans[resource, last, 0] = min(spans[resource, last, 0], start)
                spans[resource, last, 1], spans[resource, last, 2] = (
                    max(spans[resource, last, 1], end),
                    train if own else -1,
                )
            else:
                spans[resource, last + 1, 0], spans[resource, last + 1, 1], spans[resource, last + 1, 2] = (
                    start,
                    end,
                    train,
                )
                counts[resource] += 1


@njit
def scaled_cost(layout: tuple, reserved: tuple, depth: int, genome: np.ndarray) -> float:
    nodes, roots, _, usage, term, _ = layout
    spans = reserved[0].copy()
    counts = reserved[1].copy()
    trains = len(roots)
    ways = np.empty((trains, depth + 1, 3), np.int32)
    lengths = np.empty(trains, np.int32)
    floors = np.zeros(len(nodes), np.int32)
    for rank in range(trains):
        lengths[rank] = route(layout, spans, counts, genome[trains:], genome[rank], ways[rank], floors)
        if lengths[rank] == 0:
            return np.inf
        book(layout, spans, counts, genome[rank], ways[rank, : lengths[rank]])
    due = ways[:, 1, 1].copy()
    positions = np.ones(trains, np.int32)
    times = np.zeros(trains, np.int32)
    freed = np.zeros((len(counts), 2), np.int32)
    total = 0.0
    for _ in range(lengths.sum() - trains):
        rank = 0
        soonest = due[0]
        for other in range(1, trains):
            rank, soonest = (other, due[other]) if due[other] < soonest else (rank, soonest)
        before = ways[rank, positions[rank] - 1, 0]
        node = ways[rank, positions[rank], 0]
        time = max(times[rank] + nodes[before, DURATION], nodes[node, RELEASE])
        for use in range(nodes[node, USAGE], nodes[node, USAGE] + nodes[node, USAGES]):
            time = max(time, freed[usage[use, 0], 0] * (freed[usage[use, 0], 1] != rank))
        for use in range(nodes[before, USAGE], nodes[before, USAGE] + nodes[before, USAGES]):
            freed[usage[use, 0], 0], freed[usage[use, 0], 1] = max(freed[usage[use, 0], 0], time + usage[use, 1]), rank
        for number in range(nodes[node, TERM], nodes[node, TERM] + nodes[node, TERMS]):
            total += (time >= term[number, 0]) * (term[number, 1] * (time - term[number, 0]) + term[number, 2])
        times[rank] = time
        positions[rank] = positions[rank] + 1
        due[rank] = ways[rank, positions[rank], 1] if positions[rank] < lengths[rank] else NEVER
    return total


@njit(parallel=True)
def generation(instance: tuple, population: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    layout, reserved, depth, wait = instance
    nodes = layout[0]
    trains = len(layout[1])
    genomes = np.zeros((population, trains + len(nodes)), np.int32)
    costs = np.empty(population)
    for member in prange(population):
        state = seeded(seed, member)
        genome = genomes[member]
        for train in range(trains):
            state, share = uniform(state)
            place = int(share * (train + 1))
            genome[train] = genome[place]
            genome[place] = train
        for node in range(len(nodes)):
            state, share = uniform(state)
            gene = wait * 4 if share < 1 / 256 else state & 1
            genome[trains + node] = gene * (nodes[node, DEADLINE] > nodes[node, EARLIEST] + wait)
        costs[member] = scaled_cost(layout, reserved, depth, genome)
    return genomes, costs


def search(problem: Any, population: int, seeds: Iterator[int]) -> Step:
    layout = problem.model.infrastructure
    tables = tuple(
        np.array(getattr(layout, name)) for name in ("nodes", "roots", "successor", "usage", "term", "dislikes")
    )
    reserved = np.array(layout.reserved.spans).reshape(-1, layout.slots, 3), np.array(layout.reserved.counts)
    instance = tables, reserved, layout.depth, int(problem.model.typical_wait)
    return lambda: generation(instance, population, next(seeds))
