"""Anneals a periodic timetable by sweeps over its blocks.

While all other events stay, a block's cost is a sum over its tree. So a pass from the leaves to the root gives its
least cost for each shift of the root, as one vector over the period. The root's shift is drawn from that at the
temperature, and a pass down gives each cluster its cheapest. So only the places of the lines are hot, and each line
always has the best running times and dwells for its place.

An activity that takes too long costs a high penalty, so the same sweeps lead to a first valid timetable. Passengers
keep their routes during a sweep, and take the shortest ones after it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate, Context, LocalSearch
from jaxrail.problems.periodic.blocks import GROUPINGS
from jaxrail.problems.periodic.model import EventTimes
from jaxrail.xla.indexing import at, first_least, put, take
from jaxrail.xla.loops import apply_if

T = TypeVar("T")
_PENALTY = 1000  # temperature units
_MEMORY = 0.5  # the share of the earlier loads that stays, so that a route which is nearly as good keeps some weight


class State(NamedTuple):
    current: Candidate
    weights: Array | None  # float32[activities], where passengers give them


class _Work(NamedTuple):
    """The times, and room for the clusters of one block."""

    times: Array  # int32[events]
    below: Array  # float32[clusters, period]: the least cost of each subtree, for each shift of its top
    upward: Array  # float32[clusters, shifts]: the cost of each shift against the parent, from the least one on
    shifts: Array  # int32[clusters]: on the way up that least shift, and on the way down the one taken


def _over(firsts: Array, owner: Array, step: Callable[[Array, T], T], state: T) -> T:
    return lax.fori_loop(at(firsts, owner), at(firsts, owner + 1), step, state)


def _window(values: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice_in_dim(values, start, size, allow_negative_indices=False)


class _Sweep(NamedTuple):
    model: EventTimes
    weights: Array
    temperature: Array
    rng: CounterRng

    def _slack(self, times: Array, activity: Array) -> Array:
        model = self.model
        took = at(times, at(model.heads, activity)) - at(times, at(model.tails, activity))
        return lax.rem(took - at(model.lowers, activity) + 2 * model.period, model.period)

    def _cost(self, activity: Array, slack: Array) -> Array:
        is_too_long = slack > at(self.model.spans, activity)
        return at(self.weights, activity) * slack + jnp.where(is_too_long, _PENALTY * self.model.temperature_unit(), 0)

    def _plus_ends(self, firsts: Array, ends: Array, cluster: Array, times: Array, least: Array, costs: Array) -> Array:
        """Adds what a cluster's ends cost at each of its shifts, from `least` on."""
        period = self.model.period
        # The slack falls as a tail shifts, and rises with a head. Either run is a window of this table.
        ramps = jnp.asarray(np.concatenate([-np.arange(2 * period), np.arange(2 * period)]) % period, jnp.float32)

        def add(number: Array, costs: Array) -> Array:
            activity = at(ends, number) >> 1
            is_head = at(ends, number) & 1

            def counted(costs: Array) -> Array:
                slack = self._slack(times, activity)
                start = lax.rem(jnp.where(is_head, slack, period - slack) + least, period)
                return costs + self._cost(activity, _window(ramps, start + 2 * period * is_head, len(costs)))

            if self.model.passengers is None:
                return counted(costs)
            # Most changes have no passengers.
            matters = (at(self.weights, activity) > 0) | (at(self.model.spans, activity) < period - 1)
            return apply_if(matters, counted, costs)

        return _over(firsts, cluster, add, costs)

    def _up(self, first: Array, number: Array, work: _Work) -> _Work:
        """Adds the least cost of a cluster's subtree to its parent."""
        model = self.model
        blocks = model.blocks
        cluster = first + number
        tightest = at(blocks.upward, at(blocks.first_upward, cluster))
        span = at(model.spans, tightest >> 1)
        slack = self._slack(work.times, tightest >> 1)
        least = lax.rem(jnp.where(tightest & 1, -slack, slack - span) + model.period, model.period)
        allowed = jnp.where(jnp.arange(model.most_shifts) <= span, 0, jnp.inf)
        upward = self._plus_ends(blocks.first_upward, blocks.upward, cluster, work.times, least, allowed)
        twice = jnp.concatenate([at(work.below, number)] * 2)

        def cheaper(shift: Array, costs: Array) -> Array:
            own = _window(twice, lax.rem(least + shift, model.period), model.period)
            return jnp.minimum(costs, own + at(upward, shift))

        costs = lax.fori_loop(0, span + 1, cheaper, jnp.full(model.period, jnp.inf))
        parent = at(blocks.parent, cluster)
        below = put(work.below, parent, at(work.below, parent) + costs)
        return _Work(work.times, below, put(work.upward, number, upward), put(work.shifts, number, least))

    def _down(self, first: Array, number: Array, work: _Work) -> _Work:
        period = self.model.period
        least = at(work.shifts, number) + at(work.shifts, at(self.model.blocks.parent, first + number))
        own = take(at(work.below, number), lax.rem(least + jnp.arange(self.model.most_shifts), period))
        shift = least + first_least(own + at(work.upward, number))[0]
        return work._replace(shifts=put(work.shifts, number, lax.rem(shift, period)))

    def _rise_of_chords(self, block: Array, work: _Work) -> Array:
        def add(number: Array, rise: Array) -> Array:
            activity, tail, head = at(self.model.blocks.chords, number)
            before = self._slack(work.times, activity)
            after = (before + at(work.shifts, head) - at(work.shifts, tail)) % self.model.period
            return rise + (self._cost(activity, after) - self._cost(activity, before))

        return _over(self.model.blocks.first_chord, block, add, jnp.float32(0))

    def move(self, block: Array, work: _Work) -> _Work:
        """Draws new times for one block."""
        period = self.model.period
        blocks = self.model.blocks
        first = at(blocks.first_cluster, block)
        count = at(blocks.first_cluster, block + 1) - first

        def outer(number: Array, below: Array) -> Array:
            nothing = jnp.zeros(period)
            costs = self._plus_ends(blocks.first_outer, blocks.outer, first + number, work.times, jnp.int32(0), nothing)
            return put(below, number, costs)

        work = work._replace(below=lax.fori_loop(0, count, outer, work.below))
        work = lax.fori_loop(1, count, lambda number, work: self._up(first, count - number, work), work)
        noise = self.temperature * self.rng.fold_in(block).gumbel(jnp.arange(period))
        root = first_least(work.below[0] - noise)[0]
        work = work._replace(shifts=put(work.shifts, 0, root))
        work = lax.fori_loop(1, count, lambda number, work: self._down(first, number, work), work)

        def shift(number: Array, times: Array) -> Array:
            def of_member(member: Array, times: Array) -> Array:
                event = at(blocks.members, member)
                return put(times, event, lax.rem(at(times, event) + at(work.shifts, number), period))

            return _over(blocks.first_member, first + number, of_member, times)

        # The tree does not see the chords, so the Metropolis rule judges what they add.
        is_accepted = self._rise_of_chords(block, work) <= self.temperature * self.rng.exponential(block)
        is_accepted &= (count > 1) | (root != 0)  # a large group seldom moves
        return work._replace(times=lax.fori_loop(0, count * is_accepted, shift, work.times))


class Sweeps(LocalSearch):
    model: EventTimes

    def init(self, rng: CounterRng, start: Candidate, context: Context) -> State:
        return State(start, self.model.passengers and self.model.costed(start.genome).weights)

    def step(self, rng: CounterRng, state: State, context: Context) -> State:
        """Makes `tries` sweeps. Each moves the groups of one grouping, and then every component."""
        model = self.model
        weights = model.weights if state.weights is None else state.weights
        first_block = model.blocks.first_block

        def one_sweep(number: Array, work: _Work) -> _Work:
            sweep = _Sweep(model, weights, context.cooling.temperature, rng.fold_in(number))
            grouping = rng.below(number, GROUPINGS)
            last = at(first_block, grouping + 1) - 1
            groups = last + 1 - at(first_block, grouping)

            def move(turn: Array, work: _Work) -> _Work:
                return sweep.move(jnp.where(turn < groups, last - turn, turn - groups), work)

            return lax.fori_loop(0, groups + first_block[0], move, work)

        clusters = model.most_clusters
        room = jnp.zeros((clusters, model.period)), jnp.zeros((clusters, model.most_shifts))
        work = _Work(state.current.genome, *room, jnp.zeros(clusters, jnp.int32))
        times = lax.fori_loop(0, self.tries, one_sweep, work).times
        cost, loads = model.costed(times)
        return State(Candidate(times, cost), model.passengers and _MEMORY * weights + (1 - _MEMORY) * loads)
