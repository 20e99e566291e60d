"""jaxrail computes in 32 bits, also in a program that has turned on `jax_enable_x64`."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def in_32_bits() -> Iterator[None]:
    """A context, or a decorator for the functions that users call."""
    with jax.enable_x64(False):
        yield
