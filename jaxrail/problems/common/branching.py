"""Base classes for decoders and moves whose loops depend on the genome. A CPU runs them as scalar code."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Context, LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.xla.calls import map_members, native
from jaxrail.xla.indexing import at
from jaxrail.xla.platforms import by_platform


class BranchingModel(Model):
    """A subclass defines `scaled_cost_scalar`, with the loops of `xla.loops`."""

    cpu_chunk = 16
    tries = 1

    def scaled_cost_scalar(self, genome: Array) -> Array:
        raise NotImplementedError

    def scaled_cost(self, genome: Array) -> Array:
        return native(type(self).scaled_cost_scalar, self, genome)

    def scaled_costs(self, genomes: Array) -> Array:
        return map_members(type(self).scaled_cost_scalar, self, genomes)


class _Tries(NamedTuple):
    made: Array  # int32[]
    accepted: Array  # bool[]
    state: Any


class MetropolisSearch(LocalSearch):
    """A step takes the first of `tries` attempts that is accepted, so that rejections cost no depth.

    A CPU stops at that attempt. A GPU makes them all at once, with the same result.
    """

    def attempt(self, rng: CounterRng, state: Any, context: Context) -> tuple[Array, Any]:
        """Whether one random move is accepted, and the state after it: the same state if it is not."""
        raise NotImplementedError

    def is_worth_a_step(self, cost: Array, current: Array) -> Array:
        """Among several tries, one that leaves the cost as it is would only crowd out the others."""
        return (cost != current) | (self.tries == 1)

    def step(self, rng: CounterRng, state: Any, context: Context) -> Any:
        def try_next(last: _Tries) -> _Tries:
            return _Tries(last.made + 1, *self.attempt(rng.fold_in(last.made), last.state, context))

        def on_cpu() -> Any:
            first = _Tries(jnp.int32(0), jnp.bool_(False), state)
            return lax.while_loop(lambda last: ~last.accepted & (last.made < self.tries), try_next, first).state

        def on_gpu() -> Any:
            accepted, states = jax.vmap(lambda n: self.attempt(rng.fold_in(n), state, context))(jnp.arange(self.tries))
            return jax.tree.map(lambda field: at(field, jnp.argmax(accepted)), states)

        return self.attempt(rng, state, context)[1] if self.tries == 1 else by_platform(cpu=on_cpu, default=on_gpu)
