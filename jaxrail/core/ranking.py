"""Ordering costs, whole or floating, where failure and NaN always come last."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

FAILED = np.iinfo(np.int32).max


def worst(dtype: DTypeLike) -> Array:
    """The cost of a genome that has no schedule."""
    return jnp.asarray(jnp.inf if jnp.issubdtype(dtype, jnp.floating) else FAILED, dtype)


def succeeded(costs: Array) -> Array:
    return costs < worst(costs.dtype)


def without_nan(costs: Array) -> Array:
    return jnp.where(succeeded(costs), costs, worst(costs.dtype))


def _as_ordered_words(costs: Array) -> Array:
    if jnp.issubdtype(costs.dtype, jnp.floating):
        bits = lax.bitcast_convert_type(without_nan(costs).astype(jnp.float32), jnp.int32)
        costs = jnp.where(bits < 0, bits ^ FAILED, bits)
    return lax.bitcast_convert_type(costs.astype(jnp.int32), jnp.uint32) ^ np.uint32(1 << 31)


def cheapest(costs: Array, count: ArrayLike) -> Array:
    """Mark the `count` cheapest successes, the first on a tie. Bisection is far quicker than XLA's sort."""
    words = _as_ordered_words(costs)

    def settle_bit(threshold: Array, bit: Array) -> tuple[Array, None]:
        return jnp.where(jnp.sum(words < (threshold | bit)) < count, threshold | bit, threshold), None

    threshold, _ = lax.scan(settle_bit, jnp.uint32(0), 1 << jnp.arange(32, dtype=jnp.uint32)[::-1])
    below, tied = words < threshold, words == threshold
    return (below | (tied & (jnp.cumsum(tied) <= count - jnp.sum(below)))) & succeeded(costs)


def ranks(costs: Array) -> Array:
    """0 for the cheapest, ties in order of index."""
    order = jnp.argsort(without_nan(costs), stable=True)
    return jnp.zeros(len(costs), jnp.int32).at[order].set(jnp.arange(len(costs), dtype=jnp.int32))


def elite_count(share: ArrayLike, population: int) -> Array:
    return jnp.clip(jnp.round(jnp.float32(share) * population).astype(jnp.int32), 1, population)


def rank_scores(costs: Array) -> tuple[Array, int]:
    """Whole scores from +unit for the cheapest to -unit for the dearest, alike for ties; and that unit.

    The unit is such that a sum over the population fits 32 bits.
    """
    costs, unit = without_nan(costs), min(2**30 // len(costs), 2**16)
    in_order = jnp.sort(costs)
    cheaper, not_dearer = (jnp.searchsorted(in_order, costs, side=side) for side in ("left", "right"))
    lead = (len(costs) - not_dearer - cheaper).astype(jnp.float32)
    return jnp.round(lead * (unit / max(len(costs) - 1, 1))).astype(jnp.int32), unit
