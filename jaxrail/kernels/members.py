"""Emits the function that a target compiles: a loop over members, each of which has its own rows of the arguments."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir

from jaxrail.kernels import control
from jaxrail.kernels.code import Code
from jaxrail.kernels.moves import Move, move_at_once
from jaxrail.kernels.program import Program, Var
from jaxrail.kernels.scalars import I8, I32, I64, POINTER, VOID, Scalar
from jaxrail.kernels.scopes import Scopes
from jaxrail.kernels.values import Position, Value


class Batch(NamedTuple):
    """A program under one or more levels of `vmap`, the outermost first.

    The kernel's arguments are: int32[levels], the size of each level; the tables; the inputs that are read; the
    results; and scratch memory. So one kernel serves every population.
    """

    program: Program
    mapped: Sequence[Sequence[bool]]  # for each level and input: whether it has an axis for that level

    @property
    def read(self) -> list[int]:
        """The numbers of the inputs that the program reads."""
        body = self.program.body
        return [number for number, var in enumerate(body.inputs) if var in body.last_use]

    @property
    def operand_count(self) -> int:
        return 1 + len(self.program.tables) + len(self.read)

    @property
    def result_count(self) -> int:
        return len(self.program.body.outputs) + 1


def declare(module: ir.Module, batch: Batch) -> ir.Function:
    signature = ir.FunctionType(VOID, [POINTER] * (batch.operand_count + batch.result_count))
    function = ir.Function(module, signature, "members")
    for argument in function.args[: batch.operand_count]:
        argument.add_attribute("noalias")
    return function


def emit(code: Code, batch: Batch, first: Position, stride: Position) -> None:
    """Runs the members `first`, `first + stride` and so on."""
    builder = code.builder
    body, tables = batch.program
    pointers = iter(builder.function.args)
    of_sizes = next(pointers)
    levels = range(len(batch.mapped))
    sizes = [builder.load(builder.gep(of_sizes, [I32(level)], source_etype=I32), typ=I32) for level in levels]
    count = I32(1)
    for size in sizes:
        count = builder.mul(count, size)

    with code.count(count, first, stride) as member:
        places: list[Scalar] = []  # the member's, along each level
        rest = member
        for size in reversed(sizes[1:]):
            places.insert(0, builder.urem(rest, size))
            rest = builder.udiv(rest, size)
        places.insert(0, rest)

        def own_row(var: Var, is_mapped: Sequence[bool]) -> Value:
            row = I32(0)
            for size, place, has_axis in zip(sizes, places, is_mapped):
                row = builder.add(builder.mul(row, size), place) if has_axis else row
            offset = builder.mul(builder.zext(row, I64), I64(var.size * var.dtype.itemsize))
            pointer = builder.gep(next(pointers), [offset], inbounds=True, source_etype=I8)
            return code.in_memory(pointer, var.shape, var.dtype, frozenset())

        scopes = Scopes(code)
        scopes.homes |= {table: own_row(table, ()) for table in tables}
        arguments: list[Any] = [None] * len(body.inputs)
        for number in batch.read:
            arguments[number] = own_row(body.inputs[number], [level[number] for level in batch.mapped])
        targets = [own_row(var, [True] * len(sizes)) for var in body.outputs]
        scopes.homes |= {var: target for var, target in zip(body.outputs, targets) if var.constant is None}
        move_at_once(code, list(map(Move, targets, control.run(scopes, body, arguments))))


def optimised(text: str, machine: Any, vectorise: bool) -> Any:
    """Runs LLVM's -O2 on a module's text. A higher level gains nothing."""
    # Each module has a context of its own, so that threads share nothing and its memory is freed with it.
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = vectorise
    options.slp_vectorization = vectorise
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return module
