"""Finds the cheapest members, and a value's place in a sorted list."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.core.ranking import FAILED, succeeded, without_nan
from jaxrail.xla.platforms import by_platform

_COMPARED = 2**22  # pairs that a GPU compares in one kernel; with more it bisects


def _as_ordered_words(costs: Array) -> Array:
    if jnp.issubdtype(costs.dtype, jnp.floating):
        bits = lax.bitcast_convert_type(without_nan(costs).astype(jnp.float32), jnp.int32)
        costs = jnp.where(bits < 0, bits ^ FAILED, bits)
    return lax.bitcast_convert_type(costs.astype(jnp.int32), jnp.uint32) ^ np.uint32(1 << 31)


def cheapest(costs: Array, count: ArrayLike) -> Array:
    """Marks the `count` cheapest successes, the first on a tie. On a CPU bisection is far quicker than XLA's sort."""

    def by_bisection(words: Array) -> Array:
        def settle_bit(threshold: Array, bit: Array) -> tuple[Array, None]:
            return jnp.where(jnp.sum(words < (threshold | bit)) < count, threshold | bit, threshold), None

        threshold, _ = lax.scan(settle_bit, jnp.uint32(0), 1 << jnp.arange(32, dtype=jnp.uint32)[::-1])
        below = words < threshold
        tied = words == threshold
        return below | (tied & (jnp.cumsum(tied) <= count - jnp.sum(below)))

    def by_sorting(words: Array) -> Array:
        return jnp.argsort(jnp.argsort(words, stable=True)) < count

    return by_platform(_as_ordered_words(costs), cpu=by_bisection, default=by_sorting) & succeeded(costs)


def search_sorted(in_order: Array, values: Array, side: str = "left") -> Array:
    """Does what `jnp.searchsorted` does, whose loop would cost a GPU several launches for each halving."""
    method = "compare_all" if in_order.size * values.size <= _COMPARED else "scan_unrolled"
    search = functools.partial(jnp.searchsorted, in_order, values, side)
    return by_platform(cpu=search, default=functools.partial(search, method=method))
