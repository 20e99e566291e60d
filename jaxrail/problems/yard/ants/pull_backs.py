"""Adapts the ants at a yard with track lengths or pull-backs.

They walk as at any yard. Then the roll-ins are delayed, so that few cars are mixed; the bowl is allocated greedily
among the tracks that fit; and the pull-backs are placed greedily.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.ranking import FAILED
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.yard.ants.decode import IN, Ant, EventOrder
from jaxrail.problems.yard.mixing import MixingTrack, without_penalties
from jaxrail.xla.indexing import at, first_least, put, take


class Allocation(NamedTuple):
    """A schedule but for its pull-backs. Trains are numbered as their events, roll-outs from 0."""

    roll_ins: Array  # int32[inbound]
    roll_outs: Array  # int32[outbound]
    tracks: Array  # int32[outbound]
    freed: Array  # int32[outbound]: when the train ahead rolls out


class _Delaying(NamedTuple):
    pending: Array  # int32[inbound]: the ant's times, and -1 for those that are done
    times: Array  # int32[inbound]
    limit: Array  # int32[]


class _Later(NamedTuple):
    """The earliest train so far on each track."""

    train: Array  # int32[tracks]: the spare one on an empty track
    rolled_in: Array  # int32[most feeders, tracks]
    cars: Array  # int32[most feeders, tracks]
    latest: Array  # int32[tracks]: at which its cars can leave the mixing track
    freed: Array  # int32[outbound + 1]


class PullBackEventOrder(EventOrder):
    mixing: MixingTrack
    fed: Array  # int32[inbound, most]: the roll-outs that each roll-in brings cars, padded with -1
    train_lengths: Array  # int32[outbound]
    track_lengths: Array  # int32[tracks]

    def _delayed(self, roll_ins: Array, roll_outs: Array) -> Array:
        """Returns each roll-in, last first, at its latest feasible time."""
        deadlines = jnp.where(self.fed >= 0, take(roll_outs, jnp.maximum(self.fed, 0)) - self.mixing.build, NEVER)
        deadlines = deadlines.min(axis=1)
        starts, ends = self.mixing.closures

        def delay(state: _Delaying, slot: Array) -> tuple[_Delaying, None]:
            train = first_least(-state.pending)[0]
            time = jnp.minimum(jnp.minimum(state.limit, slot[2]), at(deadlines, train))
            time = jnp.min(jnp.where((starts <= time) & (time < ends), starts - 1, time))
            return _Delaying(put(state.pending, train, -1), put(state.times, train, time), time - self.gaps[IN]), None

        start = _Delaying(roll_ins, roll_ins, jnp.maximum(roll_ins.max(), roll_outs.max()))
        return lax.scan(delay, start, self.slots[IN, : len(roll_ins)], reverse=True)[0].times

    def _place(self, roll_ins: Array, roll_outs: Array, later: _Later, train: Array) -> tuple[_Later, Array]:
        """Returns the fitting track whose next train would cost least.

        With pull-backs, that train must have time for one.
        """
        time = at(roll_outs, train)
        spare = len(roll_outs)
        waits = jnp.maximum(time - later.rolled_in, 0)
        costs = jnp.sum(later.cars * (jnp.sign(waits) if self.mixing.pulled else waits), axis=0)
        if self.mixing.pulled:
            costs = jnp.where((time > later.latest) & (waits.max(axis=0) > 0), NEVER - later.latest, costs)
        track = first_least(jnp.where(self.track_lengths >= at(self.train_lengths, train), costs, FAILED))[0]
        feeders = at(self.bowl.feeders, train)
        rolled_in = jnp.where(feeders >= 0, take(roll_ins, jnp.maximum(feeders, 0)), NEVER)
        return _Later(
            train=put(later.train, track, train),
            rolled_in=put(later.rolled_in, track, rolled_in, 1),
            cars=put(later.cars, track, at(self.bowl.cars, train), 1),
            latest=put(later.latest, track, time - self.mixing.build),
            freed=put(later.freed, jnp.minimum(at(later.train, track), spare), time),
        ), track

    def allocation_of(self, ant: Ant) -> Allocation:
        outbound, most = self.bowl.feeders.shape
        tracks = self.bowl.tracks
        roll_outs = ant.times[self.first_out :][:outbound]
        trains = ant.rolled_out[:-1] - self.first_out
        roll_ins = self._delayed(ant.times[: self.first_out - 1], roll_outs)
        empty = _Later(
            train=jnp.full(tracks, outbound, jnp.int32),
            rolled_in=jnp.full((most, tracks), NEVER, jnp.int32),
            cars=jnp.zeros((most, tracks), jnp.int32),
            latest=jnp.zeros(tracks, jnp.int32),
            freed=jnp.zeros(outbound + 1, jnp.int32),
        )
        first, chosen = lax.scan(lambda *step: self._place(roll_ins, roll_outs, *step), empty, trains, reverse=True)
        return Allocation(roll_ins, roll_outs, jnp.zeros_like(trains).at[trains].set(chosen), first.freed[:-1])

    def placings(self, allocation: Allocation) -> Array:
        """Returns int32[2]: the penalised costs with as few pull-backs as can be, and with every train urgent."""

        def cost(urgent: Array) -> Array:
            groups = self.mixing.groups(allocation.roll_ins, allocation.roll_outs, allocation.freed, urgent)
            return self.mixing.penalised_cost(self.mixing.pull_all(allocation.roll_ins, groups))

        return lax.map(cost, jnp.array([False, True]))

    def penalised_cost(self, ant: Ant) -> Array:
        return jnp.where(ant.failed, FAILED, self.placings(self.allocation_of(ant)).min())

    def without_penalties(self, penalised: Array) -> Array:
        return without_penalties(penalised)

    def planned(self, ant: Ant) -> tuple[Array, Array]:
        allocation = self.allocation_of(ant)
        times = lax.dynamic_update_slice_in_dim(ant.times, allocation.roll_ins, 0, 0)
        return times, take(allocation.tracks, ant.rolled_out[:-1] - self.first_out)
