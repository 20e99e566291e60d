"""Defines `kernel` and the JAX primitive behind it.

Its `vmap` only notes the new axis, so that a batch stays one call.
"""

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxrail.kernels import together
from jaxrail.kernels.program import Unsupported, flatten

Function = TypeVar("Function", bound=Callable[..., Any])
Mapped = tuple[tuple[bool, ...], ...]  # for each level of `vmap`, outermost first: which operands have its axis

_log = logging.getLogger("jaxrail.kernels")

# Its parameters are `jaxpr`, one member's program; `sizes`, of each level of `vmap`; `mapped`; and `in_step`, which
# says that the members had better step together than go their own ways.
kernel_p = core.Primitive("kernel")
kernel_p.multiple_results = True


def plain(*operands: Any, jaxpr: Any, mapped: Mapped, **_: Any) -> Sequence[Any]:
    """Returns what the primitive means, in ordinary JAX."""
    function = core.jaxpr_as_fun(jaxpr)
    for is_mapped in reversed(mapped):
        function = jax.vmap(function, tuple(0 if has_axis else None for has_axis in is_mapped))
    return function(*operands)


def _result_types(*operands: Any, jaxpr: Any, sizes: tuple[int, ...], **_: Any) -> list[Any]:
    types = list(jaxpr.out_avals)
    for size in reversed(sizes):
        types = [core.unmapped_aval(size, 0, each) for each in types]
    return types


def _batched(axis: Any, operands: Sequence[Any], axes: Sequence[int | None], **params: Any) -> tuple[Any, list[Any]]:
    count = len(params["jaxpr"].out_avals)
    if all(own is None for own in axes):
        return kernel_p.bind(*operands, **params), [None] * count
    if axis.explicit_mesh_axis is not None:  # XLA cannot share a kernel out among devices
        return jax.vmap(functools.partial(plain, **params), tuple(axes))(*operands), [0] * count
    in_front = [operand if own is None else jnp.moveaxis(operand, own, 0) for operand, own in zip(operands, axes)]
    sizes = (axis.size, *params["sizes"])
    mapped = (tuple(own is not None for own in axes), *params["mapped"])
    return kernel_p.bind(*in_front, **params | {"sizes": sizes, "mapped": mapped}), [0] * count


def _derivative(operands: Sequence[Any], tangents: Sequence[Any], **params: Any) -> Any:
    return jax.jvp(functools.partial(plain, **params), tuple(operands), tuple(map(ad.instantiate_zeros, tangents)))


def target_for(platform: str) -> Callable[..., Sequence[Any]]:
    """Returns the function that traces a kernel's call there.

    LLVM is imported only now, as a stored program may do without.
    """
    from jaxrail.kernels import cpu, cuda, trial

    if platform == "cpu":
        return cpu.call
    if not trial.kernels_work():
        raise Unsupported("this GPU")
    return cuda.call


def _in_step(*operands: Any, jaxpr: Any, mapped: Mapped) -> Sequence[Any]:
    """Runs the members of the innermost `vmap` in a CPU's vector lanes."""
    function = functools.partial(together.in_groups, jaxpr, mapped[-1], kernel)
    for is_mapped in reversed(mapped[:-1]):
        function = jax.vmap(function, tuple(0 if has_axis else None for has_axis in is_mapped))
    return function(*operands)


def _compiled(
    platform: str, *operands: Any, jaxpr: Any, sizes: tuple[int, ...], mapped: Mapped, in_step: bool
) -> Sequence[Any]:
    from jaxrail.kernels.members import Batch

    count = math.prod(sizes)
    if not count or (in_step and (platform != "cpu" or not mapped)):
        return plain(*operands, jaxpr=jaxpr, mapped=mapped)
    try:
        batch = Batch(flatten(jaxpr), mapped or [[False] * len(operands)])
        if in_step:
            with contextlib.suppress(together.GoOwnWays):
                return _in_step(*operands, jaxpr=jaxpr, mapped=mapped)
        results = [jax.ShapeDtypeStruct((*sizes, *var.shape), var.dtype) for var in batch.program.body.outputs]
        tables = [table.constant for table in batch.program.tables]
        arguments = [np.array(sizes or [1], np.int32), *tables, *(operands[number] for number in batch.read)]
        return target_for(platform)(batch, count, results, arguments)
    except Unsupported as lack:
        _log.info("a kernel has no code for %s, so it runs as a plain vmap", lack)
        return plain(*operands, jaxpr=jaxpr, mapped=mapped)


kernel_p.def_impl(plain)
kernel_p.def_abstract_eval(_result_types)
batching.fancy_primitive_batchers[kernel_p] = _batched
ad.primitive_jvps[kernel_p] = _derivative
mlir.register_lowering(kernel_p, mlir.lower_fun(plain))
for _platform in ("cpu", "cuda"):
    mlir.register_lowering(kernel_p, mlir.lower_fun(functools.partial(_compiled, _platform)), _platform)


def _loops(jaxpr: Any) -> set[str]:
    """Returns the kinds of loop that a program has outside any kernel of its own."""
    equations = [equation for equation in jaxpr.eqns if equation.primitive is not kernel_p]
    inner = (jaxpr for equation in equations for jaxpr in core.jaxprs_in_params(equation.params))
    return ({equation.primitive.name for equation in equations} & {"while", "scan"}).union(*map(_loops, inner))


def _bind(function: Callable[..., Any], is_asked_for: bool, *arguments: Any, **named: Any) -> Any:
    closed, outline = jax.make_jaxpr(function, return_shape=True)(*arguments, **named)
    leaves = jax.tree.leaves((arguments, named))

    def evaluate(consts: Sequence[Any], leaves: Sequence[Any]) -> Any:
        return jax.core.eval_jaxpr(closed.jaxpr, consts, *leaves)

    loops = set() if is_asked_for else _loops(closed.jaxpr)
    if closed.effects or not (is_asked_for or loops):  # a kernel can neither print nor call back
        results = evaluate(closed.consts, leaves)
    else:
        # What the function closes over may be traced too, so it becomes an operand.
        jaxpr = jax.make_jaxpr(evaluate)(closed.consts, leaves) if closed.consts else closed
        operands = [*closed.consts, *leaves]
        if jaxpr.is_high:  # from JAX 0.12 on, a function such as `searchsorted` is expanded only on request
            jaxpr = jax.jit(core.jaxpr_as_fun(jaxpr)).trace(*operands).lojax.jaxpr
        results = kernel_p.bind(*operands, jaxpr=jaxpr, sizes=(), mapped=(), in_step=loops == {"scan"})
    return jax.tree.unflatten(jax.tree.structure(outline), results)


def kernel(function: Function) -> Function:
    """Compiles a function for one member, so that its `vmap` is one machine function on a CPU, or one GPU launch.

    Under a plain `vmap` all members take every branch, and each loop lasts as long as the slowest member's. In a
    kernel each member goes its own way. That pays where loops depend on the data.

    Args:
        function: Any function that `jax.jit` takes. If it uses what a kernel lacks, such as a matrix product or
            JAX's random keys, or runs on another device than a CPU or an NVIDIA GPU, it gets a plain `vmap`.

    Returns:
        The same function, jitted. Its integers are those of plain JAX; its floats may differ in their last bits.

    Examples:
        >>> @jaxrail.kernel
        ... def halvings(number):
        ...     halve = lambda state: (state[0] // 2, state[1] + 1)
        ...     return jax.lax.while_loop(lambda state: state[0] > 1, halve, (number, 0))[1]
        >>> jax.vmap(halvings)(jnp.array([1, 8, 1000])).tolist()
        [0, 3, 9]
    """

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        return _bind(function, True, *arguments, **named)

    return jax.jit(call)  # type: ignore[return-value]


def kernel_if_it_loops(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a user's function: as a kernel if it has a loop.

    With a `while_loop` each member goes its own way. If all its loops have a fixed length, the members step together.
    """
    # A new function for each call, as JAX would otherwise keep its trace, and miss a change in what it reads.
    return _bind(lambda *arguments: function(*arguments), False, *arguments)
