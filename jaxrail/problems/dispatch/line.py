"""Holds the line and its trains as arrays, which both decoders read."""

from itertools import accumulate
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.problems.common.ticks import FAR, Ticks, rounded_up
from jaxrail.problems.dispatch.instance import Instance, ways
from jaxrail.xla.indexing import at


class Leg(NamedTuple):
    """A train at a place, and the section ahead. At its destination that is -1. Each field is int32[]."""

    section: Array
    place: Array
    run: Array
    planned: Array  # when it would leave if it never waited
    capacity: Array  # unlimited at its origin


class Line(PyTree):
    """Leg `k` of train `t` has the number `t * places + k`.

    A table with a column for each train has spare ones, which never run, so that a row is whole vectors.
    """

    legs: Array  # int32[trains * places, Leg]
    costs: Array  # float32[trains * places, 2]: of a stop, and of a tick's delay
    runs: Array  # int32[sections, columns]
    up: Array  # int32[columns]: 1 in the order of the places, 0 against it
    margin: Array  # int32[]
    headway: Array  # int32[]
    steps: Array  # int32[]: sections that all trains run

    @property
    def trains(self) -> int:
        return len(self.legs) // self.places

    @property
    def columns(self) -> int:
        return len(self.up)

    @property
    def places(self) -> int:
        return len(self.runs) + 1

    @property
    def sections(self) -> Array:
        """int32[legs]: the section ahead of each, or -1."""
        return self.legs[:, 0]

    @property
    def planned(self) -> Array:
        return self.legs[:, 3]

    def leg(self, number: Array) -> Leg:
        return Leg(*at(self.legs, number))

    def wait_cost(self, number: Array, wait: Array) -> Array:
        stop, delay = at(self.costs, number)
        return jnp.where(wait > 0, stop + delay * wait.astype(jnp.float32), 0)


def build(instance: Instance, ticks: Ticks, origin: int) -> Line:
    shape = len(instance.trains), len(instance.places)
    legs = np.tile(np.array([-1, 0, 0, FAR, 0], np.int32), (*shape, 1))
    costs = np.zeros((*shape, 2), np.float32)
    columns = rounded_up(shape[0], 8)
    runs = np.zeros((shape[1] - 1, columns), np.int32)
    paths = ways(instance).values()
    for number, (train, way) in enumerate(zip(instance.trains, paths)):
        run = ticks.array(train.run).tolist()
        for k, planned in enumerate(accumulate(run[:-1], initial=ticks.of(train.depart) - origin)):
            section = min(way[k], way[k + 1])
            stop, delay = train.costs(k)
            legs[number, k] = (
                section,
                way[k],
                run[k],
                planned,
                min(instance.places[way[k]].capacity, shape[0]) if k else FAR,
            )
            costs[number, k] = (stop, delay / ticks.scale)
            runs[section, number] = run[k]
    arrays: dict[str, Any] = {
        "legs": legs.reshape(-1, len(Leg._fields)),
        "costs": costs.reshape(-1, 2),
        "runs": runs,
        "up": np.pad(np.array([way.step > 0 for way in paths], np.int32), (0, columns - shape[0])),
        "margin": ticks.array(instance.margin),
        "headway": ticks.array(instance.headway),
        "steps": np.int32(sum(len(way) - 1 for way in paths)),
    }
    return Line(**arrays)
