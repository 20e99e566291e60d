"""Lets several instances agree on the sizes of their arrays, so that the arrays can be stacked."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

_largest: ContextVar[dict[str, int] | None] = ContextVar("largest sizes", default=None)


def shared(name: str, size: int) -> int:
    """Marks a size that may be larger than an instance needs. Outside `agreed` it stays as it is."""
    largest = _largest.get()
    if largest is None:
        return size
    largest[name] = max(largest.get(name, 0), size)
    return largest[name]


def agreed(build: Callable[[], T]) -> T:
    """Calls `build` until every shared size in it is the largest of its name."""
    largest: dict[str, int] = {}
    token = _largest.set(largest)
    try:
        while True:
            before = dict(largest)
            built = build()
            if largest == before:
                return built
    finally:
        _largest.reset(token)
