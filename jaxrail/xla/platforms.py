"""Chooses between code for a CPU and code for a GPU.

`lax.platform_dependent` traces every form, and nested uses multiply. Where the platform is known, only its own
form is traced.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
from jax import lax

T = TypeVar("T")
_on_cpu = jax.make_user_context(default_value=None)  # part of jit's cache key; None while it is not known


def tracing_for(platform: str) -> AbstractContextManager[None]:
    """Takes this platform's forms within the context. A GPU's forms run on a CPU too, which tests use."""
    return _on_cpu(platform == "cpu")


def by_platform(*arguments: Any, cpu: Callable[..., T], default: Callable[..., T]) -> T:
    """Returns `cpu(*arguments)` on a CPU, and `default(*arguments)` elsewhere. Both must give the same result."""
    if _on_cpu.value is not None:
        return (cpu if _on_cpu.value else default)(*arguments)

    def form(platform: str, function: Callable[..., T]) -> Callable[..., T]:
        def call(*arguments: Any) -> T:
            with tracing_for(platform):
                return function(*arguments)

        return call

    return lax.platform_dependent(*arguments, cpu=form("cpu", cpu), default=form("gpu", default))
