"""Genomes that are walks through a graph, built one allowed step at a time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import BranchingModel
from jaxrail.xla.calls import draw_one_by_one, unfused
from jaxrail.xla.indexing import at, least, take
from jaxrail.xla.loops import scan

LIGHTEST, HEAVIEST = 1e-6, 1e9  # the range of a weight
_LAST_RESORT = 1e9  # above any exponential draw over a weight


class Offers(NamedTuple):
    """The nodes that could come next."""

    nodes: Array  # int32[most offers]
    columns: Array  # int32[most offers]: of their weights
    allowed: Array  # bool[most offers]
    slack: Array  # int32[most offers]: if no offer is allowed, the one with the least slack is taken

    def winner(self, times: Array) -> Array:
        """The allowed node with the least of these positive times. Their last bits give way to the place."""
        places, mask = jnp.arange(len(times)), (1 << (len(times) - 1).bit_length()) - 1
        times = jnp.where(self.allowed, times, _LAST_RESORT * (1 + self.slack.astype(jnp.float32)))
        return at(self.nodes, least((lax.bitcast_convert_type(times, jnp.int32) & ~mask) | places) & mask)


class _Walker(NamedTuple):
    state: Any
    node: Array  # int32[]: the last one visited


class TrailModel(BranchingModel):
    """A genome visits every node once. A subclass says which nodes are on offer after each visit.

    Weights have a row for each node, and a last one for the start. A row has only `band` columns, which
    nodes that are never on offer together share.
    """

    column: Array  # int32[nodes]
    band: int = static()
    most_offers: int = static()

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.column.shape

    def set_out(self) -> Any:
        raise NotImplementedError

    def offers(self, state: Any) -> Offers:
        raise NotImplementedError

    def visit(self, state: Any, node: Array) -> Any:
        raise NotImplementedError

    def finish(self, state: Any) -> Array:
        """The mark of a whole walk: its cost, or, to guide the ants, a higher figure for one that breaks a rule."""
        raise NotImplementedError

    def scaled_from(self, marks: Array) -> Array:
        return marks

    def retrace(self, genome: Array) -> Any:
        return lax.scan(lambda state, node: (self.visit(state, node), None), self.set_out(), genome)[0]

    def scaled_cost_alone(self, genome: Array) -> Array:
        return self.scaled_from(self.finish(self.retrace(genome)))

    def wander(self, rng: CounterRng, weights: Array | None) -> tuple[Array, Any]:
        """One ant's walk and last state. Offers race with exponential times: each wins in proportion to its weight."""

        def pick(state: Any, weights: Array | None, last: Array, number: Array) -> Array:
            offers, times = self.offers(state), rng.exponentials(number, self.most_offers)
            return offers.winner(times if weights is None else times / unfused(_row, weights, last, offers.columns))

        def step(walker: _Walker, number: Array) -> tuple[_Walker, Array]:
            node = unfused(pick, walker.state, weights, walker.node, number)
            return _Walker(self.visit(walker.state, node), node), node

        nodes = len(self.column)
        walker, genome = scan(step, _Walker(self.set_out(), jnp.int32(nodes)), jnp.arange(nodes), gpu_unroll=2)
        return genome, walker.state

    def forage(self, rngs: CounterRng, weights: Array | None) -> tuple[Array, Array]:
        """A walk for each member, and its mark."""
        return draw_one_by_one(_forage_alone, (self, weights), rngs)

    def sample(self, rngs: CounterRng) -> Array:
        return self.forage(rngs, None)[0]

    def offers_alone(self, genome: Array) -> Array:
        """int32[nodes, most offers]: the nodes that were allowed at each step of a walk, padded with -1."""

        def step(state: Any, node: Array) -> tuple[Any, Array]:
            offers = self.offers(state)
            return self.visit(state, node), jnp.where(offers.allowed, offers.nodes, -1)

        return lax.scan(step, self.set_out(), genome)[1]


def _row(weights: Array, node: Array, columns: Array) -> Array:
    return take(weights.ravel(), node * weights.shape[1] + columns)


def _forage_alone(shared: tuple[TrailModel, Array | None], rng: CounterRng) -> tuple[Array, Array]:
    model, weights = shared
    genome, state = model.wander(rng, weights)
    return genome, model.finish(state)
