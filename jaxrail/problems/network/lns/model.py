"""Defines a genome that is a whole schedule: its cost, its rules, and what a change to it takes up."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.encodings.model import Model
from jaxrail.kernels import kernel
from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.network.lns.graphs import Graphs, Train
from jaxrail.problems.network.lns.routes import cost_of
from jaxrail.problems.network.lns.schedule import from_starts, of_visits


def is_complete(starts: Array) -> Array:
    return starts[..., 0, 1] >= 0


@kernel
def _next_starts(starts: Array) -> Array:
    """Returns for each node when the next used one starts."""
    return lax.cummin(jnp.append(jnp.where(starts >= 0, starts, FAR)[1:], FAR), reverse=True)


@kernel
def _keeps_to_its_graph(train: Train, starts: Array) -> Array:
    nodes = jnp.arange(len(starts))
    used = starts >= 0
    previous = jnp.append(0, lax.cummax(jnp.where(used, nodes, 0))[:-1])
    tails, heads = train.arc.T
    is_reached = jnp.zeros_like(used).at[heads].max(previous[heads] == tails) & (nodes > 0)
    ready = jnp.maximum(starts[previous] + train.duration[previous], train.release)
    in_time = (ready <= starts) & (starts <= train.deadline)
    return (~used | (is_reached & in_time)).all() & ((train.nodes == 0) | used[train.nodes - 1])


class Footprint(NamedTuple):
    """What a change takes up. A batch has one more axis in front."""

    trains: Array  # bool[trains]
    first: Array  # int32[resources]: the span in which it newly holds each; empty if `first > last`
    last: Array  # int32[resources]

    def meets(self, other: "Footprint") -> Array:
        overlaps = (self.first < other.last) & (other.first < self.last)
        return (self.trains & other.trains).any(axis=-1) | overlaps.any(axis=-1)


class StartTimes(Model):
    """A genome is the tick at which each train starts each node of its graph, or -1.

    Where two changes to one genome do not meet, their sum is valid and their costs add up. The blank genome holds no
    schedule, and the first move from it builds one.
    """

    graphs: Graphs
    by_entry: Array  # int32[trains]: in the order in which they take their first resource
    entry_ranks: Array  # int32[trains]: the place of each in that order
    first_turns: Array  # int32[trains]: in which they are inserted into an empty schedule
    rates: Array  # float32[trains]: the cost of a tick of delay
    lone_costs: Array  # float32[trains]
    typical_wait: Array  # int32[]: ticks
    typical_cost: Array  # float32[]: of such a wait

    cost_dtype = jnp.float32

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.graphs.trains.release.shape

    def blank_genome(self) -> Array:
        return jnp.full(self.genome_shape, -1, jnp.int32)

    def temperature_unit(self) -> Array:
        return self.typical_cost

    @kernel
    def trusted_cost(self, genome: Array) -> Array:
        """Returns the cost of a genome that moves have made, without the test of its rules."""
        costs = jax.vmap(kernel(cost_of), (None, 0, 0, 0))(self.graphs, self.graphs.trains, genome >= 0, genome)
        return jnp.where(is_complete(genome), jnp.sum(costs), jnp.inf)

    def scaled_cost(self, genome: Array) -> Array:
        _, timings, links = from_starts(self.graphs, genome)
        is_own = self.graphs.train_of(links.before) == jnp.arange(len(genome))[:, None]
        in_order = is_own | (of_visits(timings.free, links.before) <= timings.enter)
        is_valid = in_order.all() & jax.vmap(_keeps_to_its_graph)(self.graphs.trains, genome).all()
        return jnp.where(is_valid, self.trusted_cost(genome), jnp.inf)

    def footprint(self, before: Array, after: Array) -> Footprint:
        trains = self.graphs.trains
        left, leaves = jax.vmap(_next_starts)(jnp.concatenate([before, after])).reshape(2, *before.shape)
        is_new = ((after >= 0) & ((after != before) | (leaves != left)))[..., None]
        spans = jnp.stack(jnp.broadcast_arrays(after[..., None], -leaves[..., None] - trains.clearing), axis=-1)
        hulls = jnp.full((self.graphs.resources, 2), NEVER, jnp.int32)
        first, last = hulls.at[trains.resources].min(jnp.where(is_new[..., None], spans, NEVER))[:-1].T
        return Footprint((after != before).any(axis=1), first, -last)
