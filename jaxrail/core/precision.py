"""jaxrail computes in 32 bits with standard promotion, whatever the calling program has told JAX."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def standard_numerics() -> Iterator[None]:
    """A context, or a decorator for the functions that users call."""
    # A GPU would multiply a user's float32 matrices in TF32, which has three decimal digits. The user may ask for that.
    products = jax.default_matmul_precision(jax.default_matmul_precision.value or "highest")
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"), products:
        yield
