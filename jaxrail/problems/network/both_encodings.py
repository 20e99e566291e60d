"""The whole schedule beside the decoder, for a search that uses both."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.encodings.merging import WithDecoder
from jaxrail.kernels import kernel
from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.network.greedy.model import GreedyInsertion
from jaxrail.problems.network.greedy.search import GreedySearch
from jaxrail.problems.network.lns.search import WholeSchedule


class _Ticks(NamedTuple):
    starts: Array  # int32[trains, width]
    freed: Array  # int32[resources]: when each was last left, with its release time
    users: Array  # int32[resources]: and by which train


class ScheduleAndDecoder(WholeSchedule, WithDecoder):
    decoder: GreedyInsertion

    decoder_search = GreedySearch

    def from_decoder(self, genome: Array) -> Array:
        """`events.in_ticks` on the device, for the events in the order in which the decoder placed them."""
        decoder, graphs, tables = self.decoder, self.graphs, self.graphs.trains
        ways, _ = decoder.decode(genome)
        ranks, steps = jnp.divmod(jnp.arange(len(ways.steps) - 1), decoder.infrastructure.depth)
        is_event, trains = (steps > 0) & (steps < ways.lengths[ranks]), genome[ranks]
        nodes = ways.steps[:-1, 0] - decoder.infrastructure.roots[trains]
        order = jnp.argsort(jnp.where(is_event, ways.steps[:-1, 1], NEVER), stable=True)

        def start(number: Array, state: _Ticks) -> _Ticks:
            (starts, freed, users), event = state, order[number]
            train, node, before = trains[event], nodes[event], nodes[event - 1]
            taken, left = tables.resources[train, node], tables.resources[train, before]
            is_held = (users[taken] != train) & (taken != graphs.spare_resource)
            ready = jnp.maximum(starts[train, before] + tables.duration[train, before], tables.release[train, node])
            tick = jnp.minimum(jnp.maximum(ready, jnp.where(is_held, freed[taken], 0).max()), FAR)
            freed = freed.at[left].set(tick + tables.clearing[train, before])
            starts = starts.at[train, node].set(tick)
            return _Ticks(starts, freed, users.at[left].set(train))

        zeros = jnp.zeros(graphs.resources, jnp.int32)
        blank = _Ticks(self.blank_genome(), zeros, zeros)
        return kernel(lambda: lax.fori_loop(0, is_event.sum(), start, blank).starts)()
