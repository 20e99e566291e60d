"""Runs dispatch on all cores: a generation of Algorithm Two, or one of random genomes for the valid decoder."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit, prange

from jaxrail.baselines.numba_searches.common import BATCH, Step, seeded, uniform

FAR = (2**30 - 1) // 2
SECTION, PLACE, RUN, PLANNED, CAPACITY = range(5)


@njit
def wait_cost(costs: np.ndarray, number: int, wait: int) -> float:
    return costs[number, 0] + costs[number, 1] * wait if wait > 0 else 0.0


@njit(forceinline=True)
def meeting(waits: np.ndarray, place: int, train: int, start: int, end: int) -> int:
    count = 0
    for other in range(waits.shape[2]):
        count += (waits[place, 0, other] < end) & (waits[place, 1, other] > start) & (other != train)
    return count


@njit(forceinline=True)
def first_of(values: np.ndarray) -> int:
    first = 0
    least = values[0]
    for index in range(1, len(values)):
        if values[index] < least:
            first = index
            least = values[index]
    return first


@njit
def judge(line: tuple, matrix: np.ndarray, state: int, scratch: tuple) -> tuple[float, int]:
    """The paper's decoder, with the cheaper wait in place of the coin if `state` is 0. Repairs `matrix`."""
    legs, costs, _, up, margin, headway, steps = line
    (ready, wants, numbers, held), passed, taken = scratch
    passed[:] = -FAR
    taken[:] = 0
    cost = 0.0
    faults = 0
    for train in range(len(up)):
        numbers[train] = train * len(taken)
        held[train] = -1
        ready[train] = legs[numbers[train], PLANNED]
        wants[train] = 2 * legs[numbers[train], SECTION] + up[train]
    for _ in range(steps):
        train = first_of(ready)
        rival = 0
        soonest = FAR
        for other in range(len(up)):
            if (wants[other] == wants[train] ^ 1) & (ready[other] < soonest):
                rival = other
                soonest = ready[other]
        own = numbers[train]
        theirs = numbers[rival]
        their_wait = ready[train] + legs[own, RUN] + margin - soonest
        if their_wait > 0:
            passes = matrix[train, legs[own, PLACE]]
            they_pass = matrix[rival, legs[theirs, PLACE]]
            if passes != they_pass and legs[own, CAPACITY] < FAR and legs[theirs, CAPACITY] < FAR:
                stops = passes == 0
            elif state:
                state, toss = uniform(state)
                stops = toss < 0.5
            else:
                own_wait = soonest + legs[theirs, RUN] + margin - ready[train]
                stops = wait_cost(costs, own, own_wait) < wait_cost(costs, theirs, their_wait)
            held[train if stops else rival] = own if stops else theirs
            train = rival if stops else train
        number = numbers[train]
        column = wants[train]
        time = ready[train]
        place = legs[number, PLACE]
        run = legs[number, RUN]
        capacity = legs[number, CAPACITY]
        clear = passed[column ^ 1, 1] + margin
        spaced = max(passed[column, 0], passed[column, 1] - run) + headway
        if (held[train] == number) | (capacity == FAR) | (matrix[train, place] == 0):
            time = max(time, clear, spaced)
        faults += int(time < clear) + int(time < spaced)
        if time > ready[train]:
            cost += wait_cost(costs, number, time - ready[train])
            if capacity < FAR:
                siding = first_of(taken[place, : max(capacity, 1)])
                faults += capacity == 0 or taken[place, siding] > ready[train]
                taken[place, siding] = max(taken[place, siding], time)
        matrix[train, place] = (time == ready[train]) | (capacity == FAR)
        passed[column, 0], passed[column, 1], numbers[train] = time, time + run, number + 1
        ready[train] = FAR if legs[number + 1, SECTION] < 0 else time + run
        wants[train] = 2 * legs[number + 1, SECTION] + (column & 1)
    return cost, faults


@njit(inline="always")
def scratch_for(line: tuple) -> tuple:
    sections, trains = line[2].shape
    each = np.empty((4, trains + 16), np.int32)
    rows = each[0, :trains], each[1, :trains], each[2, :trains], each[3, :trains]
    return rows, np.empty((2 * sections, 2), np.int32), np.empty((sections + 1, 8), np.int32)


@njit(parallel=True)
def generation(line: tuple, parents: np.ndarray, scores: np.ndarray, seed: int) -> tuple[np.ndarray, ...]:
    """Breeds and decodes. Returns the repaired children, their penalised costs, and the costs of the valid ones."""
    wheel = np.cumsum(scores.max() - scores + 1e-9)
    elite = scores.argmin()
    children = np.empty_like(parents)
    costs = np.empty_like(scores)
    valid_costs = np.empty_like(scores)
    population, trains, places = parents.shape
    for batch in prange(-(-population // BATCH)):
        scratch = scratch_for(line)
        draws = np.empty(8)
        for member in range(batch * BATCH, min(population, (batch + 1) * BATCH)):
            state = seeded(seed, member)
            child = children[member]
            for draw in range(8):
                state, draws[draw] = uniform(state)
            mother = np.searchsorted(wheel, draws[0] * wheel[-1])
            father = np.searchsorted(wheel, draws[1] * wheel[-1])
            crosses = member != elite and draws[2] < 0.7
            rows = int(draws[3] * trains + 1) * crosses
            columns = int(draws[4] * places + 1)
            mother = elite if member == elite else mother
            for train in range(trains):
                for place in range(places):
                    child[train, place] = parents[father if train < rows and place < columns else mother, train, place]
            child[int(draws[5] * trains), int(draws[6] * places)] ^= member != elite and draws[7] < 0.05
            cost, faults = judge(line, child, state, scratch)
            costs[member] = cost + 20 * faults**2
            valid_costs[member] = np.inf if faults else cost
    return children, costs, valid_costs


@njit(forceinline=True)
def cleared(line: tuple, enters: np.ndarray, train: int, number: int, delay: int) -> int:
    legs, _, runs, up, margin, headway, _ = line
    section = legs[number, SECTION]
    run = legs[number, RUN]
    free = time = legs[number, PLANNED] + delay
    for other in range(len(up)):
        enter = enters[section, other]
        level = enters[section, other] + runs[section, other] - run
        start = min(enter, level) - headway if up[other] == up[train] else enter - run - margin
        end = max(enter, level) + headway if up[other] == up[train] else level + run + margin
        free = max(free, end if (start < time) & (other != train) else time)
    return free - legs[number, PLANNED]


@njit(forceinline=True)
def look_back(
    line: tuple, traffic: tuple, genes: np.ndarray, train: int, here: int, delay: int
) -> tuple[float, int, int]:
    """The extra cost of the best place to wait, its leg, and the delay from there on."""
    legs = line[0]
    costs = line[1]
    enters, waits, delays = traffic
    best = np.inf
    chosen = here
    best_delay = delay
    saved = 0.0
    origin = train * len(waits)
    for leg in range(here, origin - 1, -1):
        checking = leg
        while checking >= leg:
            later = cleared(line, enters, train, checking, delay)
            checking = here if later > delay else checking - 1
            delay = later
        waited = delays[leg + 1] - delays[leg] if leg < here else 0
        saved += wait_cost(costs, leg, waited)
        cost = wait_cost(costs, leg, delay - delays[leg]) - saved
        planned = legs[leg, PLANNED]
        if cost < best and (leg == origin or genes[leg] & 1 == 0):
            present = meeting(waits, legs[leg, PLACE], train, planned + delays[leg], planned + delay)
            if present < legs[leg, CAPACITY]:
                best = cost
                chosen = leg
                best_delay = delay
        if best < np.inf and (genes[here] & 2 > 0 or waited > 0 or cost > 2 * best):
            break
    return best, chosen, best_delay


@njit
def valid_cost(line: tuple, genes: np.ndarray) -> float:
    legs, _, runs, up, _, _, steps = line
    trains = len(up)
    places = len(runs) + 1
    total = 0.0
    enters = np.full(runs.shape, FAR, np.int32)
    waits = np.zeros((places, 2, trains), np.int32)
    delays = np.zeros(len(legs), np.int32)
    numbers = np.arange(trains) * places
    keys = legs[::places, PLANNED] + (genes[::places] >> 2)
    for _step in range(steps):
        train = first_of(keys)
        here = numbers[train]
        chosen = here
        best_delay = cleared(line, enters, train, here, delays[here])
        if best_delay > delays[here]:
            extra, chosen, best_delay = look_back(line, (enters, waits, delays), genes, train, here, best_delay)
            total += extra
        for leg in range(chosen, here + 1):
            planned = legs[leg, PLANNED]
            place = legs[leg, PLACE]
            delays[leg + 1] = best_delay
            enters[legs[leg, SECTION], train] = planned + best_delay
            takes = best_delay > delays[leg] and legs[leg, CAPACITY] < FAR
            waits[place, 0, train], waits[place, 1, train] = (
                takes * (planned + delays[leg]),
                takes * (planned + best_delay),
            )
        numbers[train] = here + 1
        keys[train] = (
            FAR if legs[here + 1, SECTION] < 0 else legs[here + 1, PLANNED] + best_delay + (genes[here + 1] >> 2)
        )
    return total


@njit(parallel=True)
def random_generation(line: tuple, typical: int, population: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    genomes = np.empty((population, len(line[0])), np.int32)
    costs = np.empty(population)
    for member in prange(population):
        state = seeded(seed, member)
        for leg in range(genomes.shape[1]):
            state, share = uniform(state)
            flags = int(state & 7 == 0) + 2 * int(state & 56 == 0)
            genomes[member, leg] = (int(share * (4 * typical + 1)) - 2 * typical) * 4 + flags
        costs[member] = valid_cost(line, genomes[member])
    return genomes, costs


def arrays(problem: Any) -> tuple:
    line = problem.model.line
    tables = line.legs, line.costs, line.runs[:, : line.trains], line.up[: line.trains]
    return *map(np.array, tables), *map(int, (line.margin, line.headway, line.steps))


def search(problem: Any, population: int, seeds: Iterator[int]) -> Step:
    """Runs Algorithm Two."""
    line = arrays(problem)
    shape = (population, *problem.model.genome_shape)
    parents = np.random.default_rng(next(seeds)).integers(2, size=shape, dtype=np.int8)
    scores = np.zeros(population)

    def step() -> tuple[np.ndarray, np.ndarray]:
        nonlocal parents, scores
        parents, scores, costs = generation(line, parents, scores, next(seeds))
        return parents, costs

    return step


def random_search(problem: Any, population: int, seeds: Iterator[int]) -> Step:
    line = arrays(problem)
    typical = int(problem.model.typical_run)
    return lambda: random_generation(line, typical, population, next(seeds))
