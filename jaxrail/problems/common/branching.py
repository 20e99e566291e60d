"""These local searches suit moves whose loops depend on the genome. They run as kernels."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Context, LocalSearch
from jaxrail.kernels import kernel
from jaxrail.xla.indexing import at, choose
from jaxrail.xla.loops import apply_if


def is_worth_a_step(search: LocalSearch, cost: Array, current: Array) -> Array:
    """Says whether a try counts.

    Among several tries, one that leaves the cost as it is would only crowd out the others.
    """
    return (cost != current) | (search.tries == 1)


class _Tries(NamedTuple):
    made: Array  # int32[]
    accepted: Array  # bool[]
    state: Any


class MetropolisSearch(LocalSearch):
    """A step takes the first of `tries` attempts that is accepted."""

    spreads_tries = True

    def attempt(self, rng: CounterRng, state: Any, context: Context) -> tuple[Array, Any]:
        """Tries one random move.

        Returns whether it is accepted, and the state after it, which is the same if it is not.
        """
        raise NotImplementedError

    def step(self, rng: CounterRng, state: Any, context: Context) -> Any:
        def try_next(last: _Tries) -> _Tries:
            return _Tries(last.made + 1, *self.attempt(rng.fold_in(last.made), last.state, context))

        if self.tries == 1:
            return self.attempt(rng, state, context)[1]
        first = _Tries(jnp.int32(0), jnp.bool_(False), state)
        return lax.while_loop(lambda last: ~last.accepted & (last.made < self.tries), try_next, first).state

    def step_side_by_side(self, rng: CounterRng, state: Any, context: Context) -> Any:
        attempt = kernel(lambda number: self.attempt(rng.fold_in(number), state, context))
        accepted, states = jax.vmap(attempt)(jnp.arange(self.tries))
        return jax.tree.map(lambda field: at(field, jnp.argmax(accepted)), states)


class Trial(NamedTuple):
    excess: Array  # float32[]: its rise in cost, in temperatures, less an exponential draw; infinite if it is no move
    state: Any


class BestTrialSearch(LocalSearch):
    """A step takes the trial of least `excess`, if that is not above 0. With one try, that is the Metropolis rule.

    This suits moves that are slow to cost, where a run has few steps and must not spend them on small changes.
    """

    spreads_tries = True

    def trial(self, rng: CounterRng, state: Any, context: Context) -> Trial:
        raise NotImplementedError

    def step(self, rng: CounterRng, state: Any, context: Context) -> Any:
        def try_next(number: Array, best: Trial) -> Trial:
            trial = self.trial(rng.fold_in(number), state, context)
            return apply_if(trial.excess < best.excess, lambda _: trial, best)

        if self.tries == 1:
            best = self.trial(rng, state, context)
        else:
            best = lax.fori_loop(0, self.tries, try_next, Trial(jnp.float32(jnp.inf), state))
        return choose(best.excess <= 0, best.state, state)

    def step_side_by_side(self, rng: CounterRng, state: Any, context: Context) -> Any:
        trial = kernel(lambda number: self.trial(rng.fold_in(number), state, context))
        trials = jax.vmap(trial)(jnp.arange(self.tries))
        best = jax.tree.map(lambda field: at(field, jnp.argmin(trials.excess)), trials)
        return choose(best.excess <= 0, best.state, state)
