"""Counts what a JAX function asks of a GPU, on a machine without one. It needs the `launches` extra.

XLA compiles the function for a GPU that we describe, and every kernel of the result is counted as often as the loops
around it turn. A loop whose count XLA does not know costs a *round trip* to the host for each test, as does each
conditional. Its turns are counted in a run on the CPU. These are counts, and say nothing about seconds.
"""

import contextlib
import dataclasses
import functools
import json
import re
import shutil
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple
from unittest import mock

import jax
from jax import lax
from jax.experimental import topologies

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
_NO_KERNEL = re.compile(r"parameter|constant|(get-)?tuple(-element)?|bitcast|opt-barrier|after-all|add-dep.*|.*-done")


class Count(NamedTuple):
    launches: float
    round_trips: float

    def plus(self, other: "Count", times: float = 1) -> "Count":
        return Count(self.launches + times * other.launches, self.round_trips + times * other.round_trips)


@dataclasses.dataclass
class _Loop:
    entries: int = 0
    turns: int = 0

    def note(self, what: str) -> None:
        setattr(self, what, getattr(self, what) + 1)


def is_installed() -> bool:
    return any(map(find_spec, ("jax_cuda12_plugin", "jax_cuda13_plugin")))


def allow_without_driver() -> None:
    """Call this before JAX starts. It would look for a driver, find none, and drop the compiler with it."""
    if is_installed() and not shutil.which("nvidia-smi"):
        jax.config.update("jax_platforms", "cpu")


@contextlib.contextmanager
def _numbered_loops(watched: bool) -> Iterator[list[_Loop]]:
    """Trace the GPU's forms afresh. Each open-ended loop gets a number, and if `watched` reports to its entry."""
    loops: list[_Loop] = []
    while_loop, fori_loop = lax.while_loop, lax.fori_loop

    def numbered(goes_on: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
        loops.append(loop := _Loop())

        def report(what: str, state: Any) -> Any:
            if watched:
                jax.debug.callback(functools.partial(loop.note, what))
            return state

        with jax.named_scope(f"open_loop_{len(loops) - 1}_"):
            return while_loop(goes_on, lambda state: body(report("turns", state)), report("entries", state))

    def counted(first: Any, end: Any, body: Callable[[Any, Any], Any], state: Any, **options: Any) -> Any:
        if not isinstance(end, jax.core.Tracer):
            return fori_loop(first, end, body, state, **options)
        return numbered(lambda s: s[0] < end, lambda s: (s[0] + 1, body(*s)), (first, state))[1]

    jax.clear_caches()
    with mock.patch.multiple(lax, while_loop=numbered, fori_loop=counted), tracing_for("gpu"):
        yield loops
    jax.clear_caches()


def turns_of_loops(function: Callable[..., Any], *arguments: Any) -> list[float]:
    """How often each open-ended loop turns, on average, once it is entered."""
    with _numbered_loops(watched=True) as loops:
        on_cpu = jax.device_put(arguments, jax.devices("cpu")[0])
        jax.block_until_ready(jax.jit(function)(*on_cpu))
        jax.effects_barrier()
    return [loop.turns / max(loop.entries, 1) for loop in loops]


def compile_for_gpu(function: Callable[..., Any], *arguments: Any) -> Any:
    """`arguments` need only have shapes and types."""
    facts = " ".join(f"{name}: {json.dumps(value)}" for name, value in _H100.items())
    target = f'platform_name: "CUDA" gpu_device_info {{ {facts} cuda_compute_capability {{ major: 9 }} }}'
    (gpu,) = topologies.get_topology_desc("h100", "cuda", target_config=target, topology="1x1x1").devices
    place = jax.sharding.SingleDeviceSharding(gpu)
    outlines = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), arguments)
    with _numbered_loops(watched=False):
        return jax.jit(function).lower(*outlines).compile()


def count(program: str, turns: Callable[[], list[float]]) -> Count:
    """For the text of a compiled program. A conditional counts as its most expensive branch."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", program, re.M | re.S))

    def called(instruction: str, role: str) -> list[Count]:
        names = " ".join(re.findall(rf"{role}=(%[\w.-]+|\{{.*?\}})", instruction))
        return [of_computation(name) for name in re.findall(r"%([\w.-]+)", names)]

    def of_instruction(instruction: str) -> Count:
        operation = re.findall(r" = .*?[\])}] ([a-z][a-z-]*)\(", instruction)[0]
        if operation == "call":
            return called(instruction, "to_apply")[0]
        if operation == "conditional":
            return max(called(instruction, r"(?:true|false|branch)_computations?")).plus(Count(0, 1))
        if operation != "while":
            return Count(not _NO_KERNEL.fullmatch(operation), 0)
        (body,), (test,) = called(instruction, "body"), called(instruction, "condition")
        if fixed := re.search(r'"known_trip_count":\{"n":"(\d+)"', instruction):
            return Count(0, 0).plus(body, int(fixed[1]))
        test = test.plus(Count(0, 1))
        return test.plus(body.plus(test), turns()[int(re.findall(r"open_loop_(\d+)_", instruction)[-1])])

    @functools.cache
    def of_computation(name: str) -> Count:
        instructions = [line for line in bodies[name].splitlines() if " = " in line]
        return functools.reduce(Count.plus, map(of_instruction, instructions), Count(0, 0))

    return of_computation(re.findall(r"^ENTRY %(\S+)", program, re.M)[0])
