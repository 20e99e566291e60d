"""jaxrail computes in 32 bits with standard promotion, whatever the calling program has told JAX."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def standard_numerics() -> Iterator[None]:
    """A context, or a decorator for the functions that users call."""
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield
