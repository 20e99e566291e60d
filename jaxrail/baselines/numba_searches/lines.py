"""Runs one cross entropy generation for lines, on all cores: greedy insertion, then a connection scan."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit, prange

from jaxrail.baselines.numba_searches.common import Step, seeded, uniform
from jaxrail.core.errors import require

_WORD = 0xFFFFFFFF
_LOWEST_BIT = np.full(37, 32)  # the powers of two differ modulo 37
_LOWEST_BIT[2 ** np.arange(32) % 37] = range(32)


@njit(inline="always")
def _wait(closed: np.ndarray, left: np.ndarray, ahead: np.ndarray, count: int, time: int, cycle: int) -> int:
    """Minutes until all blocks to the next stop are free, from their bit masks; 32 means at least so long."""
    taken = 0
    for order in range(count):
        block = ahead[0, order]
        minute = (time + ahead[1, order]) % cycle
        word = minute >> 5
        shift = minute & 31
        taken |= (closed[block, word] >> shift | closed[block, word + 1] << (32 - shift)) if left[block] > 0 else _WORD
    taken = (taken & _WORD) ^ _WORD
    return _LOWEST_BIT[(taken & -taken) % 37]


@njit(inline="always")
def _stay(room: np.ndarray, before: np.ndarray, end: int, length: int, cycle: int, books: bool) -> bool:
    """Whether a station, whose free places are kept as binary digits, has room; by binary subtraction."""
    laps = length // cycle
    last = end % cycle + cycle
    fits = True
    for word in range(room.shape[1]):
        borrow = before[last, word] ^ before[last - length + laps * cycle, word]
        for place in range(len(room)):
            digit = room[place, word]
            lap = _WORD if laps >> place & 1 else 0
            if books:
                room[place, word] = digit ^ lap ^ borrow
            borrow = (~digit & (lap | borrow)) | (lap & borrow)
        fits &= borrow == 0
    return fits and laps >> len(room) == 0


@njit
def insert(railway: tuple, genome: np.ndarray, links: np.ndarray) -> tuple[int, int]:
    """Fill `links` with (origin, minute, destination, ride, onward, transfer). Returns how many, and train minutes."""
    trains, stops, blocks, block_trains, capacity, cycle, before = railway
    closed = np.zeros((len(block_trains), before.shape[1]), np.int64)
    left = block_trains.copy()
    room = capacity.copy()
    departs = np.empty(len(stops), np.int32)
    count = train_minutes = 0
    for train in range(len(trains)):
        first, length = trains[train]
        ready = genome[train, 1]
        fits = genome[train, 0] > 0
        for number in range(length if fits else 0):
            station, dwell, headway, _, _, minutes, ahead = stops[first + number]
            calls = number == length - 1 or (genome[train, 2 + (number >> 5)] >> (number & 31)) & 1
            depart = earliest = ready + (dwell if calls and number else 0)
            fits = False
            while depart < earliest + cycle:
                wait = _wait(closed, left, blocks[first + number], ahead, depart, cycle)
                depart += wait
                if wait < 32:
                    stands = depart - ready if number else dwell
                    fits = stands == 0 or _stay(room[station], before, depart + headway, stands + headway, cycle, False)
                    if fits or number:
                        break
                    depart += 1
            if not fits:
                break
            departs[number] = depart if number else depart % cycle
            ready = departs[number] + minutes
        boarded = boarded_at = arrive = 0
        for number in range(length if fits else 0):
            station, dwell, headway, transfer, column, minutes, ahead = stops[first + number]
            depart = departs[number]
            arrive = arrive if number else depart - dwell
            if depart > arrive:
                _stay(room[station], before, depart + headway, depart + headway - arrive, cycle, True)
            for order in range(ahead):
                block, offset, held = blocks[first + number, :, order]
                last = (depart + offset + held) % cycle + cycle
                for word in range(before.shape[1]):
                    closed[block, word] |= before[last, word] ^ before[last - min(2 * held - 1, cycle), word]
                left[block] -= 1
            if column >= 0 and depart - arrive >= dwell:
                if number:
                    link = links[count]
                    link[0], link[1], link[2], link[3] = boarded_at, boarded % cycle, column, arrive - boarded
                    link[4], link[5] = -1 if number == length - 1 else depart - boarded, transfer
                    count += 1
                boarded = depart
                boarded_at = column
            if number == length - 1:
                train_minutes += arrive - departs[0]
            arrive = depart + minutes
    return count, train_minutes


@njit(fastmath=True)
def passenger_minutes(links: np.ndarray, demand: np.ndarray, cycle: int, cap: int) -> float:
    """Links are relaxed latest first, for all destinations at once, until a lap changes nothing."""
    none = len(links)
    columns = len(demand)
    platform = np.full((columns, cycle), none, np.int32)
    for link in range(none):
        platform[links[link, 0], links[link, 1]] = link
    for station in range(columns):
        later = none
        for minute in range(cycle - 1, -cycle - 1, -1):
            later = platform[station, minute] = (
                later if platform[station, minute] == none else platform[station, minute]
            )
    ways = np.empty((none, 5), np.int32)
    for link in range(none):
        origin, minute, destination, ride, _, transfer = links[link]
        change = platform[destination, (minute + ride + transfer) % cycle]
        later = platform[origin, (minute + 1) % cycle]
        wait = cap if change == none else (links[change, 1] - minute - ride - transfer) % cycle
        ways[link, 0], ways[link, 1], ways[link, 2] = change, min(ride + transfer + wait, cap), platform[origin, minute]
        ways[link, 3], ways[link, 4] = later, (links[later, 1] - minute - 1) % cycle + 1

    aboard = np.full((none + 1, columns), cap, np.int16)
    waiting = np.full((none + 1, columns), cap, np.int16)
    order = np.argsort(-links[:, 1])
    row = np.empty(columns, np.int16)
    changed = True
    while changed:
        changed = False
        for link in order:
            change = waiting[ways[link, 0]]
            here = waiting[ways[link, 2]]
            later = waiting[ways[link, 3]]
            onward = np.int16(cap if links[link, 4] < 0 else min(links[link, 4], cap))
            changing = np.int16(ways[link, 1])
            gap = np.int16(ways[link, 4])
            stays = aboard[link + 1]
            own = aboard[link]
            for column in range(columns):
                row[column] = min(np.int16(stays[column] + onward), np.int16(change[column] + changing), own[column])
            row[links[link, 2]] = min(links[link, 3], cap)
            difference = np.int16(0)
            for column in range(columns):
                difference = np.int16(difference | (own[column] ^ row[column]))
                own[column] = row[column]
            for column in range(columns):
                row[column] = min(row[column], np.int16(later[column] + gap), here[column])
            for column in range(columns):
                difference = np.int16(difference | (here[column] ^ row[column]))
                here[column] = row[column]
            changed |= difference != 0

    total = 0.0
    for link in range(none):
        if ways[link, 2] == link:
            span = np.float32(ways[link, 4])
            part = np.float32(0)
            limit = np.float32(cap)
            for column in range(columns):
                journey = np.float32(waiting[ways[link, 3], column])
                uncapped = min(limit - journey, span)
                waits = (uncapped - np.float32(1)) * np.float32(0.5)
                part += demand[links[link, 0], column] * (uncapped * (journey + waits) + (span - uncapped) * limit)
            total += float(part) / cycle
    for station in range(columns):
        if platform[station, 0] == none:
            total += cap * demand[station].sum()
    return total


@njit(parallel=True)
def generation(instance: tuple, chances: tuple, population: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Sample, decode, and update the chances in place. Returns the genomes and their costs."""
    railway, demand, cap, train_cost, most_links = instance
    used, flags, gates = chances
    genomes = np.zeros((population, len(used), 2 + flags.shape[1] // 32), np.int64)
    costs = np.empty(population)
    for member in prange(population):
        state = seeded(seed, member)
        genome = genomes[member]
        for train in range(len(used)):
            state, chance = uniform(state)
            if chance < used[train]:
                genome[train, 0] = 1
                state, chance = uniform(state)
                for gate in range(gates.shape[1] - 1):
                    chance -= gates[train, gate]
                    genome[train, 1] += chance > 0
                for stop in range(railway[0][train, 1]):
                    state, chance = uniform(state)
                    genome[train, 2 + (stop >> 5)] |= int(chance < flags[train, stop]) << (stop & 31)
        links = np.empty((most_links, 6), np.int32)
        count, train_minutes = insert(railway, genome, links)
        costs[member] = passenger_minutes(links[:count], demand, railway[5], cap) + train_cost * train_minutes
    elite = genomes[np.argsort(costs)[: max(1, population // 10)]]
    for train in range(len(used)):
        users = elite[:, train, 0].sum()
        used[train] += 0.3 * (users / len(elite) - used[train])
        if users:
            flags[train] *= 0.7
            gates[train] *= 0.7
        for gene in elite[:, train]:
            if gene[0]:
                gates[train, gene[1]] += 0.3 / users
                for stop in range(railway[0][train, 1]):
                    flags[train, stop] += 0.3 / users * ((gene[2 + (stop >> 5)] >> (stop & 31)) & 1)
    return genomes, costs


def search(problem: Any, population: int, seeds: Iterator[int]) -> Step:
    model = problem.model
    extras = model.fleet or model.crowding or model.limits
    require(not extras, "the numba baseline knows no fleet, seats or limits on the service")
    cycle = problem.instance.cycle
    tables = (np.array(getattr(model.railway, name)) for name in ("trains", "stops", "blocks", "block_trains"))
    room, before = (np.array(table, np.int64) for table in (model.railway.room, model.railway.minutes_before))
    served = sum(station.passenger for station in problem.instance.stations)
    columns = [*range(served | 15), -1]  # as few as fill whole vectors
    passengers = np.array(model.passengers.demand)[np.ix_(columns, columns)], problem.instance.unserved
    instance = (*tables, room, cycle, before), *passengers, float(model.train_cost), model.railway.most_links
    flags = 0.5 * np.unpackbits(np.array(model.flags).view(np.uint8), axis=1, bitorder="little")
    chances = (np.full(len(flags), 0.5), flags, np.full((len(flags), cycle), 1 / cycle))
    return lambda: generation(instance, chances, population, next(seeds))
