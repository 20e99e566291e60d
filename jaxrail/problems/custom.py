"""Makes a problem of a user's own cost function over permutations."""

import contextlib
import hashlib
import warnings
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import InputError, require
from jaxrail.core.pytree import static
from jaxrail.core.ranking import FAILED, without_nan
from jaxrail.core.settings import standard_numerics
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.problems.common import schema
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import Verdict
from jaxrail.problems.custom_function import Function, as_array, constants, fingerprint, require_32_bits, traced

_NOTABLE = 1e-4  # a difference between the costs in 32 and 64 bits, as a share of the cost


class UserCost(SequenceModel):
    function: Function = static()
    elements: int = static()
    is_whole: bool = static()  # the function returns integers, which float32 would round
    data: tuple[Any, ...]

    @property
    def length(self) -> int:
        return self.elements

    @property
    def cost_dtype(self) -> Any:  # type: ignore[override]
        return jnp.int32 if self.is_whole else jnp.float32

    def scaled_cost(self, genome: Array) -> Array:
        cost = jnp.asarray(self.function.call(genome, *self.data))
        if not self.is_whole:
            return without_nan(cost.astype(jnp.float32))
        return (jnp.minimum(cost, np.uint32(FAILED)) if cost.dtype == jnp.uint32 else cost).astype(jnp.int32)


class Row(schema.Row):
    position: int
    element: int


_cost = jax.jit(lambda model, order: model.scaled_cost(order))


def _as_numbers(value: Any) -> np.ndarray:
    return as_array(value).astype(complex).ravel()


def _model_of(cost: Callable[..., Array], length: int, data: tuple[Any, ...]) -> UserCost:
    """Builds the model for the function as it is now, with its globals and attributes."""
    closed = traced(cost, jnp.arange(length), *data)
    (found,) = closed.out_avals
    require(found.shape == (), f"the cost function must return a scalar, not an array of shape {found.shape}")
    is_whole = bool(jnp.issubdtype(found.dtype, jnp.integer))
    function = Function(cost, fingerprint(closed))
    return UserCost(scale=np.float32(1), function=function, elements=length, is_whole=is_whole, data=data)


class CustomPermutation(Problem):
    kind = "permutation"
    row_type = Row

    model: UserCost

    def __init__(self, model: UserCost, given: tuple[Any, ...], has_64_bits: bool) -> None:
        """`given` is the data in its own precision, and `has_64_bits` how its owner has set JAX."""
        super().__init__(schema.Header(format=schema.FORMAT, problem=self.kind))
        self.model = model
        self._given = given
        self._has_64_bits = has_64_bits

    @standard_numerics()
    def up_to_date(self) -> Self:
        if not isinstance(self.model, UserCost):
            return self
        with _quietly():
            model = _model_of(self.model.function.call, self.model.length, self.model.data)
        return self if model.function == self.model.function else type(self)(model, self._given, self._has_64_bits)

    @property
    def size(self) -> str:
        return f"{self.model.length} elements"

    def require_complete(self) -> None:
        """`permutation_problem` has checked the function, so it need not be traced again."""

    def content(self) -> bytes:
        """Returns every number that the function is given or holds, but for those that JAX's own code may bring in."""
        closed = traced(lambda order: self.model.function.call(order, *self.model.data), self.model.blank_genome())
        held = map(_as_numbers, constants(closed))
        usual = {*range(-1, self.model.length + 2), np.inf, -np.inf}
        own = {x.tobytes() for x in held if x.size != 1 or not (x[0] in usual or np.isnan(x[0]))}
        given = [_as_numbers(leaf).tobytes() for leaf in jax.tree.leaves(self.model.data)]
        return self.content_in_format_1() + b"".join(hashlib.sha256(part).digest() for part in (*given, *sorted(own)))

    def content_in_format_1(self) -> bytes:
        """Returns what checkpoints of format 1 were compared by.

        A function cannot be compared, but its costs for a few fixed orders can.
        """
        in_order = np.tile(np.arange(self.model.length, dtype=np.int32), (16, 1))
        orders = np.random.default_rng(0).permuted(in_order, axis=1)
        return repr([self.model.length, *(f"{np.float32(_cost(self.model, order)):.4g}" for order in orders)]).encode()

    def tabulate(self, model: UserCost, genome: np.ndarray) -> list[Row]:
        return [Row(position, int(element)) for position, element in enumerate(genome)]

    def encode(self, model: UserCost, rows: list[Row]) -> np.ndarray:
        return np.array([row.element for row in sorted(rows, key=lambda row: row.position)], np.int32)

    def _call(self, order: np.ndarray, has_64_bits: bool) -> int | float:
        """Calls the function outside any program of ours, so that nothing is remembered."""
        if not isinstance(self.model, UserCost):  # the user has put another in its place
            return self.model.scaled_cost(jnp.asarray(order)).item()
        with standard_numerics(), jax.enable_x64(has_64_bits), _quietly():
            data = jax.tree.map(jnp.asarray, self._given) if has_64_bits else self.model.data
            cost = jnp.asarray(self.model.function.call(jnp.asarray(order), *data)).item()
        return float(cost) if isinstance(cost, bool) else cost

    def judge(self, rows: list[Row]) -> Verdict:
        if sorted(row.element for row in rows) != list(range(self.model.length)):
            return Verdict(None, (f"the elements are not each of 0 to {self.model.length - 1} once",))
        order = self.encode(self.model, rows)
        cost = self._call(order, self._has_64_bits)
        is_finite = cost != FAILED if isinstance(cost, int) else np.isfinite(cost)
        return Verdict(cost) if is_finite else Verdict(None, ("the cost is not a finite number",))

    def compare_with_64_bits(self, order: np.ndarray, cost: float) -> None:
        """Refuses data that 32 bits would blur.

        Where JAX is set to 32 bits, the user's own call loses as much of 64-bit data as ours.
        """
        if self._has_64_bits or not isinstance(self.model, UserCost):
            return
        exact = cost
        if _has_wide_arrays(self.model.function.call, order, self._given):
            with contextlib.suppress(TypeError):  # a loop that was written for 32 bits only
                exact = self._call(order, True)
        facts = f"the best order found costs {cost:.10g} in 32 bits, but {exact:.15g} in 64"
        if isinstance(exact, int) and abs(exact) > FAILED:
            raise InputError(f"{facts}: the cost overflows; use a coarser unit, or floats")
        if abs(exact - cost) > _NOTABLE * max(abs(exact), 1):
            raise InputError(f"{facts}; subtract common offsets from the data, or use a coarser unit")


def _quietly() -> contextlib.AbstractContextManager[Any]:
    """Silences the function's warnings. The function's warnings were shown when the problem was made."""
    return warnings.catch_warnings(action="ignore")


def _closed_over(cost: Callable[..., Array], order: Any, data: tuple[Any, ...]) -> list[np.ndarray]:
    """Returns the arrays that a function has closed over, in their own precision.

    A trace in 32 bits would have narrowed them.
    """
    with jax.enable_x64(True), _quietly(), contextlib.suppress(TypeError):
        closed = traced(cost, jnp.asarray(order, jnp.int32), *data)
        return [] if "random_bits" in str(closed) else list(map(as_array, closed.consts))
    return []


def _has_wide_arrays(cost: Callable[..., Array], order: np.ndarray, data: tuple[Any, ...]) -> bool:
    arrays = [*map(as_array, jax.tree.leaves(data)), *_closed_over(cost, order, data)]
    return any(array.dtype.itemsize == 8 and array.ndim for array in arrays)


def _in_32_bits(data: Any) -> Array:
    require_32_bits(data, "the data hold")
    is_wide = isinstance(data, Array) and data.dtype in (np.int64, np.uint64, np.float64, np.complex128)
    return jnp.asarray(np.asarray(data) if is_wide else data)


def permutation_problem(cost: Callable[..., Array], length: int, *data: Any) -> Problem:
    """Makes a problem of ordering `0 .. length - 1` so that `cost(order, *data)` is least.

    Args:
        cost: A function in JAX that returns a scalar. NaN or infinity rules an order out. Integers stay exact,
            and 2**31 - 1 rules one out. Each search traces it anew, and confirms its result by a plain call.
        length: How many elements there are.
        *data: Arrays for `cost`. They are traced, so others of the same shape compile nothing again.

    Returns:
        A `Problem` whose schedule has the columns `position` and `element`.

    Raises:
        InputError: If `length` is below 1, `cost` returns no scalar, or the data need more than 32 bits.

    Examples:
        >>> problem = jaxrail.permutation_problem(lambda order, weights: order @ weights, 4, jnp.arange(4.0))
        >>> jaxrail.solve(problem, "enumerate", population=24).genome.tolist()
        [3, 2, 1, 0]
    """
    length = parse_number("length", length, int, 1, 2**31 - 1)
    has_64_bits = bool(jax.enable_x64.value)
    given = jax.tree.map(lambda leaf: leaf if isinstance(leaf, Array) else np.array(leaf), data)
    with standard_numerics():
        arrays = jax.tree.map(_in_32_bits, data)
        for constant in _closed_over(cost, np.arange(length), given):
            require_32_bits(constant, "the cost function holds")
        return CustomPermutation(_model_of(cost, length, arrays), given, has_64_bits)
