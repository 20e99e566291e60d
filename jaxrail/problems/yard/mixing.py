"""Works out when the mixing track is pulled back, what that costs, and whether its cars fit and leave in time.

Pull-backs are placed greedily. The train that is due first sets a limit, and the pull-back comes as soon as all trains
that can share it have their bowl tracks. A train is due `build` before its roll-out, or, if it is *urgent*, as soon as
its track is free. Moving a pull-back earlier in this way never costs more, so some choice of urgent trains is optimal.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.core.ranking import FAILED
from jaxrail.problems.common.ticks import NEVER, padded, rounded_up
from jaxrail.problems.yard.instance import Instance
from jaxrail.problems.yard.lengths import Metres
from jaxrail.problems.yard.windows import Windows
from jaxrail.xla.indexing import take

_FAULTY = NEVER + 1  # above any cost of an instance with lengths or pull-backs


class Groups(NamedTuple):
    """Times for each group of cars, int32[groups]. One that is not mixed is `freed` at NEVER."""

    rolled_in: Array
    freed: Array  # its bowl track
    latest: Array  # at which it can leave the mixing track
    due: Array


class Tally(NamedTuple):
    """What the mixing track has seen up to a pull-back. Each field is int32[]."""

    time: Array
    cost: Array
    late: Array  # groups that leave too late
    delay: Array  # by how much, in all
    overflow: Array  # the excess length, summed over the times before cars leave


class _Search(NamedTuple):
    time: Array  # int32[]
    moved: Array  # bool[]


class _Pulling(NamedTuple):
    tally: Tally
    waiting: Array  # int32[groups]: `freed`, and NEVER once a group has left
    first_due: Array  # int32[]


def without_penalties(penalised: Array) -> Array:
    """Turns the values of `MixingTrack.penalised_cost` into scaled costs."""
    return jnp.where(penalised < _FAULTY, penalised, FAILED)


class MixingTrack(PyTree):
    inbound: Array  # int32[groups]
    outbound: Array  # int32[groups]: -1 for padding
    cars: Array  # int32[groups]
    lengths: Array  # int32[groups]
    room: Array  # int32[]: its own length
    group_cars: Array  # float32[]: the mean
    group_length: Array  # float32[]: the mean
    build: Array  # int32[]
    roll_in: Array  # int32[]: how long one holds the hump
    pull_back: Array  # int32[]: the same
    closures: Array  # int32[2, closures]
    pulled: bool = static()  # if not, cars leave by themselves, and cost their minutes
    most_pull_backs: int = static()

    def groups(self, roll_ins: Array, roll_outs: Array, freed: Array, urgent: Array) -> Groups:
        """Returns the figures of each group of cars. The last three are by outbound train."""
        train = jnp.maximum(self.outbound, 0)
        latest = roll_outs - self.build if self.pulled else freed
        due = jnp.where(urgent, freed, jnp.maximum(latest, freed))
        rolled_in = take(roll_ins, self.inbound)
        freed = take(freed, train)
        is_mixed = (self.outbound >= 0) & (rolled_in < freed)
        return Groups(rolled_in, jnp.where(is_mixed, freed, NEVER), take(latest, train), take(due, train))

    def car_minutes(self, groups: Groups) -> Array:
        return jnp.sum(jnp.where(groups.freed < NEVER, self.cars * (groups.freed - groups.rolled_in), 0))

    def _hump_is_free(self, roll_ins: Array, time: Array) -> Array:
        starts = jnp.concatenate([roll_ins - self.pull_back, self.closures[0] - 1])
        ends = jnp.concatenate([roll_ins + self.roll_in, self.closures[1]])

        def step_past(search: _Search) -> _Search:
            later = jnp.where(starts < search.time, jnp.maximum(ends, search.time), search.time).max()
            return _Search(later, later > search.time)

        return lax.while_loop(lambda search: search.moved, step_past, _Search(time, jnp.bool_(True))).time

    def begin(self, groups: Groups) -> _Pulling:
        zero = jnp.int32(0)
        tally = Tally(jnp.int32(-NEVER), zero if self.pulled else self.car_minutes(groups), zero, zero, zero)
        return _Pulling(tally, groups.freed, jnp.min(jnp.where(groups.freed < NEVER, groups.due, NEVER)))

    def _leave(self, groups: Groups, state: _Pulling, time: Array) -> _Pulling:
        tally = state.tally
        leaves = state.waiting <= time
        present = (state.waiting < NEVER) & (groups.rolled_in < time)
        overflow = jnp.maximum(jnp.sum(jnp.where(present, self.lengths, 0)) - self.room, 0)
        tally = tally._replace(time=time, overflow=jnp.minimum(tally.overflow + overflow, NEVER))
        if self.pulled:
            delays = jnp.where(leaves, jnp.clip(time - groups.latest, 0, NEVER // len(leaves)), 0)
            cost = tally.cost + jnp.sum(jnp.where(present, self.cars, 0))
            late = tally.late + jnp.sum(delays > 0)
            tally = tally._replace(cost=cost, late=late, delay=tally.delay + jnp.sum(delays))
        waiting = jnp.where(leaves, NEVER, state.waiting)
        return _Pulling(tally, waiting, jnp.min(jnp.where(waiting < NEVER, groups.due, NEVER)))

    def pull(self, roll_ins: Array, groups: Groups, state: _Pulling) -> _Pulling:
        """Makes the next pull-back."""
        time = state.first_due
        if self.pulled:
            ready = jnp.where(state.waiting <= time, state.waiting, 0).max()
            time = self._hump_is_free(roll_ins, jnp.maximum(ready, state.tally.time + self.pull_back))
        return self._leave(groups, state, time)

    def pull_all(self, roll_ins: Array, groups: Groups) -> Tally:
        start = self.begin(groups)
        if not self.most_pull_backs:
            return start.tally
        pull = functools.partial(self.pull, roll_ins, groups)
        return lax.while_loop(lambda state: state.first_due < NEVER, pull, start).tally

    def pull_back_times(self, roll_ins: Array, groups: Groups) -> Array:
        """Returns the times of the pull-backs as int32[most pull-backs], padded with NEVER."""

        def step(state: _Pulling, _: None) -> tuple[_Pulling, Array]:
            after = self.pull(roll_ins, groups, state)
            return after, jnp.where(state.first_due < NEVER, after.tally.time, NEVER)

        return lax.scan(step, self.begin(groups), length=self.most_pull_backs)[1]

    def faults(self, tally: Tally) -> Array:
        """Returns float32[]: how far a schedule is from valid, in groups of cars."""
        return tally.late + tally.delay / jnp.maximum(self.build, 1) + tally.overflow / self.group_length

    def penalised_cost(self, tally: Tally) -> Array:
        """Returns the cost of a valid schedule. Any other ranks behind all of those, by its faults."""
        faulty = _FAULTY + jnp.minimum(100 * self.faults(tally), NEVER // 2).astype(jnp.int32)
        return jnp.where((tally.late > 0) | (tally.overflow > 0), faulty, tally.cost)


def mixing_track(
    instance: Instance, windows: Windows, metres: Metres, ins: Sequence[int], outs: Sequence[int]
) -> MixingTrack:
    """Builds the arrays of the mixing track. `ins` and `outs` are the numbers by which the model knows the trains."""
    groups = [(ins[i], outs[o], count, metres.groups[i, o]) for (i, o), count in windows.cars.items()]
    table = padded("groups", [groups], (0, -1, 0, 0), 64)[0]
    pull_back = instance.minutes.pull_back
    cars, length = np.maximum(table[:, 2:].sum(axis=0) / max(len(groups), 1), 1).astype(np.float32)
    arrays: dict[str, Any] = dict(zip(("inbound", "outbound", "cars", "lengths"), table.T)) | {
        "room": np.int32(metres.mixing),
        "build": np.int32(windows.build),
        "roll_in": np.int32(windows.ins.gap),
        "pull_back": np.int32(windows.ticks.of(pull_back or 0)),
        "closures": np.array([windows.closures.starts, windows.closures.ends], np.int32),
    }
    most = rounded_up(len(outs), 8) if instance.limits_mixing else 0
    pulled = pull_back is not None
    return MixingTrack(**arrays, group_cars=cars, group_length=length, pulled=pulled, most_pull_backs=most)
