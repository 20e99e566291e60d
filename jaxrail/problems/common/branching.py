"""Base classes for decoders and moves whose loops depend on the genome. A CPU runs them as scalar code."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Context, LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.xla.calls import map_members, native
from jaxrail.xla.indexing import at, choose
from jaxrail.xla.loops import apply_if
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


def is_worth_a_step(search: LocalSearch, cost: Array, current: Array) -> Array:
    """Among several tries, one that leaves the cost as it is would only crowd out the others."""
    return (cost != current) | (search.tries == 1)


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


class Trial(NamedTuple):
    excess: Array  # float32[]: its rise in cost, in temperatures, less an exponential draw; infinite if it is no move
    state: Any


class BestTrialSearch(LocalSearch):
    """A step takes the trial of least `excess`, if that is not above 0. With one try, that is the Metropolis rule.

    This suits moves that are slow to cost, where a run has few steps and must not spend them on small changes.
    """

    def trial(self, rng: CounterRng, state: Any, context: Context) -> Trial:
        raise NotImplementedError

    def step(self, rng: CounterRng, state: Any, context: Context) -> Any:
        def try_next(number: Array, best: Trial) -> Trial:
            trial = self.trial(rng.fold_in(number), state, context)
            return apply_if(trial.excess < best.excess, lambda _: trial, best)

        def on_cpu() -> Trial:
            return lax.fori_loop(0, self.tries, try_next, Trial(jnp.float32(jnp.inf), state))

        def on_gpu() -> Trial:
            trials = jax.vmap(lambda number: self.trial(rng.fold_in(number), state, context))(jnp.arange(self.tries))
            return jax.tree.map(lambda field: at(field, jnp.argmin(trials.excess)), trials)

        best = self.trial(rng, state, context) if self.tries == 1 else by_platform(cpu=on_cpu, default=on_gpu)
        return choose(best.excess <= 0, best.state, state)
