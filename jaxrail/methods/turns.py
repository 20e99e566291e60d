"""Sharing a run between searches by what they yield."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_SHORTFALL = 0.1  # above the best cost, for which a search's weight is halved once more
_MOST_HALVINGS = 4  # in one turn


class Turns(NamedTuple):
    """Searches run one at a time. Times are in the run's progress, from 0 to 1.

    A turn that lowers the best cost doubles the weight of its search. Any other halves it, and more if the turn stayed
    far above that cost. The next turn goes to the search with the least time for its weight.
    """

    search: Array  # int32[]: whose turn it is
    began: Array  # float32[]
    to_beat: Array  # float32[]: the best cost when it began
    reached: Array  # float32[]: the least cost that it has found
    spent: Array  # float32[searches]: in the turns that are over
    log_weights: Array  # float32[searches]: to base 2

    @classmethod
    def first(cls, searches: int) -> "Turns":
        zeros, unknown = jnp.zeros(searches, jnp.float32), jnp.float32(jnp.inf)
        return cls(jnp.int32(0), jnp.float32(0), unknown, unknown, zeros, zeros)

    def share_done(self, now: Array, end: Array, lengths: Array) -> Array:
        """Of this turn, which is cut to fit before `end`. From 1 on it is over."""
        return jnp.maximum(now - self.began, 0) / jnp.maximum(jnp.minimum(lengths[self.search], end - self.began), 1e-9)

    def having_found(self, cost: Array) -> "Turns":
        return self._replace(reached=jnp.minimum(self.reached, cost))

    def _doublings(self) -> Array:
        shortfall = jnp.nan_to_num((self.reached - self.to_beat) / jnp.abs(self.to_beat))
        return jnp.where(self.reached < self.to_beat, 1, -jnp.minimum(1 + shortfall / _SHORTFALL, _MOST_HALVINGS))

    def next(self, now: Array, end: Array, lengths: Array) -> "Turns":
        """The search with the longest turns gets none once less than half of one is left."""
        own = jnp.arange(len(lengths)) == self.search
        spent = self.spent + jnp.where(own, jnp.maximum(now - self.began, 0), 0)
        log_weights = self.log_weights + jnp.where(own, self._doublings(), 0)
        fits = (lengths <= 2 * (end - now)) | (lengths <= jnp.median(lengths))
        search = jnp.argmin(jnp.where(fits, jnp.log2(spent) - log_weights, jnp.inf))
        return Turns(search, now, jnp.minimum(self.to_beat, self.reached), jnp.float32(jnp.inf), spent, log_weights)
