"""Annealing at a yard with track lengths or pull-backs.

The moves are those of `Timing`, and every train stays on a track that it fits. The rules of the mixing track may be
broken on the way, at a price: the chains follow an energy, and only valid schedules are reported.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import FAILED, succeeded
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.encodings.wide import Attempt, Division, JumpMoves, Member, WideChain
from jaxrail.problems.ticks import NEVER
from jaxrail.problems.yard.mixing import Groups, MixingTrack, without_faults
from jaxrail.problems.yard.moves import STEPS_IN_BLOCK, Move, Plan, Timing
from jaxrail.xla.calls import draw_one_by_one, one_by_one, unfused
from jaxrail.xla.indexing import at, choose, first_least, least, put, take, total
from jaxrail.xla.loops import counted, rarely

_FAULT = 3.0  # the energy of a fault at first, in typical groups of cars; it grows fourfold as the chains cool
_GUIDE = 0.5  # that of a car which is mixed for as long as `build`, in car pull-backs
_UNIT = 0.25  # of temperature, in pull-backs of a typical group
_URGENCY, _SHORT_RELINKS = 0.03, 0.3  # shares of the moves, and of the relinks


class Yardwork(NamedTuple):
    plan: Plan
    track: Array  # int32[width]: of each entry of row 1
    urgent: Array  # int32[width]


class Rated(NamedTuple):
    work: Yardwork
    mark: Array  # int32[]
    energy: Array  # float32[]
    estimate: Array  # float32[]: the part of the energy that needs no pull-backs to be placed


class _Chain(NamedTuple):
    current: Rated
    best: Candidate  # by its mark


class PulledTiming(Timing):
    """A genome has a fourth row: which trains are urgent."""

    mixing: MixingTrack  # its trains are numbered as in the rows
    train_lengths: Array  # int32[width]
    track_lengths: Array  # int32[tracks]

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return 4, self.width

    def work_of(self, genome: Array) -> Yardwork:
        plan, entries = self.plan_of(genome[:3]), jnp.arange(self.width)
        track = jnp.where(entries < len(self.track_lengths), entries, plan.leader)
        for _ in range(self.width.bit_length()):
            track = take(track, track)
        return Yardwork(plan, jnp.where(self._is_used, track, -1), genome[3])

    @property
    def _is_used(self) -> Array:
        return jnp.arange(self.width) < self.sides[1, 0] + self.sides[1, 1]

    def packed(self, work: Yardwork) -> Array:
        return jnp.concatenate([self.genome_of(work.plan), work.urgent[None]])

    def groups(self, work: Yardwork) -> Groups:
        roll_ins, roll_outs = work.plan.times[: self.width], -work.plan.times[self.width :]
        return self.mixing.groups(roll_ins, roll_outs, take(roll_outs, work.plan.leader), work.urgent > 0)

    def _too_long(self, track: Array) -> Array:
        return self.train_lengths > take(self.track_lengths, jnp.clip(track, 0, len(self.track_lengths) - 1))

    def temperature_unit(self) -> Array:
        return _UNIT * self.mixing.group_cars if self.mixing.pulled else super().temperature_unit()

    @property
    def _long_wait(self) -> Array:
        return jnp.maximum(self.build, self.sides[0, 2])

    def _guide(self, groups: Groups) -> Array:
        """Car pull-backs do not change until a group is no longer mixed, so its minutes show the way there."""
        return self.mixing.car_minutes(groups) * (_GUIDE / self._long_wait) if self.mixing.pulled else jnp.float32(0)

    def _estimate(self, groups: Groups) -> Array:
        if not self.mixing.pulled:
            return self.mixing.car_minutes(groups).astype(jnp.float32)
        return total((groups.freed < NEVER) * self.mixing.cars) + self._guide(groups)

    def _rated(self, work: Yardwork, groups: Groups, estimate: Array, progress: Array) -> Rated:
        mixing = self.mixing
        tally = mixing.work_off(work.plan.times[: self.width], groups)
        fault = _FAULT * (1 + 3 * progress**2) * mixing.group_cars * (1 if mixing.pulled else self._long_wait)
        energy = tally.cost + self._guide(groups) + fault * mixing.faults(tally)
        return Rated(work, mixing.mark(tally), energy, estimate)

    def rate(self, work: Yardwork, progress: Array) -> Rated:
        groups = unfused(PulledTiming.groups, self, work)
        return self._rated(work, groups, self._estimate(groups), progress)

    def _is_laid_out(self, genome: Array) -> Array:
        """Whether it keeps all rules but those of the mixing track."""
        return succeeded(Timing.scaled_cost(self, genome[:3])) & ~self._too_long(self.work_of(genome).track).any()

    def rate_all(self, genomes: Array, progress: Array) -> Rated:
        rated = one_by_one(_rate_alone, (self, progress), jax.vmap(self.work_of)(genomes))
        return rated._replace(mark=jnp.where(jax.vmap(self._is_laid_out)(genomes), rated.mark, FAILED))

    def scaled_costs(self, genomes: Array) -> Array:
        return without_faults(self.rate_all(genomes, jnp.float32(1)).mark)

    def scaled_cost(self, genome: Array) -> Array:
        return self.scaled_costs(genome[None])[0]

    def sample(self, rngs: CounterRng) -> Array:
        return jnp.pad(super().sample(rngs), ((0, 0), (0, 1), (0, 0)))

    def _applied(self, work: Yardwork, move: Move) -> tuple[Yardwork, Array]:
        """Also gives the trains that change their track."""
        times, one, two = work.plan.times[self.width :], move.entry % self.width, move.other % self.width
        first, second = at(work.track, one), at(work.track, two)
        tails = ((work.track == first) & (times < at(times, one))) | ((work.track == second) & (times < at(times, two)))
        tails &= move.relink & (first != second)
        track = jnp.where(tails, first + second - work.track, work.track)
        return Yardwork(self.apply(work.plan, move), track, work.urgent), tails

    def _way_back(self, rng: CounterRng, work: Yardwork, move: Move, tails: Array) -> Move:
        """Two tracks that have traded trains trade back before the first that does not fit, or sooner."""
        times = work.plan.times[self.width :]
        by_chance = (rng.uniform(11) < _SHORT_RELINKS) & (rng.fold_in(1).below(jnp.arange(self.width), 2) == 0)
        train, time = first_least(jnp.where(tails & (self._too_long(work.track) | by_chance), -times, NEVER))
        tracks = at(work.track, move.entry % self.width) + at(work.track, move.other % self.width)
        earlier = (work.track == tracks - at(work.track, train)) & (times > -time)
        one, two = at(work.plan.leader, train), first_least(jnp.where(earlier, times, NEVER))[0]
        return Move(self.width + one, at(times, one), self.width + two, at(times, two), time < NEVER)

    def _varied(self, rng: CounterRng, work: Yardwork, move: Move) -> Yardwork:
        work, tails = unfused(PulledTiming._applied, self, work, move)

        def trade_back(work: Yardwork) -> Yardwork:
            back = unfused(PulledTiming._way_back, self, rng, work, move, tails)
            return unfused(PulledTiming._applied, self, work, back)[0]

        work, train = rarely(move.relink, trade_back, work), rng.below(12, self.width)
        return work._replace(urgent=put(work.urgent, train, at(work.urgent, train) ^ (rng.uniform(13) < _URGENCY)))

    def _is_allowed(self, plan: Plan, move: Move) -> Array:
        return (
            self._keeps_the_rules(plan, move.entry) & self._keeps_the_rules(plan, move.other) & (least(plan.room) >= 0)
        )

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        work = self.work_of(genome)
        return self.packed(self._varied(rng, work, self.propose(rng, work.plan.times)))

    def step(self, rng: CounterRng, current: Rated, cooling: Cooling) -> tuple[Array, Rated]:
        """One move, and whether it is made. Each test is dearer than the one before, and a CPU stops at a failure."""
        move = unfused(Timing.propose, self, rng, current.work.plan.times, None)
        allowed = cooling.temperature * rng.coarse_exponential(8)

        def estimate(unchanged: tuple[Array, Rated]) -> tuple[Array, Rated]:
            work = self._varied(rng, current.work, move)
            groups = unfused(PulledTiming.groups, self, work)
            estimate = unfused(PulledTiming._estimate, self, groups)

            def place_pull_backs(unchanged: tuple[Array, Rated]) -> tuple[Array, Rated]:
                rated = self._rated(work, groups, estimate, cooling.progress)
                return rarely(rated.energy - current.energy <= allowed, lambda _: (jnp.bool_(True), rated), unchanged)

            is_faulty = ~succeeded(without_faults(current.mark))
            return rarely(is_faulty | (estimate - current.estimate <= allowed), place_pull_backs, unchanged)

        moved = unfused(Timing.apply, self, current.work.plan, move)
        is_allowed = unfused(PulledTiming._is_allowed, self, moved, move) & succeeded(current.mark)
        return rarely(is_allowed, estimate, (jnp.bool_(False), current))

    def with_new_ants(self, rngs: CounterRng, genomes: Array) -> Array:
        """In place of those that failed. One whose only faults are on the mixing track goes on."""
        is_laid_out = jax.vmap(self._is_laid_out)(genomes)
        return jax.lax.cond(
            is_laid_out.all(), lambda: genomes, lambda: choose(is_laid_out, genomes, self.sample(rngs.fold_in(-1)))
        )

    def anneal(self, rngs: CounterRng, chains: ChainState, cooling: Cooling, steps: Array) -> ChainState:
        genomes = self.with_new_ants(rngs, chains.current.genome)
        rated = self.rate_all(genomes, cooling.progress)
        rated, best = draw_one_by_one(
            _anneal_alone, (self, cooling, steps), rngs, _Chain(rated, Candidate(genomes, rated.mark))
        )
        return _reported(Candidate(jax.vmap(self.packed)(rated.work), rated.mark), best)


def _reported(*candidates: Candidate) -> ChainState:
    return ChainState(*(Candidate(genome, without_faults(marks)) for genome, marks in candidates))


def _rate_alone(shared: tuple[PulledTiming, Array], work: Yardwork) -> Rated:
    return shared[0].rate(work, shared[1])


def _anneal_alone(shared: tuple[PulledTiming, Cooling, Array], rng: CounterRng, chain: _Chain) -> _Chain:
    model, cooling, steps = shared

    def step(number: Array, chain: _Chain) -> _Chain:
        rated = model.step(rng.fold_in(number), chain.current, cooling)[1]
        best = rarely(
            rated.mark < chain.best.cost, lambda _: Candidate(model.packed(rated.work), rated.mark), chain.best
        )
        return _Chain(rated, best)

    return counted(steps, step, chain, block=STEPS_IN_BLOCK)


class PulledMoves(JumpMoves):
    """For `wide`. Pull-backs tie distant times together, so here the members do not share out the week."""

    model: PulledTiming

    def open(self, parts: Array, starts: Candidate, division: Division, cooling: Cooling) -> WideChain:
        rated = self.model.rate_all(starts.genome, cooling.progress)
        current = Candidate(starts.genome, rated.mark)
        return WideChain(Member(current, rated), current)

    def attempt(self, rng: CounterRng, member: Member, partner: Array | None, cooling: Cooling) -> Attempt:
        accepted, rated = self.model.step(rng, member.memo, cooling)
        return Attempt(accepted, Member(Candidate(self.model.packed(rated.work), rated.mark), rated))

    def close(self, chains: WideChain, cooling: Cooling) -> ChainState:
        return _reported(chains.member.current, chains.best)
