"""Compiles a run so that it fits its devices, or says what would fit."""

import contextlib
import math
import os
import subprocess
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import psutil
from jax.sharding import Mesh

from jaxrail.core.errors import InputError
from jaxrail.parallel import cgroups, hosts
from jaxrail.parallel.shards import Shards

Programs = TypeVar("Programs", bound=tuple)
ERRORS = jax.errors.JaxRuntimeError, ValueError  # JAX reports a failed allocation as either
_USABLE = 0.85
_SMALLEST_CHUNK = 256
_WHOLE_POOL = 0.99  # share of its limit; a pool is rounded down


def _free_on_gpu(device: Any) -> float:
    """Returns what no process has taken, by the driver's count."""
    with contextlib.suppress(OSError, ValueError, IndexError, subprocess.SubprocessError):
        number = device.local_hardware_id or 0
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        name = visible.split(",")[number].strip() if visible else number
        query = ["nvidia-smi", "--query-gpu=memory.free", "--format=csv,noheader,nounits", f"--id={name}"]
        return int(subprocess.run(query, capture_output=True, check=True, timeout=20).stdout) * 2**20
    return getattr(device, "device_memory_bytes_limit", 0) or math.inf


def _free_on(device: Any) -> float:
    stats = device.memory_stats() or {}
    if not stats.get("bytes_limit"):  # an allocator that keeps no count, as under XLA_PYTHON_CLIENT_ALLOCATOR=platform
        return _free_on_gpu(device)
    limit = stats["bytes_limit"]
    pool = stats.get("pool_bytes", limit)
    # A pool that has yet to grow can get only what other processes have left.
    within_reach = limit if pool >= _WHOLE_POOL * limit else min(limit, pool + _free_on_gpu(device))
    return within_reach - stats.get("bytes_in_use", 0)


def available(mesh: Mesh) -> float:
    """Returns the bytes that each device may use. CPU devices share their host's."""
    if mesh.local_devices[0].platform != "cpu":
        return _USABLE * min(map(_free_on, mesh.local_devices))
    free = min(psutil.virtual_memory().available, cgroups.free_memory())
    return _USABLE * free / len(mesh.local_devices)


def has_run_out(error: Exception) -> bool:
    """Says whether JAX's error says that a device had no memory left."""
    return "RESOURCE_EXHAUSTED" in str(error)


@contextlib.contextmanager
def explaining_a_lack(population: int) -> Iterator[None]:
    """Turns a lack of memory into a clear error.

    A run that was planned to fit can still fail, if another program takes the memory meanwhile.
    """
    try:
        yield
    except ERRORS as error:
        if not has_run_out(error):
            raise
        advice = "another program may have taken it; free some, or lower the population or the chunk"
        raise InputError(f"the device ran out of memory for a population of {population:,}: {advice}") from None


def needed(program: Any) -> int:
    """Returns bytes that a compiled program takes on each device."""
    sizes = program.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes


def smaller(shards: Shards, need: float, free: float, needed_before: float | None) -> Shards:
    """Returns shards with smaller chunks, as long as that saves memory. Else an InputError that says what would fit."""
    if shards.chunk <= _SMALLEST_CHUNK or (needed_before and need > 0.95 * needed_before):
        fits = int(float(f"{0.9 * shards.population * free / need:.2g}"))
        advice = f"a population of about {fits:,} would fit" if fits > 0 else "use a smaller instance"
        needs = (
            f"{need / 2**30:.3g} GiB of memory on each of {shards.devices} devices, and {free / 2**30:.3g} GiB are free"
        )
        raise InputError(f"a population of {shards.population:,} needs {needs}; {advice}")
    return Shards.plan(shards.population, shards.devices, max(int(shards.chunk * free / need / 2), _SMALLEST_CHUNK))


def compile_to_fit(compile_for: Callable[[Shards], Programs], shards: Shards, mesh: Mesh) -> tuple[Programs, int]:
    """Returns the programs, and the bytes that they need."""
    before = None
    while True:
        programs = compile_for(shards)
        need, lack = hosts.largest(max(map(needed, programs)), -available(mesh))
        if need <= -lack:
            return programs, int(need) * shards.devices
        shards = smaller(shards, need, -lack, before)
        before = need
