"""Builds the arrays of the large neighbourhood search from a DISPLIB problem."""

import dataclasses
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrail.problems.common.schema import at_most
from jaxrail.problems.common.sizes import shared
from jaxrail.problems.common.ticks import FAR, NEVER, rounded_coarsely
from jaxrail.problems.network import instance as displib
from jaxrail.problems.network.instance import Instance, Operation, earliest_starts, least_to_exit
from jaxrail.problems.network.lns.graphs import Graphs, Train
from jaxrail.problems.network.lns.search import WholeSchedule

MOST_CELLS = 2**27  # of the largest table
_MOST_TICK_BITS = 10


class Room(NamedTuple):
    """The least that the tables hold, so that an instance with a few more trains runs the same program."""

    trains: int = 0
    visitors: int = 0  # of one resource


def _release_times(train: list[Operation]) -> list[dict[str, int]]:
    """Returns each operation's release times, raised so that they outlast those of the train's earlier operations."""
    lasting: list[dict[str, int]] = [{} for _ in train]  # seconds after the operation's start
    found = []
    for operation, earlier in zip(train, lasting):
        left = {name: rest - operation.min_duration for name, rest in earlier.items() if rest > operation.min_duration}
        for usage in operation.resources:
            left[usage.resource] = max(left.get(usage.resource, 0), usage.release_time)
        found.append({usage.resource: left[usage.resource] for usage in operation.resources})
        for successor in operation.successors:
            lasting[successor] |= {name: rest for name, rest in left.items() if rest > lasting[successor].get(name, 0)}
    return found


def _most_visits(train: list[Operation], holds: list[set[int]]) -> tuple[int, Counter[int]]:
    """Bounds on the visits of one route: in all, and to each resource."""
    visits = [len(holds[0])] * len(train)
    seen = [0] * len(train)
    returns = set()
    for index, operation in enumerate(train):
        seen[index] |= sum(1 << resource for resource in holds[index])
        for successor in operation.successors:
            taken = holds[successor] - holds[index]
            returns |= {(resource, successor) for resource in taken if seen[index] >> resource & 1}
            visits[successor] = max(visits[successor], visits[index] + len(taken))
            seen[successor] |= seen[index]
    return visits[-1], Counter(set().union(*holds)) + Counter(resource for resource, _ in returns)


def _tick_bits(instance: Instance) -> int:
    """Makes a tick as fine as leaves room for all trains to run one after the other."""
    horizon = max(operation.start_lb for train in instance.trains for operation in train)
    for train in instance.trains:
        spans = [-o.min_duration - max((usage.release_time for usage in o.resources), default=0) - 1 for o in train]
        horizon -= least_to_exit(train, spans)[0]
    return int(np.clip((FAR // horizon).bit_length() - 1, 0, _MOST_TICK_BITS))


@dataclasses.dataclass(frozen=True)
class Sizes:
    """Of the tables. They are rounded up, so that similar instances share a compiled program."""

    trains: int
    width: int
    usages: int
    terms: int
    arcs: int

    @classmethod
    def of(cls, instance: Instance, room: Room) -> "Sizes":
        trains = instance.trains
        terms = Counter((term.train, term.operation) for term in instance.objective)
        return cls(
            trains=rounded_coarsely(max(len(trains), room.trains) + 1, least=32, steps=1),
            width=rounded_coarsely(max(map(len, trains)) + 2, least=128),
            usages=rounded_coarsely(max(len(operation.resources) for train in trains for operation in train), least=1),
            terms=rounded_coarsely(max(terms.values(), default=1), least=1),
            arcs=rounded_coarsely(max(sum(len(o.successors) for o in train) for train in trains) + 1, 256, steps=1),
        )

    @property
    def cells(self) -> int:
        return self.trains * max(self.width * self.usages, self.width * self.terms * 3, self.arcs * 2)

    def blank(self, spare_resource: int) -> Any:
        def table(*shape: int, filler: int = 0) -> Any:
            return np.full((self.trains, *shape), filler, np.int32)

        width = self.width
        uses = (self.width, self.usages)
        return Train(
            *(table(), table(width), table(width, filler=FAR), table(width), table(width)),
            *(table(*uses, filler=spare_resource), table(*uses), table(self.terms, 3, width)),
            *(table(), table(self.arcs, 2)),
        )


def _graphs(instance: Instance, room: Room) -> Graphs:
    numbers = displib.resource_numbers(instance)
    sizes = Sizes(**{name: shared(name, size) for name, size in vars(Sizes.of(instance, room)).items()})
    bits = _tick_bits(instance)
    at_most("trains times the size of the largest one, for `wide`,", sizes.cells, MOST_CELLS)
    resources = shared("resources", rounded_coarsely(len(numbers) + 1, least=256, steps=1))
    tables = sizes.blank(resources - 1)
    most_visits = 0
    visitors: Counter[int] = Counter()

    for number, train in enumerate(instance.trains):
        own = slice(1, len(train) + 1)
        tables.nodes[number] = len(train) + 1
        tables.release[number, own] = [o.start_lb << bits for o in train]
        tables.deadline[number, own] = [
            FAR - 1 if o.start_ub is None else min(o.start_ub + 1 << bits, FAR) - 1 for o in train
        ]
        tables.duration[number, own] = [o.min_duration << bits for o in train]
        tables.earliest[number, own] = [min(start << bits, FAR) for start in earliest_starts(train)]
        holds = [{numbers[name]: max(time << bits, 1) for name, time in each.items()} for each in _release_times(train)]
        for node, held in enumerate(holds, 1):
            tables.resources[number, node, : len(held)] = list(held)
            tables.clearing[number, node, : len(held)] = list(held.values())
        arcs = [(0, 1), *((node, later + 1) for node, o in enumerate(train, 1) for later in o.successors)]
        tables.arcs[number] = len(arcs)
        tables.arc[number, : len(arcs)] = sorted(arcs, key=lambda arc: arc[1])
        in_all, to_each = _most_visits(train, list(map(set, holds)))
        most_visits = max(most_visits, in_all)
        visitors += to_each
    tables.release[:, -1] = FAR

    filled: dict[tuple[int, int], int] = defaultdict(int)
    for term in instance.objective:
        key = term.train, term.operation
        figures = min(term.threshold, FAR), term.coeff, term.increment
        tables.terms[term.train, filled[key], :, term.operation + 1] = figures
        filled[key] += 1

    slots = shared("slots", rounded_coarsely(max([room.visitors, *visitors.values()]) + 2, least=32, steps=1))
    at_most("resources times trains on the busiest one, for `wide`,", resources * slots, MOST_CELLS)
    visits = shared("visits", rounded_coarsely(most_visits + 1, least=64, steps=1))
    return Graphs(trains=tables, tick_bits=np.int32(bits), resources=resources, visits=visits, slots=slots)  # type: ignore[arg-type]


def build(instance: Instance, scale: int, room: Room) -> WholeSchedule:
    tables = _graphs(instance, room)
    wait, cost = displib.typical_wait(instance)
    trains = instance.trains
    size = len(tables.trains.nodes)
    ticks = 1 << int(tables.tick_bits)

    def padded(values: Any, filler: int, dtype: Any = np.int32) -> Any:
        return np.array([*values, *[filler] * (size - len(trains))], dtype)

    # Trains that cannot wait outside go first; the others by their earliest exits.
    is_bound = [any(o.start_ub is not None and o.resources for o in train) for train in trains]
    exits = np.array([earliest_starts(train)[-1] for train in trains])
    turns = np.argsort(np.lexsort((exits, np.logical_not(is_bound))))
    rates: Any = np.zeros(size, np.float32)
    owners = [t.train for t in instance.objective]
    coefficients = [t.coeff / ticks for t in instance.objective]
    np.maximum.at(rates, owners, coefficients)
    by_entry = displib.order_of_entry(instance)
    fields: dict[str, Any] = {
        "by_entry": padded(by_entry, size - 1),
        "entry_ranks": padded(np.argsort(by_entry), size - 1),
        "first_turns": padded(turns, NEVER),
        "rates": rates,
        "lone_costs": padded(displib.lone_costs(instance), 0, np.float32),
        "typical_wait": np.int32(min(wait * ticks, FAR // 2)),
        "typical_cost": np.float32(cost),
    }
    return jax.device_put(WholeSchedule(scale=np.float32(scale), graphs=tables, **fields))
