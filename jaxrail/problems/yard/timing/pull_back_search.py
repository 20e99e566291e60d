"""Implements the local search at a yard with track lengths or pull-backs.

The rules of the mixing track may be broken on the way, at a price: the chains follow an energy, and only valid
schedules are reported. Pull-backs tie distant times together, so under `wide` the chains do not share out the week.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import FAILED, succeeded
from jaxrail.encodings.local_search import Candidate, Chain, Context
from jaxrail.problems.common.branching import MetropolisSearch
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.yard.mixing import Groups, without_penalties
from jaxrail.problems.yard.timing.plan import Moved, change_of
from jaxrail.problems.yard.timing.pull_backs import PullBackEventTimes, TrackPlan
from jaxrail.xla.loops import apply_if

_FAULT = 3.0  # the energy of a fault at first, in typical groups of cars; it grows fourfold as the chains cool
_GUIDE = 0.5  # that of a car which is mixed for as long as `build`, in car pull-backs


class _State(NamedTuple):
    placed: TrackPlan
    cost: Array  # int32[]: penalised; FAILED if it breaks a rule that is not the mixing track's
    energy: Array  # float32[]
    estimate: Array  # float32[]: the part of the energy that needs no pull-backs to be placed

    @property
    def current(self) -> Candidate:
        return Candidate(self.placed.genome, self.cost)


class PullBackSearch(MetropolisSearch):
    model: PullBackEventTimes

    @property
    def _long_wait(self) -> Array:
        return jnp.maximum(self.model.build, self.model.sides[0, 2])

    def _guide(self, groups: Groups) -> Array:
        """Returns a finer cost that guides the search.

        Car pull-backs do not change until a group is no longer mixed, so its minutes show the way there.
        """
        mixing = self.model.mixing
        return mixing.car_minutes(groups) * (_GUIDE / self._long_wait) if mixing.pulled else jnp.float32(0)

    def _estimate(self, groups: Groups) -> Array:
        mixing = self.model.mixing
        if not mixing.pulled:
            return mixing.car_minutes(groups).astype(jnp.float32)
        return jnp.sum(jnp.where(groups.freed < NEVER, mixing.cars, 0)) + self._guide(groups)

    def _costed(self, placed: TrackPlan, groups: Groups, estimate: Array, progress: Array) -> _State:
        mixing = self.model.mixing
        tally = mixing.pull_all(placed.plan.times[: self.model.width], groups)
        fault = _FAULT * (1 + 3 * progress**2) * mixing.group_cars * (1 if mixing.pulled else self._long_wait)
        energy = tally.cost + self._guide(groups) + fault * mixing.faults(tally)
        return _State(placed, mixing.penalised_cost(tally), energy, estimate)

    def prepare(self, rngs: CounterRng, starts: Candidate) -> tuple[TrackPlan, Array]:
        """Prepares the chains. A chain whose only faults are on the mixing track goes on."""
        is_laid_out = jax.vmap(self.model.is_laid_out)
        keep = is_laid_out(starts.genome)
        old = starts.genome
        genomes = jax.lax.cond(keep.all(), lambda: old, lambda: self.model.with_new_ants(rngs, old, keep))
        return jax.vmap(self.model.track_plan_of)(genomes), is_laid_out(genomes)

    def init(self, rng: CounterRng, start: tuple[TrackPlan, Array], context: Context) -> _State:
        placed, is_laid_out = start
        groups = self.model.groups(placed)
        state = self._costed(placed, groups, self._estimate(groups), context.cooling.progress)
        return state._replace(cost=jnp.where(is_laid_out, state.cost, FAILED))

    def attempt(self, rng: CounterRng, state: _State, context: Context) -> tuple[Array, _State]:
        """Tries one move, with three tests, each more expensive than the one before.

        It stops at the first that fails.
        """
        model = self.model
        cooling = context.cooling
        move = model.propose(rng, state.placed.plan)
        allowed = cooling.temperature * rng.coarse_exponential(8)

        def test_estimate(rejected: tuple[Array, _State]) -> tuple[Array, _State]:
            placed = model.varied(rng, state.placed, move)
            groups = model.groups(placed)
            estimate = self._estimate(groups)

            def test_energy(rejected: tuple[Array, _State]) -> tuple[Array, _State]:
                after = self._costed(placed, groups, estimate, cooling.progress)
                return apply_if(after.energy - state.energy <= allowed, lambda _: (jnp.bool_(True), after), rejected)

            is_faulty = ~succeeded(without_penalties(state.cost))
            return apply_if(is_faulty | (estimate - state.estimate <= allowed), test_energy, rejected)

        moved = Moved(state.placed.plan, change_of(state.placed.plan, move))
        is_allowed = model.keeps_its_times(moved) & succeeded(state.cost)
        is_allowed = apply_if(is_allowed, lambda ok: ok & model.has_room(moved), is_allowed)
        return apply_if(is_allowed, test_estimate, (jnp.bool_(False), state))

    def finish(self, state: _State, best: Candidate) -> Chain:
        return Chain(*(Candidate(genome, without_penalties(cost)) for genome, cost in (state.current, best)))
