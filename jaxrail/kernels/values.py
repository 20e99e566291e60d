"""A kernel sees an array as a formula for one element, which may be a read from a buffer."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxrail.kernels.scalars import Scalar

Position = Scalar  # along one axis: an int32, or a Python integer where it is known
Index = tuple[Position, ...]
Shape = tuple[int, ...]


@dataclass(eq=False)
class Buffer:
    """Memory that one member may write. Time is counted in the buffers that have been made so far."""

    size: int  # bytes
    pointer: Scalar
    first: int  # the time of its making
    last: int  # and of its last use
    uses: float = 0  # an estimate of how often it is read or written


class Choice(NamedTuple):
    """One condition chooses between two whole arrays."""

    condition: Scalar
    if_true: "Value"
    if_false: "Value"


@dataclass(eq=False)
class Value:
    shape: Shape
    dtype: np.dtype
    at: Callable[[Index], Scalar]  # emits the code for one element
    reads: frozenset[Buffer] = frozenset()  # by that code
    shifted: frozenset[Buffer] = frozenset()  # those of them that it reads at another index than the one asked for
    is_cheap: bool = True  # if so, working it out again costs less than storing it
    pointer: Scalar = None  # where it lies, if it lies in one piece
    is_owner: bool = False  # whether it is the whole of a buffer, which may be overwritten once nothing needs it
    elements: list[Scalar] | None = None  # if it is held in registers
    uniform: Scalar = None  # the one value that all its elements have, if that is known
    choice: Choice | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def indices(shape: Shape) -> Iterator[Index]:
    return itertools.product(*map(range, shape))


def formula(shape: Shape, dtype: np.dtype, at: Callable[[Index], Scalar], *sources: Value) -> Value:
    """Returns a value whose elements come from any places of its sources."""
    reads = frozenset[Buffer]().union(*(source.reads for source in sources))
    return Value(shape, dtype, at, reads, shifted=reads, is_cheap=all(source.is_cheap for source in sources))
