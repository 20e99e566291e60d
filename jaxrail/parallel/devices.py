"""Chooses devices, and cuts a population to suit them."""

import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import InputError, require
from jaxrail.parallel.shards import AXIS, Shards

GPU_CHUNK = 65_536
_WORTH_A_DEVICE = 64  # genomes; with fewer, the exchange costs more than the device saves


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find(backend: str | None) -> list[Any]:
    try:
        return jax.devices(backend)
    except RuntimeError:
        advice = "a GPU needs its driver and the cuda12 or cuda13 extra"
        raise InputError(f"JAX finds no {backend or 'usable'} device here; {advice}") from None


def lay_out(
    available: Sequence[Any], population: int, work: int, cpu_chunk: int, devices: int | None, chunk: int | None
) -> tuple[Shards, Mesh]:
    """Cuts a population into shards. `work` is the number of genomes that one generation evaluates."""
    platform = available[0].platform
    if len({device.process_index for device in available}) > 1:
        devices = len(available)  # every process must take part
    if devices is None:
        devices = max(1, min(len(available), population, work // _WORTH_A_DEVICE))
    devices = parse_number("devices", devices, int, 1, 2**16)
    hint = "; set jax_num_cpu_devices before JAX starts" if platform == "cpu" else ""
    require(devices <= len(available), f"{devices} devices were asked for, but JAX has {len(available)}{hint}")
    if chunk is None:
        chunk = cpu_chunk if platform == "cpu" else GPU_CHUNK
    chunk = parse_number("chunk", chunk, int, 1, 2**31 - 1)
    return Shards.plan(population, devices, chunk), Mesh(np.array(available[:devices]), (AXIS,))
