"""Models the time that a JAX function takes on a GPU, on a machine without one. It needs the `launches` extra.

XLA compiles the function for an H100 that we describe, and every kernel of the result is counted as often as the loops
around it turn. A loop whose count XLA does not know costs a *round trip* to the host for each test, as does each
conditional. Its turns are counted in a run on the CPU. A kernel takes the time that XLA's own cost model expects.
The times of a launch and of a round trip are assumed. Nothing here is a measurement.
"""

import contextlib
import dataclasses
import functools
import json
import math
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
_LAUNCH_SECONDS, _ROUND_TRIP_SECONDS = 2e-6, 10e-6
_SECTOR, _INDEX = 32, 8  # bytes: the least that memory reads or writes, and a scatter's index
_SORT_PASSES = 8


class Work(NamedTuple):
    launches: float = 0
    round_trips: float = 0
    kernel_seconds: float = 0

    @property
    def seconds(self) -> float:
        return self.kernel_seconds + self.launches * _LAUNCH_SECONDS + self.round_trips * _ROUND_TRIP_SECONDS

    def plus(self, other: "Work", times: float = 1) -> "Work":
        return Work(*(own + times * more for own, more in zip(self, other)))


class _Instruction(NamedTuple):
    name: str
    result: str  # its type, such as `s32[8,2]{1,0}`, or a tuple of those
    operation: str
    details: str  # operands and attributes

    def arrays(self) -> list[tuple[int, list[int]]]:
        """For each array of the result, the bytes of an element and the shape."""
        found = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", self.result)
        return [(-(-int(bits or 8) // 8), json.loads(f"[{shape}]")) for bits, shape in found]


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
        return jax.jit(function).lower(*outlines).compile({"xla_gpu_collect_cost_model_stats": True})


def _scatter_bytes(fused: list[_Instruction]) -> float:
    """Each row's index and update are read, and then the sectors that it touches are read and written."""
    operands = re.findall(r"%([\w.-]+)", fused[-1].details.partition(")")[0])
    size, shape = next(each for each in fused if each.name == operands[-1]).arrays()[0]
    window = json.loads("[" + re.findall(r"update_window_dims=\{(.*?)\}", fused[-1].details)[0] + "]")
    row = size * math.prod(shape[axis] for axis in window)
    return size * math.prod(shape) / row * (_INDEX + row + 2 * max(row, _SECTOR))


def _kernel_seconds(kernel: _Instruction, fused: list[_Instruction]) -> float:
    """XLA charges a scatter for its whole array, and has no figure for a sort or a copy. Those go by their bytes."""
    bandwidth = _H100["memory_bandwidth"]
    if fused and fused[-1].operation == "scatter":
        return _scatter_bytes(fused) / bandwidth
    if expected := re.search(r'"exec_time_us":([^,}]+)', kernel.details):
        return float(expected[1]) * 1e-6
    sorts = kernel.operation == "sort" or re.search(r'custom_call_target="[^"]*(sort|topk)', kernel.details, re.I)
    written = sum(size * math.prod(shape) for size, shape in kernel.arrays())
    return (_SORT_PASSES if sorts else 1) * 2 * written / bandwidth


def work_of(program: str, turns: Callable[[], list[float]]) -> Work:
    """For the text of a compiled program. A conditional counts as its most expensive branch."""
    bodies = {
        name: [_Instruction(*parts) for parts in re.findall(r"%(\S+) = (.*?[\])}]) ([a-z][a-z-]*)\((.*)", body)]
        for name, body in re.findall(r"^(?:ENTRY )?%(\S+) \([^\n]*\{\n(.*?)^\}", program, re.M | re.S)
    }

    def named(instruction: _Instruction, role: str) -> list[str]:
        return re.findall(r"%([\w.-]+)", " ".join(re.findall(rf"{role}=(%[\w.-]+|\{{.*?\}})", instruction.details)))

    def of_loop(loop: _Instruction) -> Work:
        body, test = (of_computation(named(loop, role)[0]) for role in ("body", "condition"))
        if fixed := re.search(r'"known_trip_count":\{"n":"(\d+)"', loop.details):
            return Work().plus(body, int(fixed[1]))
        test = test.plus(Work(round_trips=1))
        return test.plus(body.plus(test), turns()[int(re.findall(r"open_loop_(\d+)_", loop.details)[-1])])

    def of_instruction(instruction: _Instruction) -> Work:
        if instruction.operation == "call":
            return of_computation(named(instruction, "to_apply")[0])
        if instruction.operation == "conditional":
            branches = map(of_computation, named(instruction, r"(?:true|false|branch)_computations?"))
            return max(branches, key=lambda branch: branch.seconds).plus(Work(round_trips=1))
        if instruction.operation == "while":
            return of_loop(instruction)
        if _NO_KERNEL.fullmatch(instruction.operation):
            return Work()
        fused = bodies[named(instruction, "calls")[0]] if instruction.operation == "fusion" else []
        return Work(launches=1, kernel_seconds=_kernel_seconds(instruction, fused))

    @functools.cache
    def of_computation(name: str) -> Work:
        return functools.reduce(Work.plus, map(of_instruction, bodies[name]), Work())

    return of_computation(re.findall(r"^ENTRY %(\S+)", program, re.M)[0])
