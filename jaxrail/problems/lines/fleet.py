"""Counts the sets that a timetable needs, where the fleet is limited.

Taking trains out of a valid timetable leaves it valid, so the decoder does that until it fits.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.core.random import CounterRng
from jaxrail.problems.lines.insertion import Railway, Stop, Timetable
from jaxrail.problems.lines.routing import Link, links_of_trains
from jaxrail.xla.indexing import at, first_least, put, take


class _Turns(NamedTuple):
    """For each train, int32[trains]."""

    departs: Array
    minutes: Array  # to its last arrival
    freed: Array  # when its set can take another train


class _Trimming(NamedTuple):
    runs: Array  # bool[trains]
    is_done: Array  # bool[]


class RollingStock(PyTree):
    origin: Array  # int32[trains]: terminals are numbered from 0
    destination: Array  # int32[trains]
    sets: Array  # int32[]
    turnaround: Array  # int32[]
    terminals: int = static()

    def _at_terminals(self, terminal: Array, counted: Array) -> Array:
        """Marks the trains at each terminal, as int32[trains, terminals]."""
        return (counted[:, None] & (terminal[:, None] == jnp.arange(self.terminals))).astype(jnp.int32)

    def surplus(self, runs: Array) -> Array:
        """Returns int32[terminals]: trains that start there, less those that end there."""
        return jnp.sum(self._at_terminals(self.origin, runs) - self._at_terminals(self.destination, runs), axis=0)

    def _sets_needed(self, runs: Array, turns: _Turns, cycle: int) -> Array:
        # The excess of departures over freed sets peaks at a departure.
        left = (self.origin[:, None] == self.origin) & (turns.departs[:, None] <= turns.departs)
        came = (self.destination[:, None] == self.origin) & ((turns.freed % cycle)[:, None] <= turns.departs)
        excess = jnp.where(runs[:, None], left.astype(jnp.int32) - came, 0).sum(axis=0)
        standing = jnp.where(self._at_terminals(self.origin, runs), excess[:, None], 0).max(axis=0, initial=0)
        return jnp.sum(jnp.where(runs, turns.freed // cycle, 0)) + jnp.sum(standing)

    def _without_one(self, runs: Array, turns: _Turns, cycle: int) -> _Trimming:
        """Takes one train away.

        The last train goes: of those that restore the balance at both ends, else at one, else of all.
        """
        surplus = self.surplus(runs)
        count = len(runs)
        is_spare = take(surplus, self.origin) > 0
        mends = take(surplus, self.destination) < 0
        is_done = ~surplus.any() & (self._sets_needed(runs, turns, cycle) <= self.sets)
        preference = jnp.where(runs, 1 + jnp.where(is_spare, 1 + mends, 0), 0)
        train = first_least(-(preference * count + jnp.arange(count)))[0]
        return _Trimming(put(runs, train, at(runs, train) & is_done), is_done)

    def trimmed(self, railway: Railway, timetable: Timetable, fitted: Array, cap: Array) -> tuple[Timetable, Array]:
        """Returns the timetable's cost without the trains that go, and which stay.

        Their links become too slow to take.
        """
        first, count = railway.trains.T
        departs = timetable.departs[: -1 : railway.most_stops]
        last_but_one = take(timetable.departs, jnp.arange(len(fitted)) * railway.most_stops + count - 2)
        arrives = last_but_one + Stop(*take(railway.stops, first + count - 2).T).minutes
        turns = _Turns(departs, arrives - departs, arrives + self.turnaround)

        def trim(state: _Trimming) -> _Trimming:
            return self._without_one(state.runs, turns, railway.cycle)

        runs = lax.while_loop(lambda state: ~state.is_done, trim, _Trimming(fitted, jnp.bool_(False))).runs

        link = Link(*timetable.links.T)
        goes = (links_of_trains(timetable.links, fitted) & ~runs[:, None]).any(axis=0)
        link = link._replace(ride=jnp.where(goes, cap, link.ride), onward=jnp.where(goes, -1, link.onward))
        minutes = jnp.sum(jnp.where(runs, turns.minutes, 0)).astype(jnp.float32)
        return timetable._replace(links=jnp.stack(link, axis=1), train_minutes=minutes), runs

    def way_back(self, rng: CounterRng, used: Array) -> tuple[Array, Array]:
        """Returns a spare train that helps to restore the balance, and whether there is one."""
        surplus = self.surplus(used)
        helps = ~used & (take(surplus, self.origin) < 0)
        mends = take(surplus, self.destination) > 0
        train = jnp.argmax(jnp.where(helps, 1 + mends + rng.uniform(jnp.arange(len(used))), 0))
        return train, at(helps, train)
