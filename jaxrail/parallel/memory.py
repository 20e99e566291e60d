"""Compiling a run so that it fits its devices, or saying what would."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import psutil
from jax.sharding import Mesh

from jaxrail.core.errors import InputError
from jaxrail.parallel import hosts
from jaxrail.parallel.shards import Shards

Programs = TypeVar("Programs", bound=tuple)
_USABLE = 0.85
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_SMALLEST_CHUNK = 256


def available(mesh: Mesh) -> float:
    """Bytes that each device may use. CPU devices share their host's."""
    if stats := mesh.local_devices[0].memory_stats():
        return _USABLE * (stats["bytes_limit"] - stats["bytes_in_use"])
    free = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(Path(path).read_text()) - psutil.Process().memory_info().rss)
    return _USABLE * free / len(mesh.local_devices)


def needed(program: Any) -> int:
    """Bytes that a compiled program takes on each device."""
    sizes = program.memory_analysis()
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes


def compile_to_fit(compile_for: Callable[[Shards], Programs], shards: Shards, mesh: Mesh) -> tuple[Programs, int]:
    """The programs, and the bytes that they need. Chunks shrink for as long as that saves memory."""
    before = None
    while True:
        programs = compile_for(shards)
        need, lack = hosts.largest(max(map(needed, programs)), -available(mesh))
        if need <= -lack:
            return programs, int(need) * shards.devices
        if shards.chunk <= _SMALLEST_CHUNK or (before and need > 0.95 * before):
            fits = int(float(f"{0.9 * shards.population * -lack / need:.2g}"))
            advice = f"a population of about {fits:,} would fit" if fits > 0 else "use a smaller instance"
            raise InputError(
                f"a population of {shards.population:,} needs {need / 2**30:.3g} GiB of memory on each of"
                f" {shards.devices} devices, and {-lack / 2**30:.3g} GiB are free; {advice}"
            )
        before, chunk = need, max(int(shards.chunk * -lack / need / 2), _SMALLEST_CHUNK)
        shards = Shards.plan(shards.population, shards.devices, chunk)
