"""Emits a body step by step, with the rules for what may overwrite a buffer: loops, branches and updates."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxrail.kernels import primitives, reductions, scalars, views
from jaxrail.kernels.code import Code
from jaxrail.kernels.moves import Move, move_at_once
from jaxrail.kernels.program import IN_REGISTERS, Body, Step, Unsupported, Var
from jaxrail.kernels.scalars import I32, Scalar
from jaxrail.kernels.scopes import Scopes
from jaxrail.kernels.values import Buffer, Value

_PURE_RULES: dict[str, Callable[..., Any]] = views.RULES | primitives.RULES | reductions.RULES


def _results_of(scopes: Scopes, step: Step, operands: list[Value]) -> list[Value]:
    if step.name in _OVERWRITING_RULES:
        return _OVERWRITING_RULES[step.name](scopes, step, *operands)
    if step.name not in _PURE_RULES:
        raise Unsupported(f"the primitive {step.name}")
    results = _PURE_RULES[step.name](scopes.code, step, *operands)
    return results if isinstance(results, list) else [results]


def run(scopes: Scopes, body: Body, arguments: Sequence[Value]) -> list[Value]:
    """Emits the body, and returns its results. An array stays a formula until it must be stored."""
    code = scopes.code
    with scopes.of_body(body.last_use) as scope:

        def read(var: Var) -> Value:
            if var.constant is None:
                return scope.values[var]
            if var.size > IN_REGISTERS:
                return scopes.homes[var]
            elements = [scalars.constant(element, var.dtype) for element in var.constant.ravel()]
            return code.in_registers(elements, var.shape, var.dtype)

        def name(variables: list[Var], values: Sequence[Value], operands: Sequence[Value]) -> None:
            needed = {var: value for var, value in zip(variables, values, strict=True) if var in body.last_use}
            scope.values |= {var: code.loaded_if_small(value) for var, value in needed.items()}
            for var in needed:
                if var in body.reused and not scope.values[var].is_cheap:
                    scope.values[var] = scopes.stored(scope.values.pop(var), operands)

        name(body.inputs, arguments, [])
        for position, step in enumerate(body.steps):
            scope.position = position
            operands = [read(var) for var in step.inputs]
            name(step.outputs, _results_of(scopes, step, operands), operands)
            for var in step.inputs:
                if body.last_use[var] == position:
                    scope.values.pop(var, None)
        return [read(var) for var in body.outputs]


def _update(scopes: Scopes, step: Step, x: Value, update: Value, *starts: Value) -> list[Value]:
    if update.shape == x.shape:
        return [update]
    corner = views.corner_of(scopes.code, x.shape, update.shape, starts)
    with scopes.holding([update]) as held:
        target = scopes.claim(x)
        scopes.code.write(target, held[0], corner)
    return [target]


class _Carry:
    """A loop's state. Each small value has variables, and each array a buffer that only the loop uses."""

    def __init__(self, code: Code, homes: list[Value | list[Scalar]], outline: Sequence[Value]) -> None:
        self._code = code
        self._homes = homes
        self._outline = outline

    def read(self) -> list[Value]:
        def loaded(slots: list[Scalar], like: Value) -> Value:
            return self._code.in_registers([self._code.builder.load(slot) for slot in slots], like.shape, like.dtype)

        return [
            loaded(home, like) if isinstance(home, list) else home for home, like in zip(self._homes, self._outline)
        ]

    def write(self, values: Sequence[Value]) -> None:
        moves = []
        for home, value in zip(self._homes, values, strict=True):
            if isinstance(home, list):
                for slot, element in zip(home, self._code.elements(value)):
                    self._code.builder.store(element, slot)
            else:
                moves.append(Move(home, value))
        move_at_once(self._code, moves)


@contextlib.contextmanager
def _carrying(scopes: Scopes, fixed: Sequence[Value], starts: Sequence[Value]) -> Iterator[tuple[list[Value], _Carry]]:
    """Gives the values that a loop only reads, which must outlast it, and its state."""
    code = scopes.code
    with scopes.holding([*fixed, *starts]) as held:
        homes: list[Value | list[Scalar]] = []
        for number in range(len(fixed), len(fixed) + len(starts)):
            start = held.pop(number)
            is_small = start.size <= IN_REGISTERS
            homes.append(list(map(code.variable, code.elements(start))) if is_small else scopes.claim(start))
        yield list(held.values()), _Carry(code, homes, starts)


def _while(scopes: Scopes, step: Step, *operands: Value) -> list[Value]:
    of_test = step.params["cond_nconsts"]
    count = of_test + step.params["body_nconsts"]
    given = [scopes.code.settled(operand) for operand in operands[:count]]
    with _carrying(scopes, given, operands[count:]) as (fixed, carry):

        def goes_on() -> Scalar:
            state = carry.read()
            with scopes.holding(state):
                return run(scopes, step.params["cond_jaxpr"], fixed[:of_test] + state)[0].at(())

        with scopes.code.loop(goes_on):
            carry.write(run(scopes, step.params["body_jaxpr"], fixed[of_test:] + carry.read()))
        return carry.read()


def _scan(scopes: Scopes, step: Step, *operands: Value) -> list[Value]:
    code = scopes.code
    consts = step.params["num_consts"]
    carried = step.params["num_carry"]
    length = step.params["length"]
    given = [code.settled(operand) for operand in (*operands[:consts], *operands[consts + carried :])]
    stacked = [scopes.homes.get(var) or code.buffer(var.shape, var.dtype) for var in step.outputs[carried:]]
    with _carrying(scopes, given, operands[consts : consts + carried]) as (fixed, carry):
        with code.count(length) as turn:
            number = code.affine(turn, -1, length - 1) if step.params["reverse"] else turn
            rows = [views.row(code, x, number) for x in fixed[consts:]]
            results = run(scopes, step.params["jaxpr"], fixed[:consts] + carry.read() + rows)
            for target, result in zip(stacked, results[carried:], strict=True):
                code.write(views.row(code, target, number), result)
            carry.write(results[:carried])
        return carry.read() + stacked


class _Ending(NamedTuple):
    """Of one branch."""

    block: Any
    results: list[Value]  # each is small or a whole buffer


def _merged(code: Code, var: Var, number: int, endings: list[_Ending]) -> Value:
    """Returns one result of whichever branch ran."""
    results = [ending.results[number] for ending in endings]

    def whichever(options: Sequence[Scalar]) -> Scalar:
        if all(option is options[0] for option in options):
            return options[0]
        phi = code.builder.phi(options[0].type)
        for option, ending in zip(options, endings):
            phi.add_incoming(option, ending.block)
        return phi

    if var.size <= IN_REGISTERS:
        elements = [whichever(options) for options in zip(*map(code.elements, results))]
        return code.in_registers(elements, var.shape, var.dtype)
    reads = frozenset[Buffer]().union(*(result.reads for result in results))
    return code.in_memory(whichever([result.pointer for result in results]), var.shape, var.dtype, reads, is_owner=True)


def _in_buffers(code: Code, results: list[Value]) -> list[Value]:
    homes = [own if own.size <= IN_REGISTERS or own.is_owner else code.buffer(own.shape, own.dtype) for own in results]
    move_at_once(code, [Move(home, own) for home, own in zip(homes, results) if home is not own])
    return homes


def _cond(scopes: Scopes, step: Step, which: Value, *operands: Value) -> list[Value]:
    code = scopes.code
    builder = code.builder
    branches = step.params["branches"]
    scopes.detach_views([operand for operand in operands if operand.is_owner])
    blocks = [builder.append_basic_block() for _ in branches]
    end = builder.append_basic_block()
    switch = builder.switch(which.at(()), blocks[-1])
    for number, block in enumerate(blocks[:-1]):
        switch.add_case(I32(number), block)

    endings = []
    for branch, block in zip(branches, blocks):
        builder.position_at_end(block)
        with code.repeated(1 / len(branches)):
            results = _in_buffers(code, run(scopes, branch, operands))
        endings.append(_Ending(builder.block, results))
        builder.branch(end)
    builder.position_at_end(end)
    return [_merged(code, var, number, endings) for number, var in enumerate(step.outputs)]


_OVERWRITING_RULES: dict[str, Callable[..., list[Value]]] = {
    "dynamic_update_slice": _update,
    "while": _while,
    "scan": _scan,
    "cond": _cond,
}
