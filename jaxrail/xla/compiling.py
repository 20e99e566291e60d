"""Compiles programs side by side, with the options that suit ours, or takes them from a store."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax

from jaxrail.kernels import kernel
from jaxrail.xla.platforms import tracing_for
from jaxrail.xla.store import Store

# 512-bit vectors, where there are any, speed up a population that steps together. The older emitters, where JAX still
# has them, give code that is as fast in two thirds of the time.
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_CPU_OPTIONS |= {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_store: ContextVar[Store | None] = ContextVar("store", default=None)


class Pending(NamedTuple):
    outline: Any  # the shape and type of each result
    program: Future[Any]


@contextlib.contextmanager
def keeping_programs(store: Store) -> Iterator[None]:
    """Takes compiled programs from a store, and adds new ones to it.

    For the command line alone: a store cannot tell when a user's own code has changed.
    """
    token = _store.set(store)
    try:
        yield
    finally:
        _store.reset(token)


def begin(function: Any, arguments: tuple[Any, ...], devices: list[Any], cpu_level: int = 3, **static: Any) -> Pending:
    """Traces a jitted function now, and compiles it in a thread of its own. `cpu_level` is LLVM's, as in -O3."""
    platform = devices[0].platform
    store = _store.get()
    options = _CPU_OPTIONS | {"xla_backend_optimization_level": cpu_level} if platform == "cpu" else {}
    options = {name: value for name, value in options.items() if name not in os.environ.get("XLA_FLAGS", "")}
    key = store.key(function, arguments, devices, static) if store else ""
    if store and (stored := store.load(key, devices)):
        (ready := Future[Any]()).set_result(stored)
        return Pending(stored.out_info, ready)
    with tracing_for(platform):
        lowered = function.lower(*arguments, **static)

    def compile_and_keep() -> Any:
        program = lowered.compile(options)
        if store:
            store.save(key, program)
        return program

    pool = ThreadPoolExecutor(1)
    try:
        return Pending(lowered.out_info, pool.submit(compile_and_keep))
    finally:
        pool.shutdown(wait=False)


def for_tables(function: Callable[..., Any]) -> Callable[..., Any]:
    """Does what `kernel` does, for a function that decodes the one genome of a result. Its results are NumPy's."""
    jitted = kernel(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if _store.get() is None:
            with tracing_for(jax.default_backend()):
                return jax.device_get(jitted(*arguments))
        program = begin(jitted, arguments, jax.local_devices()[:1], cpu_level=0).program.result()
        return jax.device_get(program(*arguments))

    return call
