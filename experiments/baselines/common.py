"""What the baselines share."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

from numba import njit
from numba.core.dispatcher import Dispatcher

BATCH = 64  # members that share one thread's scratch space
_WORD = 0xFFFFFFFF


@njit(inline="always")
def seeded(seed: int, member: int) -> int:
    state = (seed * 0x3C6EF372 + member * 0x1E3779B9 + 1) & _WORD
    state = ((state ^ (state >> 16)) * 0x45D9F3B) & _WORD
    return (state ^ (state >> 16)) | 1


@njit(inline="always")
def uniform(state: int) -> tuple[int, float]:
    """One xorshift step: the new state, and a number in [0, 1)."""
    state ^= (state << 13) & _WORD
    state ^= state >> 17
    state ^= (state << 5) & _WORD
    return state, state * 2.0**-32


@contextmanager
def interpreted() -> Iterator[None]:
    """Run the baselines' own source as plain Python, on one core."""
    modules = [module for name, module in sys.modules.items() if name.startswith("experiments.baselines.")]
    with ExitStack() as stack:
        for module in modules:
            for name, function in list(vars(module).items()):
                if isinstance(function, Dispatcher):
                    stack.enter_context(mock.patch.object(module, name, function.py_func))
        yield
