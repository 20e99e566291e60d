"""Compiles a kernel for a CPU: one lane, called through XLA's foreign function interface."""

import hashlib
from collections.abc import Sequence
from typing import Any

import jax
import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from jaxrail.kernels import linking, members
from jaxrail.kernels.code import Code
from jaxrail.kernels.members import Batch
from jaxrail.kernels.scalars import I8, I32, I64, POINTER, Scalar

_ALIGNMENT = 64  # bytes
# A thread's stack may be small, so it takes only small buffers, which LLVM can often turn into registers.
_LARGEST_ON_STACK = 1024
_MOST_ON_STACK = 64 * 1024

# Offsets in the structures of xla/ffi/api/c_api.h. Later versions of that interface only add fields.
_FFI_VERSION = 0, 3
_FRAME_EXTENSION = 8
_FRAME_OPERANDS = 72
_FRAME_RESULTS = 112
_BUFFER_DATA = 24
_EXTENSION_TYPE = 8
_EXTENSION_METADATA = 24
_ASKS_FOR_METADATA = 1
# By offset: the size of the version's structure, its extension, its two numbers, and the handler's traits.
_METADATA = {8: I64(24), 16: POINTER(None), 24: I32(_FFI_VERSION[0]), 28: I32(_FFI_VERSION[1]), 32: I32(0)}


class _OneLane:
    count = 1
    lane = 0

    def meet(self) -> None:
        pass

    def of_lane(self, value: Scalar, lane: Scalar) -> Scalar:
        return value

    def combined(self, value: Scalar, name: str, dtype: np.dtype) -> Scalar:
        return value


def _as_if_allocated(module: ir.Module) -> ir.Function:
    """Returns its argument, which LLVM then takes to overlap nothing else. Loops need that to use vectors."""
    function = ir.Function(module, ir.FunctionType(POINTER, [POINTER]), "as_if_allocated")
    function.linkage = "internal"
    function.return_value.add_attribute("noalias")
    for attribute in ("noinline", "optnone"):
        function.attributes.add(attribute)
    ir.IRBuilder(function.append_basic_block()).ret(function.args[0])
    return function


def _place_buffers(code: Code, scratch: Scalar) -> int:
    """Finishes the function, and returns the bytes of scratch memory that it needs."""
    entry = code.entry
    as_if_allocated = _as_if_allocated(entry.module)
    addresses = []
    on_stack = 0
    in_scratch = 0
    for buffer in code.buffers:
        size = -(-buffer.size // _ALIGNMENT) * _ALIGNMENT
        if size <= _LARGEST_ON_STACK and on_stack + size <= _MOST_ON_STACK:
            address = entry.alloca(ir.ArrayType(I8, size))
            address.align = _ALIGNMENT
            on_stack += size
        else:
            address = entry.call(as_if_allocated, [entry.gep(scratch, [I64(in_scratch)], source_etype=I8)])
            # An odd number of cache lines, or equal buffers that one loop reads would all compete for a few of those.
            in_scratch += size | _ALIGNMENT
        addresses.append(address)
    code.finish(addresses)
    return in_scratch


def _add_handler(function: ir.Function, batch: Batch) -> None:
    """Emits the function that XLA calls: once to learn our version, and then with the addresses of the arrays."""
    handler = ir.Function(function.module, ir.FunctionType(POINTER, [POINTER]), linking.HANDLER)
    builder = ir.IRBuilder(handler.append_basic_block())
    (frame,) = handler.args
    no_error = POINTER(None)

    def field(pointer: Scalar, offset: int) -> Scalar:
        return builder.gep(pointer, [I64(offset)], source_etype=I8)

    def follow(pointer: Scalar, *offsets: int) -> Scalar:
        for offset in offsets:
            pointer = builder.load(field(pointer, offset), typ=POINTER)
        return pointer

    extension = follow(frame, _FRAME_EXTENSION)
    with builder.if_then(builder.icmp_unsigned("!=", extension, POINTER(None))):
        kind = builder.load(field(extension, _EXTENSION_TYPE), typ=I32)
        with builder.if_then(builder.icmp_signed("==", kind, I32(_ASKS_FOR_METADATA))):
            metadata = follow(extension, _EXTENSION_METADATA)
            for offset, value in _METADATA.items():
                builder.store(value, field(metadata, offset))
            builder.ret(no_error)
    lists = {_FRAME_OPERANDS: batch.operand_count, _FRAME_RESULTS: batch.result_count}
    arrays = [follow(frame, own, 8 * number, _BUFFER_DATA) for own, count in lists.items() for number in range(count)]
    builder.call(function, arrays)
    builder.ret(no_error)


def _object_code(text: str) -> bytes:
    machine = linking.host_machine()
    optimised = str(members.optimised(text, machine, vectorise=True))
    # From version 22 on, LLVM turns `x = where(c, y, x)` into a masked store, which is slow on many of AMD's
    # processors. It leaves a volatile store alone, and by now that hinders nothing else.
    unmasked = optimised.replace("  store <", "  store volatile <")
    return machine.emit_object(llvm.parse_assembly(unmasked, llvm.create_context()))


def _build(batch: Batch) -> tuple[str, int]:
    """Builds a kernel. Returns the name under which XLA finds it, and its bytes of scratch memory."""
    function = members.declare(ir.Module(), batch)
    function.linkage = "internal"
    function.attributes.add("noinline")
    # A GPU must not say this of what it writes: LLVM would then keep values in registers while other lanes write.
    for result in function.args[batch.operand_count :]:
        result.add_attribute("noalias")
    code = Code(function, lambda builder: _OneLane())
    members.emit(code, batch, 0, 1)
    scratch = _place_buffers(code, function.args[-1])
    _add_handler(function, batch)
    text = str(function.module)
    name = linking.PREFIX + hashlib.sha256(text.encode()).hexdigest()[: linking.DIGITS]
    if not linking.is_linked(name):
        linking.link(name, _object_code(text))
    return name, scratch


def call(batch: Batch, count: int, results: Sequence[jax.ShapeDtypeStruct], operands: Sequence[Any]) -> Sequence[Any]:
    """Traces the call for `count` members, which run one after the other."""
    name, scratch = _build(batch)
    outlines = [*results, jax.ShapeDtypeStruct((max(scratch, 1),), np.uint8)]
    return jax.ffi.ffi_call(name, outlines)(*operands)[:-1]
