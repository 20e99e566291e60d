"""Defines the event times at a yard with track lengths or pull-backs.

The moves are those of `EventTimes`, and every train stays on a track that it fits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import FAILED, succeeded
from jaxrail.kernels import kernel
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.yard.mixing import Groups, MixingTrack, without_penalties
from jaxrail.problems.yard.timing.model import EventTimes
from jaxrail.problems.yard.timing.plan import Move, Plan
from jaxrail.xla.indexing import at, first_least, put, take
from jaxrail.xla.loops import apply_if

_UNIT = 0.25  # of temperature, in pull-backs of a typical group
_URGENCY = 0.03  # of the moves
_SHORT_RELINKS = 0.3  # of the relinks


class TrackPlan(NamedTuple):
    plan: Plan
    track: Array  # int32[width]: of each entry of row 1
    urgent: Array  # int32[width]

    @property
    def genome(self) -> Array:
        return jnp.concatenate([self.plan.genome, self.urgent[..., None, :]], axis=-2)


class PullBackEventTimes(EventTimes):
    """A genome has a fourth row: which trains are urgent."""

    mixing: MixingTrack  # its trains are numbered as in the rows
    train_lengths: Array  # int32[width]
    track_lengths: Array  # int32[tracks]

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return 4, self.width

    def track_plan_of(self, genome: Array) -> TrackPlan:
        plan = self.plan_of(genome[:3])
        entries = jnp.arange(self.width)
        track = jnp.where(entries < len(self.track_lengths), entries, plan.leader)
        for _ in range(self.width.bit_length()):
            track = take(track, track)
        return TrackPlan(plan, jnp.where(entries < self.sides[1, 0] + self.sides[1, 1], track, -1), genome[3])

    def groups(self, placed: TrackPlan) -> Groups:
        roll_ins = placed.plan.times[: self.width]
        roll_outs = -placed.plan.times[self.width :]
        return self.mixing.groups(roll_ins, roll_outs, take(roll_outs, placed.plan.leader), placed.urgent > 0)

    def _too_long(self, track: Array) -> Array:
        return self.train_lengths > take(self.track_lengths, jnp.clip(track, 0, len(self.track_lengths) - 1))

    def temperature_unit(self) -> Array:
        return _UNIT * self.mixing.group_cars if self.mixing.pulled else super().temperature_unit()

    def is_laid_out(self, genome: Array) -> Array:
        """Says whether a plan keeps all rules but those of the mixing track."""
        all_fit = ~self._too_long(self.track_plan_of(genome).track).any()
        return all_fit & succeeded(EventTimes.scaled_cost(self, genome[:3]))

    def scaled_costs(self, genomes: Array) -> Array:
        @kernel
        def cost(placed: TrackPlan) -> Array:
            tally = self.mixing.pull_all(placed.plan.times[: self.width], self.groups(placed))
            return self.mixing.penalised_cost(tally)

        penalised = jax.vmap(cost)(jax.vmap(self.track_plan_of)(genomes))
        return jnp.where(jax.vmap(self.is_laid_out)(genomes), without_penalties(penalised), FAILED)

    def scaled_cost(self, genome: Array) -> Array:
        return self.scaled_costs(genome[None])[0]

    def sample(self, rngs: CounterRng) -> Array:
        return jnp.pad(super().sample(rngs), ((0, 0), (0, 1), (0, 0)))

    def _applied(self, placed: TrackPlan, move: Move) -> tuple[TrackPlan, Array]:
        """Applies a change, and returns also the trains that change their track."""
        times = placed.plan.times[self.width :]
        one = move.entry % self.width
        two = move.other % self.width
        first = at(placed.track, one)
        second = at(placed.track, two)
        tails = (placed.track == first) & (times < at(times, one))
        tails |= (placed.track == second) & (times < at(times, two))
        tails &= move.relink & (first != second)
        track = jnp.where(tails, first + second - placed.track, placed.track)
        return TrackPlan(self.apply(placed.plan, move), track, placed.urgent), tails

    def _way_back(self, rng: CounterRng, placed: TrackPlan, move: Move, tails: Array) -> Move:
        """Finds where a trade of tracks ends.

        Two tracks that have traded trains trade back before the first that does not fit, or sooner.
        """
        times = placed.plan.times[self.width :]
        by_chance = (rng.uniform(11) < _SHORT_RELINKS) & (rng.fold_in(1).below(jnp.arange(self.width), 2) == 0)
        train, time = first_least(jnp.where(tails & (self._too_long(placed.track) | by_chance), -times, NEVER))
        tracks = at(placed.track, move.entry % self.width) + at(placed.track, move.other % self.width)
        earlier = (placed.track == tracks - at(placed.track, train)) & (times > -time)
        one = at(placed.plan.leader, train)
        two = first_least(jnp.where(earlier, times, NEVER))[0]
        return Move(self.width + one, at(times, one), self.width + two, at(times, two), time < NEVER)

    def varied(self, rng: CounterRng, placed: TrackPlan, move: Move) -> TrackPlan:
        placed, tails = self._applied(placed, move)

        def trade_back(placed: TrackPlan) -> TrackPlan:
            back = self._way_back(rng, placed, move, tails)
            return self._applied(placed, back)[0]

        placed = apply_if(move.relink, trade_back, placed)
        train = rng.below(12, self.width)
        urgent = at(placed.urgent, train) ^ (rng.uniform(13) < _URGENCY)
        return placed._replace(urgent=put(placed.urgent, train, urgent))

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        placed = self.track_plan_of(genome)
        return self.varied(rng, placed, self.propose(rng, placed.plan)).genome
