"""The ways to run a kernel: as plain JAX, on one lane, as the GPU's code on emulated lanes, and on a GPU if any.

The emulator takes the code after LLVM has optimised it for a GPU. Each lane is a coroutine that runs until the lanes
meet, and then hands over to the next. So a write that lacks its barrier is read too early, in one lane order or the
other.
"""

import contextlib
import ctypes
import functools
import re
import sys
import threading
from unittest import mock

import jax
import llvmlite.binding as llvm
import numpy as np
import pytest

from jaxrail.kernels import call, cuda, linking, members
from jaxrail.kernels.code import WARP
from jaxrail.kernels.program import Unsupported

needs_emulator = pytest.mark.skipif(sys.platform != "linux", reason="the emulator uses Linux's coroutines")

_way = jax.make_user_context(default_value=None)  # keeps the programs of each way apart in JAX's caches
_CONTEXT = 8192  # bytes
_STACK = 2**18  # bytes
_WARPS = 2  # at most, so that a warp takes several members
_running = threading.Lock()

_RUNTIME = """
@lane = global i32 0
@warp = global i32 0
@warps = global i32 0
@step = global i32 0
@contexts = global ptr null
@arguments = global ptr null
@slots = internal global [32 x i32] zeroinitializer
declare i32 @swapcontext(ptr, ptr)

define internal void @lanes.bar.warp.sync(i32 %mask) noinline {
  %own = load i32, ptr @lane
  %step = load i32, ptr @step
  %sum = add i32 %own, %step
  %next = and i32 %sum, 31
  %contexts = load ptr, ptr @contexts
  %from = getelementptr [8192 x i8], ptr %contexts, i32 %own
  %to = getelementptr [8192 x i8], ptr %contexts, i32 %next
  call i32 @swapcontext(ptr %from, ptr %to)
  store i32 %own, ptr @lane
  ret void
}
define internal <32 x i32> @of_all(i32 %value) noinline {
  %own = load i32, ptr @lane
  %slot = getelementptr i32, ptr @slots, i32 %own
  store volatile i32 %value, ptr %slot
  call void @lanes.bar.warp.sync(i32 -1)
  %values = load volatile <32 x i32>, ptr @slots, align 4
  call void @lanes.bar.warp.sync(i32 -1)
  ret <32 x i32> %values
}
define internal i32 @lanes.shfl.sync.idx.i32(i32 %mask, i32 %value, i32 %source, i32 %last) {
  %values = call <32 x i32> @of_all(i32 %value)
  %lane = and i32 %source, 31
  %result = extractelement <32 x i32> %values, i32 %lane
  ret i32 %result
}
"""
for _name, _variable in {"tid": "lane", "ctaid": "warp", "nctaid": "warps"}.items():
    _RUNTIME += f"""define internal i32 @lanes.read.ptx.sreg.{_name}.x() {{
      %value = load i32, ptr @{_variable}
      ret i32 %value
    }}
    """
for _name in ("add", "min", "max", "umin", "umax", "and", "or", "xor"):
    _RUNTIME += f"""define internal i32 @lanes.redux.sync.{_name}(i32 %value, i32 %mask) {{
      %values = call <32 x i32> @of_all(i32 %value)
      %result = call i32 @llvm.vector.reduce.{"s" * (_name in ("min", "max"))}{_name}.v32i32(<32 x i32> %values)
      ret i32 %result
    }}
    """


def _start_of_a_lane(count):
    loads = "".join(
        f"%p{n} = getelementptr ptr, ptr %all, i32 {n}\n%a{n} = load ptr, ptr %p{n}\n" for n in range(count)
    )
    arguments = ", ".join(f"ptr %a{number}" for number in range(count))
    return f"""define void @start(i32 %own) {{
      store i32 %own, ptr @lane
      %all = load ptr, ptr @arguments
      {loads} call void @members({arguments})
      ret void
    }}"""


@functools.lru_cache(maxsize=8)
def _engine(text, capability, count):
    text = str(members.optimised(text, cuda.machine_for(capability), vectorise=False))
    text = re.sub(r"(?m)^(declare [^\n]*@llvm\.nvvm\.|target |attributes )[^\n]*\n", "", text)
    text = re.sub(r" #\d+| ptx_kernel", "", text).replace("@llvm.nvvm.", "@lanes.")
    text = re.sub(r"(?m)^@shared = internal (unnamed_addr )?", "@shared = ", text)
    module = llvm.parse_assembly(text + _RUNTIME + _start_of_a_lane(count), llvm.create_context())
    engine = llvm.create_mcjit_compiler(module, linking.host_machine())
    engine.finalize_object()
    return engine


def _run_warps(engine, arrays, warps, step):
    def variable(name, kind=ctypes.c_int32):
        return kind.from_address(engine.get_global_value_address(name))

    libc = ctypes.CDLL(None)
    address = ctypes.c_void_p
    contexts = np.zeros((WARP + 1, _CONTEXT // 8), np.uint64)
    stacks = np.empty((WARP, _STACK), np.uint8)
    pointers = np.array([array.ctypes.data for array in arrays], np.uint64)
    variable("contexts", address).value = contexts.ctypes.data
    variable("arguments", address).value = pointers.ctypes.data
    variable("warps").value = warps
    variable("step").value = step
    order = [*range(WARP)[::step], WARP]  # the last context is the caller's
    for warp in range(warps):
        variable("warp").value = warp
        for lane, following in zip(order, order[1:]):
            libc.getcontext(own := address(contexts[lane].ctypes.data))
            # The fields uc_link and uc_stack.
            contexts[lane, 1:5] = contexts[following].ctypes.data, stacks[lane].ctypes.data, 0, _STACK
            libc.makecontext(own, address(engine.get_function_address("start")), 1, lane)
        libc.swapcontext(address(contexts[WARP].ctypes.data), address(contexts[order[0]].ctypes.data))


def _emulated(step, capability, batch, count, results, operands):
    kernel = cuda.build(batch, capability, cuda.share_for(count))
    warps = min(cuda.warps_for(kernel, count), _WARPS)

    def launch(*operands):
        outputs = [np.full(result.size * result.dtype.itemsize, 0xAB, np.uint8) for result in results]
        scratch = np.full(warps * kernel.scratch + 1, 0xAB, np.uint8)
        arrays = [*(np.array(operand, order="C") for operand in operands), *outputs, scratch]
        with _running:
            _run_warps(_engine(kernel.text, capability, len(arrays)), arrays, warps, step)
        return [output.view(result.dtype).reshape(result.shape) for output, result in zip(outputs, results)]

    return jax.pure_callback(launch, results, *operands)


def _plain(*arguments):
    raise Unsupported("a test's reference")


WAYS = {
    "plain": _plain,
    "one lane": call.target_for("cpu"),
    "lanes": functools.partial(_emulated, 1, 90),
    "lanes backwards": functools.partial(_emulated, -1, 75),  # and as an older GPU reduces
}


def _on_an_older_gpu(*arguments):
    with mock.patch.object(cuda, "_capability", lambda: 75):
        return cuda.call(*arguments)


def all_ways():
    """Asked late, as JAX must not start before the tests have set it up."""
    return WAYS | ({"gpu": cuda.call, "older gpu": _on_an_older_gpu} if cuda.local_gpus() else {})


@contextlib.contextmanager
def running(way):
    """Kernels run in this way. Unless it is "plain", one that would fall back to a plain vmap is an error."""

    def refuse(message, lack):
        assert way == "plain", message % lack

    with (
        _way(way),
        jax.default_device(jax.devices("gpu" if "gpu" in way else "cpu")[0]),
        mock.patch.object(call, "target_for", return_value=all_ways()[way]) as target,
        mock.patch.object(call._log, "info", refuse),
    ):
        yield target


def in_each_way(function, *arguments, ways=None, rtol=1e-5):
    """Integers agree exactly. Floats are near plain JAX's, and the same in all other ways."""
    found = {}
    ways = ways or all_ways()
    for way in ways:
        with running(way) as target:
            # A new function, so that JAX lowers it again.
            found[way] = jax.tree.leaves(jax.device_get(jax.jit(lambda *given: function(*given))(*arguments)))
        assert target.called, f"no kernel ran in the way {way!r}"
    for way in ways:
        for own, expected in zip(found[way], found["one lane"], strict=True):
            if way == "plain" and own.dtype.kind == "f":
                np.testing.assert_allclose(expected, own, rtol=rtol, atol=1e-30)
            else:
                np.testing.assert_array_equal(own, expected, err_msg=f"{way} against one lane", strict=True)
    return found["one lane"]
