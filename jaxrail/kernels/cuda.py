"""Compiles a kernel for an NVIDIA GPU: a warp for each member, as PTX that XLA launches."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from jaxrail.kernels import arenas, members, scalars
from jaxrail.kernels.code import WARP, Code
from jaxrail.kernels.members import Batch
from jaxrail.kernels.program import Unsupported
from jaxrail.kernels.scalars import I8, I32, I64, INT, POINTER, VOID, Scalar

_ALL_LANES = I32(-1)
_MOST_ARGUMENTS = 500  # a launch takes 4 kB of them
_MOST_WARPS = 8192  # that have scratch memory of their own; more than any GPU runs at once
_MOST_SCRATCH = 2**32  # bytes
_SCRATCH_ALIGNMENT = 128  # bytes: a cache line
_WITH_REDUCTIONS = 80  # the compute capability from which a warp reduces integers in one instruction
_OLDEST = 70


class Share(NamedTuple):
    """How a processor's registers and shared memory are divided."""

    warps: int  # that it must be able to hold at once; this limits the registers of each
    shared_bytes: int  # for each


# Measured on an H100. With few members each should be quick. With many, more warps hide each other's waits for memory.
_ROOMY = Share(16, 12 * 1024)
_CROWDED = Share(32, 6 * 1024)
_USUAL_PROCESSORS = 132


def share_for(count: int) -> Share:
    processors = min((getattr(gpu, "core_count", _USUAL_PROCESSORS) for gpu in local_gpus()), default=_USUAL_PROCESSORS)
    return _ROOMY if count <= _ROOMY.warps * processors else _CROWDED


class _Warp:
    count = WARP

    def __init__(self, builder: ir.IRBuilder, capability: int) -> None:
        self._builder = builder
        self._capability = capability
        self.lane = scalars.call(builder, "llvm.nvvm.read.ptx.sreg.tid.x", I32)
        builder.assume(builder.icmp_unsigned("<", self.lane, I32(WARP)))

    def meet(self) -> None:
        scalars.call(self._builder, "llvm.nvvm.bar.warp.sync", VOID, _ALL_LANES)

    def of_lane(self, value: Scalar, lane: Scalar) -> Scalar:
        """Lanes exchange 32 bits at a time."""
        builder = self._builder
        width = {scalars.F32: 32, scalars.F64: 64}.get(value.type) or value.type.width
        wide = I64 if width > 32 else I32
        bits = builder.zext(builder.bitcast(value, ir.IntType(width)), wide)
        received = wide(0)
        for shift in range(0, width, 32):
            word = builder.trunc(builder.lshr(bits, wide(shift)), I32)
            word = scalars.call(builder, "llvm.nvvm.shfl.sync.idx.i32", I32, _ALL_LANES, word, lane, I32(WARP - 1))
            received = builder.or_(received, builder.shl(builder.zext(word, wide), wide(shift)))
        return builder.bitcast(builder.trunc(received, ir.IntType(width)), value.type)

    def combined(self, value: Scalar, name: str, dtype: np.dtype) -> Scalar:
        builder = self._builder
        if self._capability >= _WITH_REDUCTIONS and dtype.kind != "f" and dtype.itemsize <= 4 and name != "mul":
            is_signed = dtype.kind == "i"
            word = scalars.convert(builder, value, dtype, INT if is_signed else np.dtype("uint32"))
            name = f"u{name}" if name in ("min", "max") and not is_signed else name
            return builder.trunc(
                scalars.call(builder, f"llvm.nvvm.redux.sync.{name}", I32, word, _ALL_LANES), value.type
            )
        for distance in (16, 8, 4, 2, 1):
            other = self.of_lane(value, builder.xor(self.lane, I32(distance)))
            value = scalars.combine(builder, name, dtype, value, other)
        return value


class Kernel(NamedTuple):
    text: str  # LLVM's, before it is optimised
    scratch: int  # bytes for each warp


def build(batch: Batch, capability: int, share: Share) -> Kernel:
    if batch.operand_count + batch.result_count > _MOST_ARGUMENTS or capability < _OLDEST:
        raise Unsupported("so many arrays, or so old a GPU")
    function = members.declare(ir.Module(), batch)
    function.calling_convention = "ptx_kernel"
    code = Code(function, functools.partial(_Warp, capability=capability))
    entry = code.entry
    warp = scalars.call(entry, "llvm.nvvm.read.ptx.sreg.ctaid.x", I32)
    warps = scalars.call(entry, "llvm.nvvm.read.ptx.sreg.nctaid.x", I32)
    members.emit(code, batch, warp, warps)

    layout = arenas.lay_out(code.buffers, share.shared_bytes)
    shared = ir.GlobalVariable(function.module, ir.ArrayType(I8, max(layout.shared.size, 1)), "shared", addrspace=3)
    shared.linkage = "internal"
    shared.align = 16
    scratch = -(-layout.scratch.size // _SCRATCH_ALIGNMENT) * _SCRATCH_ALIGNMENT
    own_scratch = entry.gep(function.args[-1], [entry.mul(entry.zext(warp, I64), I64(scratch))], source_etype=I8)
    addresses = {}
    for arena, start in ((layout.shared, entry.addrspacecast(shared, POINTER)), (layout.scratch, own_scratch)):
        for buffer, offset in arena.offsets.items():
            addresses[buffer] = entry.gep(start, [I64(offset)], inbounds=True, source_etype=I8)
    code.finish([addresses[buffer] for buffer in code.buffers])
    # llvmlite has no way to give a function these attributes.
    bounds = f'"nvvm.maxntid"="{WARP}" "nvvm.minctasm"="{share.warps}"'
    return Kernel(str(function.module).replace(")\n{", f") {bounds}\n{{", 1), scratch)


def machine_for(capability: int) -> Any:
    """Returns LLVM's target for a GPU. The driver translates PTX for any later GPU, so two versions serve all."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    version = _WITH_REDUCTIONS if capability >= _WITH_REDUCTIONS else _OLDEST
    return llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(f"sm_{version}", "+ptx78", opt=2)


@functools.lru_cache(maxsize=64)
def as_ptx(text: str, capability: int) -> str:
    machine = machine_for(capability)
    return machine.emit_assembly(members.optimised(text, machine, vectorise=False))


def warps_for(kernel: Kernel, count: int) -> int:
    """Returns the warps to launch: one for each member, unless their scratch memory would be too much.

    Then each warp takes several.
    """
    if not kernel.scratch:
        return count
    return max(min(count, _MOST_WARPS, _MOST_SCRATCH // kernel.scratch), 1)


def local_gpus() -> list[Any]:
    """Returns this machine's GPUs, or none where a program is compiled for a GPU that the machine lacks."""
    try:
        return jax.local_devices(backend="cuda")
    except RuntimeError:
        return []


def _capability() -> int:
    return min((round(10 * float(gpu.compute_capability)) for gpu in local_gpus()), default=_WITH_REDUCTIONS)


def call(batch: Batch, count: int, results: Sequence[jax.ShapeDtypeStruct], operands: Sequence[Any]) -> Sequence[Any]:
    """Traces the launch for `count` members. The program holds the PTX, so it can be stored as it is."""
    capability = _capability()
    kernel = build(batch, capability, share_for(count))
    warps = warps_for(kernel, count)
    ptx = as_ptx(kernel.text, capability).translate({ord(sign): f"\\{ord(sign):02X}" for sign in '\\"\n\t'})
    config = (
        f'{{name = "members", kernel_type = "ptx", kernel_data = "{ptx}", shared_mem_bytes = 0, '
        f"grid_x = {warps}, grid_y = 1, grid_z = 1, block_x = {WARP}, block_y = 1, block_z = 1}}"
    )
    outlines = [*results, jax.ShapeDtypeStruct((warps, max(kernel.scratch, 1)), np.uint8)]
    # XLA has this call for PTX, but does not promise to keep it. `trial` finds out whether it works.
    launch = jax.ffi.ffi_call("__gpu$xla.gpu.ptx", outlines, custom_call_api_version=2, legacy_backend_config=config)
    return launch(*operands)[:-1]
