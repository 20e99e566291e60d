"""Gives the numba searches their random numbers."""

from collections.abc import Callable

import numpy as np
from numba import njit

Step = Callable[[], tuple[np.ndarray, np.ndarray]]  # runs a generation, and returns its genomes and scaled costs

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
