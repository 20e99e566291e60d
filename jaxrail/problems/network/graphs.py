"""Each train's graph of operations as arrays, in ticks, for the search that holds a whole schedule.

A tick is a fraction of a second, and a release time of 0 lasts one. So no two trains can swap places, yet a resource
can change hands within a second. Rounding the times down, in their order, gives a valid DISPLIB solution.
"""

import dataclasses
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrail.core.pytree import PyTree, static
from jaxrail.problems.network.instance import Instance, Operation, earliest_starts, least_to_exit
from jaxrail.problems.schema import at_most
from jaxrail.problems.ticks import NEVER, rounded_coarsely
from jaxrail.xla.indexing import at

FAR = NEVER // 2  # later than any start; an exit holds its resources until then
MOST_CELLS = 2**27  # of the largest table
_MOST_TICK_BITS = 10


class Train(NamedTuple):
    """Node 0 leads to the entry, node `n + 1` is operation `n`, and the last node stands for the end of time.

    All trains together have one more axis in front, whose last row is spare.
    """

    nodes: Array  # int32[]: up to the exit
    release: Array  # int32[width]: the earliest start allowed
    deadline: Array  # int32[width]
    duration: Array  # int32[width]
    earliest: Array  # int32[width]: if the train were alone
    resources: Array  # int32[width, usages]: padded with the spare resource
    clearing: Array  # int32[width, usages]: release times
    terms: Array  # int32[terms, 3, width]: threshold in seconds, coefficient, increment
    arcs: Array  # int32[]
    arc: Array  # int32[most arcs, 2]: from and to, in the order of the second


class Graphs(PyTree):
    trains: Train
    tick_bits: Array  # int32[]: a second has 2 to the power of this many ticks
    resources: int = static()  # with the spare one
    visits: int = static()  # a power of two above what any route makes; a visit is an unbroken hold of one resource
    slots: int = static()  # a power of two above the visits that any resource gets

    @property
    def spare_train(self) -> int:
        return len(self.trains.nodes) - 1

    @property
    def spare_resource(self) -> int:
        return self.resources - 1

    @property
    def no_visit(self) -> int:
        """A visit's number is its train times `visits`, plus its place on the route."""
        return self.spare_train * self.visits

    def train_of(self, visit: Array) -> Array:
        return visit >> (self.visits.bit_length() - 1)

    def train(self, number: Array) -> Train:
        return jax.tree.map(lambda table: at(table, number), self.trains)


def _release_times(train: list[Operation]) -> list[dict[str, int]]:
    """Of each operation's resources, raised so far that they outlast those of the train's earlier operations."""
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
    visits, seen, returns = [len(holds[0])] * len(train), [0] * len(train), set()
    for index, operation in enumerate(train):
        seen[index] |= sum(1 << resource for resource in holds[index])
        for successor in operation.successors:
            taken = holds[successor] - holds[index]
            returns |= {(resource, successor) for resource in taken if seen[index] >> resource & 1}
            visits[successor] = max(visits[successor], visits[index] + len(taken))
            seen[successor] |= seen[index]
    return visits[-1], Counter(set().union(*holds)) + Counter(resource for resource, _ in returns)


def _tick_bits(instance: Instance) -> int:
    """As fine as leaves room for all trains to run one after the other."""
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
    def of(cls, instance: Instance) -> "Sizes":
        trains, terms = instance.trains, Counter((term.train, term.operation) for term in instance.objective)
        return cls(
            trains=rounded_coarsely(len(trains) + 1, least=32, steps=1),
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

        width, uses = self.width, (self.width, self.usages)
        return Train(
            *(table(), table(width), table(width, filler=FAR), table(width), table(width)),
            *(table(*uses, filler=spare_resource), table(*uses), table(self.terms, 3, width)),
            *(table(), table(self.arcs, 2)),
        )


def build(instance: Instance) -> Graphs:
    names = dict.fromkeys(usage.resource for train in instance.trains for o in train for usage in o.resources)
    numbers, sizes, bits = {name: number for number, name in enumerate(names)}, Sizes.of(instance), _tick_bits(instance)
    at_most("trains times the size of the largest one, for `wide`,", sizes.cells, MOST_CELLS)
    resources = rounded_coarsely(len(names) + 1, least=256, steps=1)
    tables, most_visits, visitors = sizes.blank(resources - 1), 0, Counter[int]()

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
        tables.arcs[number], tables.arc[number, : len(arcs)] = len(arcs), sorted(arcs, key=lambda arc: arc[1])
        in_all, to_each = _most_visits(train, list(map(set, holds)))
        most_visits = max(most_visits, in_all)
        visitors += to_each
    tables.release[:, -1] = FAR

    filled: dict[tuple[int, int], int] = defaultdict(int)
    for term in instance.objective:
        key = term.train, term.operation
        tables.terms[term.train, filled[key], :, term.operation + 1] = (
            min(term.threshold, FAR),
            term.coeff,
            term.increment,
        )
        filled[key] += 1

    slots = rounded_coarsely(max(visitors.values(), default=0) + 2, least=32, steps=1)
    at_most("resources times trains on the busiest one, for `wide`,", resources * slots, MOST_CELLS)
    visits = rounded_coarsely(most_visits + 1, least=64, steps=1)
    return Graphs(trains=tables, tick_bits=np.int32(bits), resources=resources, visits=visits, slots=slots)  # type: ignore[arg-type]
