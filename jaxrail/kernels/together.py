"""Runs a batch of members in step, with the members on the last axis of every array.

A CPU then works on many members in each vector instruction. A plain `vmap` would put them on the first axis of a
loop's state, where they lie far apart. So this module maps each step by itself, and rebuilds the loops.

A short loop within another is unrolled. Its arrays are then lists of rows, which can stay in registers.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from jaxrail.kernels.expansions import RUNNING, SCATTERS
from jaxrail.kernels.program import CALLS, ELEMENTWISE, scan_counts

_LANES = 8  # members in step; with more, a loop's state no longer fits the registers
_MOST_ROWS = 64
_MOST_UNROLLED = 1500  # steps of a loop, over all its turns


class GoOwnWays(Exception):
    """The members write to different places, or sort. That is quicker if each runs alone."""


class _Value(NamedTuple):
    array: Any
    varies: bool  # between the members; it then has their axis last
    rows: Sequence[Any] | None = None  # along the first axis, where the array was stacked from them

    def row(self, number: int) -> "_Value":
        return _Value(self.array[number] if self.rows is None else self.rows[number], self.varies)

    @property
    def is_known(self) -> bool:
        """Whether it is a number already, as the counter of an unrolled loop is."""
        return not isinstance(self.array, jax.core.Tracer)


def _varying(jaxpr: Any, inputs: Sequence[bool]) -> list[bool]:
    """Says which results depend on an input that varies."""
    varying = {var for var, varies in zip(jaxpr.invars, inputs) if varies}

    def varies(atom: Any) -> bool:
        return not isinstance(atom, core.Literal) and atom in varying

    for equation in jaxpr.eqns:
        if any(map(varies, equation.invars)):
            varying.update(equation.outvars)
    return list(map(varies, jaxpr.outvars))


def _bind(equation: Any, *operands: Any) -> list[Any]:
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def _is_short(params: dict[str, Any]) -> bool:
    equations = params["jaxpr"].jaxpr.eqns
    is_innermost = all(equation.primitive.name != "scan" for equation in equations)
    return is_innermost and 0 < params["length"] <= min(_MOST_ROWS, _MOST_UNROLLED // max(len(equations), 1))


class _Group(NamedTuple):
    """Evaluates a traced function for some members at once."""

    members: int
    is_in_a_loop: bool = False

    def for_all(self, value: _Value) -> Any:
        array = jnp.asarray(value.array)
        return array if value.varies else lax.broadcast_in_dim(array, (*array.shape, self.members), range(array.ndim))

    def _stacked(self, rows: Sequence[_Value]) -> _Value:
        varies = any(row.varies for row in rows)
        arrays = [self.for_all(row) if varies else row.array for row in rows]
        return _Value(jnp.stack(arrays), varies, arrays)

    def _unrolled(self, params: dict[str, Any], inputs: list[_Value]) -> list[_Value]:
        constants, carried = scan_counts(params)
        state = inputs[constants : constants + carried]
        turns = range(params["length"])
        results = {}
        for turn in reversed(turns) if params["reverse"] else turns:
            rows = [value.row(turn) for value in inputs[constants + carried :]]
            found = self.evaluate(params["jaxpr"], [*inputs[:constants], *state, *rows])
            state = found[:carried]
            results[turn] = found[carried:]
        return [*state, *map(self._stacked, zip(*map(results.get, turns)))]

    def _scan(self, params: dict[str, Any], inputs: list[_Value]) -> list[_Value]:
        if self.is_in_a_loop and _is_short(params):
            return self._unrolled(params, inputs)
        body = params["jaxpr"]
        constants, carried = scan_counts(params)
        flags = [value.varies for value in inputs]
        carry = slice(constants, constants + carried)
        # A counter stays one number for all members, unless something that varies flows into it.
        while (after := [a or b for a, b in zip(flags[carry], _varying(body.jaxpr, flags))]) != flags[carry]:
            flags[carry] = after
        results_vary = [*flags[carry], *_varying(body.jaxpr, flags)[carried:]]

        def arrays(values: Sequence[_Value], vary: Sequence[bool]) -> list[Any]:
            return [self.for_all(value) if varies else value.array for value, varies in zip(values, vary)]

        def step(state: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
            own = list(map(_Value, [*state, *rows], flags[constants:]))
            found = self._replace(is_in_a_loop=True).evaluate(body, [*inputs[:constants], *own])
            results = arrays(found, results_vary)
            return results[:carried], results[carried:]

        first = arrays(inputs[carry], flags[carry])
        rows = [value.array for value in inputs[carry.stop :]]
        last, stacked = lax.scan(step, first, rows, length=params["length"], reverse=params["reverse"])
        return list(map(_Value, [*last, *stacked], results_vary))

    def _by_rows(self, equation: Any, inputs: list[_Value]) -> _Value | None:
        """Returns the result of a step on a short vector, if its rows alone give it."""
        name = equation.primitive.name
        shape = equation.invars[0].aval.shape
        if not (self.is_in_a_loop and len(shape) == 1 and 0 < shape[0] <= _MOST_ROWS):
            return None
        vector = inputs[0]
        numbers = range(shape[0])
        if name in RUNNING and not equation.params["reverse"]:
            totals = itertools.accumulate((vector.row(number).array for number in numbers), RUNNING[name])
            return self._stacked([_Value(total, True) for total in totals])
        if name == "dynamic_slice" and inputs[1].is_known and equation.params["slice_sizes"] == (1,):
            return _Value(vector.row(int(np.clip(inputs[1].array, 0, numbers[-1]))).array[None], True)
        if name == "slice" and equation.params["strides"] in (None, (1,)):
            (start,), (end,) = equation.params["start_indices"], equation.params["limit_indices"]
            return self._stacked([vector.row(number) for number in range(start, end)]) if start < end else None
        if name == "concatenate" and equation.outvars[0].aval.size <= _MOST_ROWS:
            return self._stacked([value.row(number) for value in inputs for number in range(len(value.array))])
        has_rows = any(value.rows for value in inputs)
        if name in ELEMENTWISE and has_rows and all(var.aval.shape == shape for var in equation.invars):
            return self._stacked([self._mapped(equation, [value.row(n) for value in inputs])[0] for n in numbers])
        if name in SCATTERS and equation.invars[2].aval.shape == ():
            return self._with_one_changed(equation, *inputs)
        return None

    def _with_one_changed(self, equation: Any, vector: _Value, index: _Value, update: _Value) -> _Value:
        length = len(vector.array)
        change = SCATTERS[equation.primitive.name]
        clips = equation.params["mode"] == lax.GatherScatterMode.CLIP
        if index.is_known:
            place = np.asarray(index.array).item()
            place = np.clip(place, 0, length - 1) if clips else place
            rows = [vector.row(number) for number in range(length)]
            if 0 <= place < length:
                rows[place] = _Value(change(self.for_all(rows[place]), self.for_all(update)), True)
            return self._stacked(rows)
        places = jnp.clip(self.for_all(index), 0, length - 1) if clips else self.for_all(index)
        old = self.for_all(vector)
        return _Value(jnp.where(jnp.arange(length)[:, None] == places, change(old, self.for_all(update)), old), True)

    def _mapped(self, equation: Any, inputs: list[_Value]) -> list[_Value]:
        axes = tuple(-1 if value.varies else None for value in inputs)
        function = jax.vmap(lambda *own: _bind(equation, *own), axes, -1, axis_size=self.members)
        return [_Value(result, True) for result in function(*(value.array for value in inputs))]

    def _step(self, equation: Any, inputs: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        arrays = [value.array for value in inputs]
        vary = [value.varies for value in inputs]
        if not any(vary):
            is_scalar = all(value.is_known and np.size(value.array) == 1 for value in inputs)
            if inputs and is_scalar and all(var.aval.size == 1 for var in equation.outvars):
                with jax.ensure_compile_time_eval():
                    return [_Value(result, False) for result in _bind(equation, *arrays)]
            return [_Value(result, False) for result in _bind(equation, *arrays)]
        if name in CALLS:
            return self.evaluate(equation.params[CALLS[name]], inputs)
        if name == "scan":
            return self._scan(equation.params, inputs)
        if (result := self._by_rows(equation, inputs)) is not None:
            return [result]
        # `vmap` would turn the next two into a gather and a scatter, even where all members have the same index.
        if name == "dynamic_slice" and not any(vary[1:]):
            sizes = *equation.params["slice_sizes"], self.members
            return [_Value(lax.dynamic_slice(arrays[0], [*arrays[1:], jnp.zeros_like(arrays[-1])], sizes), True)]
        if name == "dynamic_update_slice" and not any(vary[2:]):
            starts = [*arrays[2:], jnp.zeros_like(arrays[-1])]
            array, update = map(self.for_all, inputs[:2])
            return [_Value(lax.dynamic_update_slice(array, update, starts), True)]
        if name in (*SCATTERS, "dynamic_update_slice", "sort"):
            raise GoOwnWays
        return self._mapped(equation, inputs)

    def evaluate(self, closed: Any, inputs: Sequence[_Value]) -> list[_Value]:
        jaxpr = closed.jaxpr
        values = {var: _Value(constant, False) for var, constant in zip(jaxpr.constvars, closed.consts)}
        values.update(zip(jaxpr.invars, inputs, strict=True))

        def read(atom: Any) -> _Value:
            return _Value(atom.val, False) if isinstance(atom, core.Literal) else values[atom]

        for equation in jaxpr.eqns:
            values.update(zip(equation.outvars, self._step(equation, list(map(read, equation.invars)))))
        return list(map(read, jaxpr.outvars))


def in_groups(closed: Any, mapped: Sequence[bool], kernel: Callable[..., Any], *operands: Any) -> list[Any]:
    """Does what `vmap` does over the first axis of the `mapped` operands. Each group is one member of a `kernel`."""
    count = next(len(operand) for operand, is_mapped in zip(operands, mapped) if is_mapped)
    group = _Group(min(count, _LANES))

    def grouped(operand: Any) -> Any:
        # The last member fills up the last group.
        full = jnp.pad(operand, [(0, -count % group.members)] + [(0, 0)] * (operand.ndim - 1), mode="edge")
        return jnp.moveaxis(full.reshape(-1, group.members, *operand.shape[1:]), 1, -1)

    def one_group(*arrays: Any) -> list[Any]:
        return list(map(group.for_all, group.evaluate(closed, list(map(_Value, arrays, mapped)))))

    arrays = [grouped(operand) if is_mapped else operand for operand, is_mapped in zip(operands, mapped)]
    results = jax.vmap(kernel(one_group), tuple(0 if is_mapped else None for is_mapped in mapped))(*arrays)
    return [jnp.moveaxis(result, -1, 1).reshape(-1, *result.shape[1:-1])[:count] for result in results]
