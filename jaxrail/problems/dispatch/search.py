"""Implements the local search on dispatch.

A change early in a long day reshuffles all that follows, so the whole cost says little about it. There the search
is a window that sweeps through time once. It changes only the meets inside the window, and later costs fade out.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate, Chain, Context, Cooling
from jaxrail.kernels import kernel
from jaxrail.problems.common.branching import BestTrialSearch, Trial, is_worth_a_step
from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch import moves
from jaxrail.problems.dispatch.decode import advance
from jaxrail.problems.dispatch.model import Priorities
from jaxrail.problems.dispatch.traffic import FLAG_BITS, Traffic, initial_traffic, with_keys
from jaxrail.xla.indexing import choose, take

_FADE = 16  # typical sections, from full weight to none
_COLDEST = 0.1  # share of the temperature
_GENE_PENALTY = 0.7  # temperatures for each gene that is not 0: unused ones would pile up, and spoil later moves
_SWEEP = 0.95  # share of the search; the rest works on the whole cost
_INHERITS = 0.15  # share of the moves, where there is a partner
_ADVANCE = 2.4  # typical sections by which `wide` moves the window in a generation
_FEWEST_GENERATIONS = 40


def wide_generations(model: Priorities) -> int:
    """Returns the default generations of `wide`. Every hour of a long day gets the same number of steps."""
    sections = int(model.last_departure) / int(model.typical_run) + _FADE if model.sweeps else 0
    return max(round(sections / _ADVANCE), _FEWEST_GENERATIONS)


class _Window(NamedTuple):
    sweeping: Array  # bool[]; if not, the window is all of time
    start: Array  # int32[]
    end: Array  # int32[]
    past: Traffic  # up to `start`, decoded once
    weights: Array  # float32[legs]: of their costs
    is_past: Array  # bool[trains, places]: genes that stay as they are
    lowest: Array  # int32[trains, places]: a lower gene would move its train into the past


class _State(NamedTuple):
    current: Candidate  # with the window's cost
    traffic: Traffic  # up to the window's end
    window: _Window


class SweepSearch(BestTrialSearch):
    model: Priorities
    weights: Array | None = None  # the leader's, if all chains fade their costs alike

    takes_partners = True

    def _span(self, progress: Array) -> tuple[Array, Array, Array]:
        """Returns whether the window sweeps, its start and its end."""
        fade = _FADE * self.model.typical_run
        sweeping = self.model.sweeps & (progress < _SWEEP)
        end = (fade / 2 + progress / _SWEEP * (self.model.last_departure + fade)).astype(jnp.int32)
        return sweeping, jnp.where(sweeping, end - 3 * fade // 2, -FAR), jnp.where(sweeping, end, FAR)

    def _fading_weights(self, traffic: Traffic, end: Array) -> Array:
        """Returns a weight for each leg, which fades along the window.

        They stay fixed for a generation, or putting meets off would seem to pay.
        """
        line = self.model.line
        legs = jnp.arange(len(line.legs)).reshape(line.trains, -1)
        reached = jnp.minimum(legs, legs[:, :1] + traffic.positions[: line.trains, None])
        time_left = end - (line.planned + take(traffic.delays, reached.ravel()))
        return jnp.where(end < FAR, jnp.clip(time_left / (_FADE * self.model.typical_run), 0, 1) ** 2, 1)

    @kernel
    def _weights_of(self, genome: Array, progress: Array) -> Array:
        line = self.model.line
        end = self._span(progress)[2]
        return self._fading_weights(advance(line, initial_traffic(line, genome), genome, end), end)

    def share(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Self:
        return self.replace(weights=self._weights_of(leader.genome, cooling.progress))

    def init(self, rng: CounterRng, start: Candidate, context: Context) -> _State:
        line = self.model.line
        genome = start.genome
        sweeping, begin, end = self._span(context.cooling.progress)
        past = advance(line, initial_traffic(line, genome), genome, begin)
        traffic = advance(line, past, genome, end)
        weights = self._fading_weights(traffic, end) if self.weights is None else self.weights
        ahead = jnp.arange(line.places) - past.positions[: line.trains, None]
        ready = (line.planned + past.delays[:-1]).reshape(ahead.shape)
        lowest = jnp.where(sweeping & (ahead == 0) & (ready < FAR), (begin - ready) << FLAG_BITS, -FAR)
        window = _Window(sweeping, begin, end, past, weights, ahead < 0, lowest)
        return _State(Candidate(genome, self.model.weighted_cost(traffic, weights)), traffic, window)

    def _propose(self, rng: CounterRng, state: _State, depth: Array, partner: Array | None) -> Array:
        """Changes one or two waits at this depth of the window, from 0 to 1, or inherits from the partner.

        The past stays as it is.
        """
        model = self.model
        (old, _), traffic, window = state
        focus = window.start + (depth * (_FADE * model.typical_run) * 5 / 4).astype(jnp.int32)
        span = jnp.where(window.sweeping, focus + jnp.array([0, 3]) * model.typical_run, jnp.array([-FAR, FAR]))

        def change(number: Array, genome: Array) -> Array:
            return moves.change_a_wait(model, rng.fold_in(number), genome, traffic, span)

        genome = lax.fori_loop(0, 1 + (rng.below(1, 3) == 0), change, old)
        if partner is not None:
            arrivals = (model.line.planned + traffic.delays[:-1]).reshape(old.shape)
            is_open = ~window.is_past & (arrivals < window.end)
            inherited = moves.inherit(model, rng.fold_in(-1), old, partner, arrivals, is_open)
            genome = jnp.where((rng.uniform(3) < _INHERITS) & jnp.any(inherited != old), inherited, genome)
        return jnp.where(window.is_past, old, jnp.maximum(genome, window.lowest))

    def trial(self, rng: CounterRng, state: _State, context: Context) -> Trial:
        model = self.model
        current, _, window = state
        depth = rng.uniform(2)
        genome = self._propose(rng, state, depth, context.partner)
        traffic = advance(model.line, with_keys(model.line, window.past, genome), genome, window.end)
        cost = model.weighted_cost(traffic, window.weights)

        # The window's back is cold, so that what leaves it has settled; so is the search after the sweep.
        share = jnp.where(model.sweeps, _COLDEST ** jnp.where(window.sweeping, 1 - depth, 1), 1)
        penalty = _GENE_PENALTY * jnp.sum((genome != 0).astype(jnp.int32) - (current.genome != 0))
        excess = (cost - current.cost) / (context.cooling.temperature * share) + penalty - rng.exponential(0)
        excess = jnp.where(is_worth_a_step(self, cost, current.cost), excess, jnp.inf)
        return Trial(excess, _State(Candidate(genome, cost), traffic, window))

    def finish(self, state: _State, best: Candidate) -> Chain:
        """Returns a chain's genome and cost.

        During the sweep a chain's costs are the window's, so the whole cost is found once, here.
        """
        traffic = advance(self.model.line, state.traffic, state.current.genome)
        whole = state.current._replace(cost=self.model.weighted_cost(traffic, 1.0))
        return Chain(state.current, choose(state.window.sweeping, whole, best))
