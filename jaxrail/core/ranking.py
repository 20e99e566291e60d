"""Orders costs, whole or floating, so that failure and NaN always come last."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

FAILED = np.iinfo(np.int32).max


def worst(dtype: DTypeLike) -> Array:
    """Returns the cost of a genome that has no schedule."""
    return jnp.asarray(jnp.inf if jnp.issubdtype(dtype, jnp.floating) else FAILED, dtype)


def succeeded(costs: Array) -> Array:
    """Minus infinity is a failure too: it comes of a logarithm or a division, and would hide every true cost."""
    return jnp.isfinite(costs) if jnp.issubdtype(costs.dtype, jnp.floating) else costs < worst(costs.dtype)


def without_nan(costs: Array) -> Array:
    return jnp.where(succeeded(costs), costs, worst(costs.dtype))


def ranks(costs: Array) -> Array:
    """Returns 0 for the cheapest, ties in order of index."""
    order = jnp.argsort(without_nan(costs), stable=True)
    return jnp.zeros(len(costs), jnp.int32).at[order].set(jnp.arange(len(costs), dtype=jnp.int32))


def elite_count(share: ArrayLike, population: int) -> Array:
    return jnp.clip(jnp.round(jnp.float32(share) * population).astype(jnp.int32), 1, population)


def rank_scores(costs: Array) -> tuple[Array, int]:
    """Returns whole scores from +unit for the cheapest to -unit for the most expensive, alike for ties; and that unit.

    The unit is such that a sum over the population fits 32 bits.
    """
    unit = min(2**30 // len(costs), 2**16)
    costs = without_nan(costs)
    in_order = jnp.sort(costs)
    cheaper, at_most_equal = (jnp.searchsorted(in_order, costs, side=side) for side in ("left", "right"))
    lead = (len(costs) - at_most_equal - cheaper).astype(jnp.float32)
    return jnp.round(lead * (unit / max(len(costs) - 1, 1))).astype(jnp.int32), unit
