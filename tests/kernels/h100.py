"""Compiles every problem's GPU programs on a machine without a GPU. `test_compiling` runs it in a process of its own.

It needs the `launches` extra. Each kernel's PTX goes into the folder that it is given.
"""

import json
import sys
from pathlib import Path
from unittest import mock

import jax
from jax.experimental import topologies

import jaxrail
from jaxrail.kernels import cuda
from jaxrail.xla.platforms import tracing_for

_H100 = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 3350 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 1024,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "threads_per_warp": 32,
    **{"threads_per_block_limit": 1024, "threads_per_core_limit": 2048},
    **{f"registers_per_{unit}_limit": 2**16 for unit in ("block", "core")},
    **{f"block_dim_limit_{axis}": 2**bits - 1 for axis, bits in zip("xyz", (31, 16, 16))},
}


def compile_for_an_h100(function, *arguments):
    facts = " ".join(f"{name}: {json.dumps(value)}" for name, value in _H100.items())
    target = f'platform_name: "CUDA" gpu_device_info {{ {facts} cuda_compute_capability {{ major: 9 }} }}'
    (gpu,) = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1").devices
    place = jax.sharding.SingleDeviceSharding(gpu)
    outlines = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arguments)
    with tracing_for("gpu"):
        return jax.jit(function).lower(*outlines).compile()


def generation(method, key):
    return method.advance(key, method.init(key), 0.5)


def main(instance, folder, *methods):
    jax.config.update("jax_platforms", "cpu")  # else JAX would find no driver, and drop the compiler with it
    problem = jaxrail.load(instance)
    as_ptx = cuda.as_ptx
    kernels = set()

    def noting(*arguments):
        kernels.add(ptx := as_ptx(*arguments))
        return ptx

    with mock.patch.object(cuda, "as_ptx", noting):
        for name in methods:
            method = jax.tree.map(jax.numpy.asarray, jaxrail.make_method(problem, name, platform="gpu"))
            compile_for_an_h100(generation, method, jax.random.PRNGKey(0))
    for number, ptx in enumerate(kernels):
        Path(folder, f"{number}.ptx").write_text(ptx)


if __name__ == "__main__":
    main(*sys.argv[1:])
