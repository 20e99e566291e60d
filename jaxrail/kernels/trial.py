"""Before a GPU gets its first kernel, a few members of a small one are run there, and compared with NumPy."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrail.core.errors import notify
from jaxrail.kernels import cuda
from jaxrail.kernels.members import Batch
from jaxrail.kernels.program import flatten

_MEMBERS = 4
_LENGTH = 15_000  # too long for shared memory, so that scratch memory is tried too
_SHORT = 50


def _turn(numbers: Any, library: Any) -> Any:
    """Lanes reduce, exchange, and read what others wrote."""
    head = library.cumsum(numbers[:_SHORT], dtype=np.int32)[::-1] + numbers.max()
    return library.concatenate([numbers[_SHORT:], head % 1000])


def _member(numbers: jax.Array) -> jax.Array:
    return lax.fori_loop(0, numbers[0] % 3 + 1, lambda _, numbers: _turn(numbers, jnp), numbers)


def _expected(numbers: np.ndarray) -> np.ndarray:
    for _ in range(numbers[0] % 3 + 1):
        numbers = _turn(numbers, np)
    return numbers


def _fault(gpu: Any) -> str | None:
    population = np.random.default_rng(0).integers(1000, size=(_MEMBERS, _LENGTH), dtype=np.int32)
    outline = jax.ShapeDtypeStruct(population.shape, population.dtype)
    batch = Batch(flatten(jax.make_jaxpr(_member)(population[0])), [[True]])
    launch = jax.jit(lambda *operands: cuda.call(batch, _MEMBERS, [outline], operands)[0])
    try:
        found = jax.device_get(launch(*jax.device_put((np.array([_MEMBERS], np.int32), population), gpu)))
    except jax.errors.JaxRuntimeError as error:
        return f"could not launch a kernel ({str(error).splitlines()[0]})"
    return None if np.array_equal(found, list(map(_expected, population))) else "gave a wrong result in a trial kernel"


@functools.cache
def kernels_work() -> bool:
    """Says whether this machine's GPU runs kernels rightly.

    If it has none, a program is being compiled for another machine.
    """
    gpus = cuda.local_gpus()
    if not gpus:
        return True
    with ThreadPoolExecutor(1) as pool:  # a thread of its own is outside the caller's tracing and settings
        fault = pool.submit(_fault, gpus[0]).result()
    if fault:
        notify(f"the GPU {fault}; going on with plain vmap, which gives valid results but is much slower")
    return not fault
