"""Holds each train's graph of operations as arrays, in ticks, for the search that holds a whole schedule.

A tick is a fraction of a second, and a release time of 0 lasts one. So no two trains can swap places, yet a resource
can change hands within a second. Rounding the times down, in their order, gives a valid DISPLIB solution.
"""

from typing import NamedTuple

import jax
from jax import Array

from jaxrail.core.pytree import PyTree, static
from jaxrail.xla.indexing import at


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
