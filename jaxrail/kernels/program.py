"""Turns a traced function into a list of steps. It inlines calls, drops dead steps, and puts reads before updates."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend import core
from jax.interpreters import partial_eval

from jaxrail.kernels import expansions

IN_REGISTERS = 4  # the most elements of an array that is always held as separate scalars

COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
ELEMENTWISE = {
    *COMPARISONS,
    *("add", "sub", "mul", "div", "rem", "neg", "abs", "sign", "min", "max", "clamp", "integer_pow", "square"),
    *("and", "or", "xor", "not", "shift_left", "shift_right_logical", "shift_right_arithmetic"),
    *("population_count", "clz", "select_n", "convert_element_type", "bitcast_convert_type"),
    *("floor", "ceil", "round", "sqrt", "is_finite", "log", "exp", "pow"),
}
# For each kind of call, the parameter that holds its function.
CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}
_IDENTITIES = {"xla_metadata_value", "optimization_barrier", "copy", "stop_gradient", "pvary"}
_UPDATES = {"dynamic_update_slice", "while", "scan", "cond"}
_NUMBERS = {np.dtype(name) for name in ("bool", "float32", "float64")}
_NUMBERS |= {np.dtype(f"{kind}{size}") for kind in "iu" for size in (1, 2, 4, 8)}


class Unsupported(Exception):
    """The function needs something that a kernel lacks. It then runs as a plain `vmap`."""


@dataclass(eq=False)
class Var:
    shape: tuple[int, ...]
    dtype: np.dtype
    constant: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(eq=False)
class Step:
    name: str  # of its JAX primitive
    inputs: list[Var]
    outputs: list[Var]
    params: dict[str, Any]


class Body(NamedTuple):
    """The steps of a function, a loop or a branch. It also uses the program's tables."""

    inputs: list[Var]
    steps: list[Step]
    outputs: list[Var]
    last_use: dict[Var, int]  # a step's position; for an output, the number of steps
    reused: set[Var]  # values that would be worked out more than once, were they left as formulas


class Program(NamedTuple):
    body: Body
    tables: list[Var]  # the larger constants, which the kernel takes as arguments and does not hold in its code


def scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """Returns how many of a `scan`'s inputs are constants, and how many it carries."""
    if "ft_in" not in params:  # before JAX 0.11
        return params["num_consts"], params["num_carry"]
    consts, carry, _ = params["ft_in"].unpack()
    return len(consts), len(carry)


def _var(aval: Any) -> Var:
    if aval.dtype not in _NUMBERS:
        raise Unsupported(f"values of type {aval.dtype}")
    return Var(tuple(aval.shape), np.dtype(aval.dtype))


def _pruned(closed: Any) -> Any:
    """Returns the steps without those results of loops and branches that nothing reads."""
    needed, _ = partial_eval.dce_jaxpr(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)
    return core.ClosedJaxpr(needed, closed.consts)


def _needed(steps: list[Step], outputs: list[Var]) -> list[Step]:
    wanted = set(outputs)
    kept = []
    for step in reversed(steps):
        if wanted.intersection(step.outputs):
            wanted.update(step.inputs)
            kept.append(step)
    return kept[::-1]


def _users(steps: list[Step]) -> dict[Var, list[int]]:
    users = defaultdict(list)
    for position, step in enumerate(steps):
        for var in dict.fromkeys(step.inputs):
            users[var].append(position)
    return users


def _reads_first(steps: list[Step]) -> list[Step]:
    """Moves the steps that read an array before the one that updates it, which may then work in place."""
    maker = {var: position for position, step in enumerate(steps) for var in step.outputs}
    users = _users(steps)
    ancestors: list[int] = []  # of each step, with itself, as a bit for each position
    for position, step in enumerate(steps):
        ancestors.append(1 << position)
        for var in step.inputs:
            if var in maker:
                ancestors[position] |= ancestors[maker[var]]

    def goes_before(position: int, waiting: int) -> list[int]:
        step = steps[position]
        makers = [maker[var] for var in step.inputs if var in maker]
        if step.name not in _UPDATES:
            return makers
        readers = (user for var in step.inputs if var.size > IN_REGISTERS for user in users[var])
        return makers + [user for user in readers if steps[user].name not in _UPDATES and not ancestors[user] & waiting]

    # A search in depth. `waiting` marks the steps on its path, on which no step that is moved up may depend.
    order: dict[int, Step] = {}
    path = [(position, 1 << position) for position in reversed(range(len(steps)))]
    while path:
        position, waiting = path[-1]
        first = next((other for other in goes_before(position, waiting) if other not in order), None)
        if position in order or first is None:
            order.setdefault(position, steps[position])
            path.pop()
        else:
            path.append((first, waiting | 1 << first))
    return list(order.values())


def _reused(steps: list[Step], users: dict[Var, list[int]]) -> set[Var]:
    """Finds the values that are worth keeping in memory.

    Elementwise steps that all lead to one place share one loop, in which each value is worked out once.
    """
    reused = set()
    fused: dict[int, Any] = {}  # for the position of such a step, its loop

    def loop_of(var: Var, user: int) -> Any:
        # A body's results of one shape are written together. Any other step reads each operand in a loop of its own.
        return var.shape if user == len(steps) else fused.get(user, (user, var))

    def note(var: Var) -> set[Any]:
        loops = {loop_of(var, user) for user in users[var]}
        if len(loops) > 1:
            reused.add(var)
        return loops

    for position, step in reversed(list(enumerate(steps))):
        loops = set().union(*map(note, step.outputs))
        if step.name in ELEMENTWISE:
            fused[position] = loops.pop() if len(loops) == 1 else position
    made = {var for step in steps for var in step.outputs}
    for var in users.keys() - made:
        note(var)
    return reused


def _each_member(function: Callable[..., Any], mapped: Sequence[Sequence[bool]]) -> Callable[..., Any]:
    """A kernel's `vmap` within another kernel takes its members one after the other."""

    def over_level(inner: Callable[..., Any], is_mapped: Sequence[bool], *arguments: Any) -> Any:
        def member(own: list[Any]) -> Any:
            return inner(*(shared if row is None else row for shared, row in zip(arguments, own)))

        return lax.map(member, [argument if has_axis else None for argument, has_axis in zip(arguments, is_mapped)])

    for is_mapped in reversed(mapped):
        function = functools.partial(over_level, function, is_mapped)
    return function


class _Flattener:
    def __init__(self) -> None:
        self.tables: dict[tuple[Any, ...], Var] = {}

    def _constant(self, aval: Any, value: Any) -> Var:
        var = _var(aval)
        var.constant = np.asarray(value, var.dtype)
        if var.size <= IN_REGISTERS:
            return var
        return self.tables.setdefault((var.shape, var.dtype, var.constant.tobytes()), var)

    def _traced(self, function: Callable[..., Any], inputs: list[Var], steps: list[Step]) -> list[Var]:
        outlines = [jax.ShapeDtypeStruct(var.shape, var.dtype) for var in inputs]
        with jax.enable_x64(any(var.dtype.itemsize == 8 for var in inputs)):
            return self._inline(jax.make_jaxpr(function)(*outlines), inputs, steps)

    def _with_bodies(self, params: dict[str, Any]) -> dict[str, Any]:
        own = {key: self.body(params[key]) for key in ("jaxpr", "cond_jaxpr", "body_jaxpr") if key in params}
        if "branches" in params:
            return params | {"branches": [self.body(branch) for branch in params["branches"]]}
        if "length" in params:
            return params | own | dict(zip(("num_consts", "num_carry"), scan_counts(params)))
        return params | own

    def _add(self, equation: Any, inputs: list[Var], steps: list[Step]) -> list[Var]:
        name = equation.primitive.name
        params = dict(equation.params)
        if name in _IDENTITIES:
            return inputs
        if name in CALLS:
            return self._inline(params[CALLS[name]], inputs, steps)
        if name == "kernel":
            jaxpr = _pruned(params["jaxpr"])
            if not params["mapped"]:
                return self._inline(jaxpr, inputs, steps)
            return self._traced(_each_member(core.jaxpr_as_fun(jaxpr), params["mapped"]), inputs, steps)
        if name == "cond" and params.get("branches_platforms"):
            # One member's code is of a CPU's kind on any device.
            fitting = (
                number for number, names in enumerate(params["branches_platforms"]) if not names or "cpu" in names
            )
            if (branch := next(fitting, None)) is None:
                raise Unsupported("code that is for some GPUs alone")
            return self._inline(params["branches"][branch], inputs[1:], steps)
        if expansion := expansions.find(name, params, inputs[0] if inputs else None):
            return self._traced(expansion, inputs, steps)
        outputs = [_var(atom.aval) for atom in equation.outvars]
        is_control = name in ("while", "scan", "cond")
        steps.append(Step(name, inputs, outputs, self._with_bodies(params) if is_control else params))
        return outputs

    def _inline(self, closed: Any, arguments: list[Var], steps: list[Step]) -> list[Var]:
        jaxpr = closed.jaxpr
        names = {atom: self._constant(atom.aval, value) for atom, value in zip(jaxpr.constvars, closed.consts)}
        names.update(zip(jaxpr.invars, arguments, strict=True))

        def read(atom: Any) -> Var:
            return self._constant(atom.aval, atom.val) if isinstance(atom, core.Literal) else names[atom]

        for equation in jaxpr.eqns:
            outputs = self._add(equation, [read(atom) for atom in equation.invars], steps)
            names.update(zip(equation.outvars, outputs, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def body(self, closed: Any) -> Body:
        inputs = [_var(atom.aval) for atom in closed.jaxpr.invars]
        steps: list[Step] = []
        outputs = self._inline(closed, inputs, steps)
        steps = _reads_first(_needed(steps, outputs))
        users = _users([*steps, Step("return", outputs, [], {})])
        last_use = {var: positions[-1] for var, positions in users.items()}
        return Body(inputs, steps, outputs, last_use, _reused(steps, users))


def flatten(closed: Any) -> Program:
    """Returns the program of a closed jaxpr."""
    flattener = _Flattener()
    body = flattener.body(_pruned(closed))
    return Program(body, list(flattener.tables.values()))
