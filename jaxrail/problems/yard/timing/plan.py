"""Holds the state of a search over event times, and that state after a move.

Most moves are rejected. So `Moved` answers questions about the new plan from the old one, and nothing is written
until a move is made.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.xla.indexing import at, take


class Move(NamedTuple):
    """New times for two entries, which may be the same, and whether they trade followers."""

    entry: Array  # int32[]
    time: Array  # int32[]
    other: Array  # int32[]
    other_time: Array  # int32[]
    relink: Array  # bool[]


def _read(array: Array, indices: Array) -> Array:
    return take(array, indices) if indices.ndim else at(array, indices)


class Plan(NamedTuple):
    times: Array  # int32[2 * width]
    follower: Array  # int32[width]: the next train on the same bowl track
    leader: Array  # int32[width]: its inverse
    room: Array  # int32[2 * width]: free tracks in each train's yard just after it enters

    @property
    def genome(self) -> Array:
        """It serves a batch of plans too."""
        return jnp.concatenate([self.times, self.follower], axis=-1).reshape(*self.times.shape[:-1], 3, -1)

    def time_of(self, entries: Array) -> Array:
        return _read(self.times, entries)

    def follower_of(self, trains: Array) -> Array:
        return _read(self.follower, trains)

    def leader_of(self, trains: Array) -> Array:
        return _read(self.leader, trains)


class Change(NamedTuple):
    """A move as what it adds to a plan, so that several can be made at once. Each field is int32[]."""

    entry: Array
    old_time: Array
    time: Array
    other: Array
    other_old_time: Array
    other_time: Array
    train: Array  # the two that trade followers; without a relink, both stand for no train
    other_train: Array
    follower: Array  # theirs, before the move
    other_follower: Array

    def reversed(self) -> "Change":
        """Returns the same change, with the other entry first."""
        return Change(*self[3:6], *self[:3], self.other_train, self.train, self.other_follower, self.follower)

    def new_time(self, entries: Array, old: Array) -> Array:
        return jnp.where(entries == self.entry, self.time, jnp.where(entries == self.other, self.other_time, old))

    def added_time(self, entries: Array) -> Array:
        added = jnp.where(entries == self.other, self.other_time - self.other_old_time, 0)
        return jnp.where(entries == self.entry, self.time - self.old_time, added)

    def added_follower(self, trains: Array) -> Array:
        return _traded(trains, self.train, self.other_train, self.other_follower - self.follower)

    def added_leader(self, trains: Array, no_train: int) -> Array:
        added = _traded(trains, self.follower, self.other_follower, self.other_train - self.train)
        return jnp.where(trains == no_train, 0, added)

    def added_room(self, enters: Array) -> Array:
        """Returns the room that a change adds in a yard.

        `enters` is when each entry's train takes a track of its yard.
        """
        width = len(enters) // 2
        rows = jnp.arange(2)[:, None]

        def freed_by(change: Change) -> Array:
            time = jnp.where(rows == change.entry // width, change.time, change.old_time)
            return freed(enters.reshape(2, width), change.old_time, time).ravel()

        return freed_by(self) + jnp.where(self.other == self.entry, 0, freed_by(self.reversed()))

    def added_plan(self, enters: Array) -> Plan:
        entries = jnp.arange(len(enters))
        trains = jnp.arange(len(enters) // 2)
        links = self.added_follower(trains), self.added_leader(trains, len(trains) - 1)
        return Plan(self.added_time(entries), *links, self.added_room(enters))


def freed(enters: Array, old_time: Array, time: Array) -> Array:
    """Returns the tracks that the trains which enter at these times gain, or lose, when an event moves."""
    return (time <= enters).astype(jnp.int32) - (old_time <= enters)


def _traded(indices: Array, gains: Array, loses: Array, amount: Array) -> Array:
    return jnp.where(indices == gains, amount, 0) - jnp.where(indices == loses, amount, 0)


def change_of(plan: Plan, move: Move) -> Change:
    width = len(plan.follower)
    train, other_train = (jnp.where(move.relink, entry - width, width - 1) for entry in (move.entry, move.other))
    times = move.entry, plan.time_of(move.entry), move.time, move.other, plan.time_of(move.other), move.other_time
    return Change(*times, train, other_train, plan.follower_of(train), plan.follower_of(other_train))


class Moved(NamedTuple):
    before: Plan
    change: Change

    def time_of(self, entries: Array) -> Array:
        return self.change.new_time(entries, self.before.time_of(entries))

    def follower_of(self, trains: Array) -> Array:
        return self.before.follower_of(trains) + self.change.added_follower(trains)

    def leader_of(self, trains: Array) -> Array:
        return self.before.leader_of(trains) + self.change.added_leader(trains, len(self.before.leader) - 1)
