"""The first free time among open intervals, found for a GPU by testing every candidate at once."""

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.common.ticks import NEVER

_PAIRWISE = 128  # intervals; more are sorted first


def first_free(time: Array, starts: Array, ends: Array) -> Array:
    """The least time from `time` on that lies in none of the intervals `(start, end)`."""
    if len(starts) <= _PAIRWISE:
        candidates = jnp.maximum(jnp.append(ends, time), time)
        inside = (starts < candidates[:, None]) & (candidates[:, None] < ends)
        return jnp.where(inside.any(axis=1), NEVER, candidates).min()
    starts, ends = lax.sort((starts, ends), num_keys=1, is_stable=False)
    reached = lax.cummax(jnp.maximum(ends, time))
    # A time that the earlier intervals reach is free if the next one has not begun.
    free = jnp.where(jnp.append(starts[1:], NEVER) >= reached, reached, NEVER).min()
    return jnp.where(starts[0] >= time, time, free)
