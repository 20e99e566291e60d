"""A user's own cost function over permutations, as a problem."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, jaxprs_in_params

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import require
from jaxrail.core.precision import standard_numerics
from jaxrail.core.pytree import static
from jaxrail.core.ranking import FAILED, succeeded, without_nan
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.problems.common import schema
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import Verdict


class UserCost(SequenceModel):
    function: Callable[..., Array] = static()
    elements: int = static()
    data: tuple[Any, ...]

    cost_dtype = jnp.float32

    @property
    def length(self) -> int:
        return self.elements

    def scaled_cost(self, genome: Array) -> Array:
        return without_nan(jnp.asarray(self.function(genome, *self.data), jnp.float32))


class WholeUserCost(UserCost):
    """For a function that returns integers, which float32 would round."""

    cost_dtype = jnp.int32

    def scaled_cost(self, genome: Array) -> Array:
        cost = jnp.asarray(self.function(genome, *self.data))
        return (jnp.minimum(cost, np.uint32(FAILED)) if cost.dtype == jnp.uint32 else cost).astype(jnp.int32)


class Row(schema.Row):
    position: int
    element: int


_cost = jax.jit(lambda model, order: model.scaled_cost(order))


def _constants(jaxpr: Any) -> Iterator[Any]:
    """All that a traced function has closed over, or holds as a number."""
    for equation in jaxpr.eqns:
        yield from (variable.val for variable in equation.invars if isinstance(variable, Literal))
        yield from (constant for value in equation.params.values() for constant in getattr(value, "consts", ()))
        for inner in jaxprs_in_params(equation.params):
            yield from _constants(inner)


def _as_numbers(value: Any) -> np.ndarray:
    is_key = hasattr(value, "dtype") and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value).astype(complex).ravel()


class CustomPermutation(Problem):
    kind = "permutation"
    row_type = Row

    model: UserCost

    def __init__(self, model: UserCost) -> None:
        super().__init__(schema.Header(format=schema.FORMAT, problem=self.kind))
        self.model = model

    @property
    def size(self) -> str:
        return f"{self.model.length} elements"

    def require_complete(self) -> None:
        """`permutation_problem` has checked the function, so it need not be traced again."""

    def content(self) -> bytes:
        """Every number that the function is given or holds, but for those that JAX's own code may bring in."""
        traced = jax.make_jaxpr(lambda order: self.model.function(order, *self.model.data))(self.model.blank_genome())
        held = map(_as_numbers, (*traced.consts, *_constants(traced.jaxpr)))
        usual = {*range(-1, self.model.length + 2), np.inf, -np.inf}
        own = {x.tobytes() for x in held if x.size != 1 or not (x[0] in usual or np.isnan(x[0]))}
        given = [_as_numbers(leaf).tobytes() for leaf in jax.tree.leaves(self.model.data)]
        return self.content_in_format_1() + b"".join(hashlib.sha256(part).digest() for part in (*given, *sorted(own)))

    def content_in_format_1(self) -> bytes:
        """A function cannot be compared, but its costs for a few fixed orders can."""
        in_order = np.tile(np.arange(self.model.length, dtype=np.int32), (16, 1))
        orders = np.random.default_rng(0).permuted(in_order, axis=1)
        return repr([self.model.length, *(f"{np.float32(_cost(self.model, order)):.4g}" for order in orders)]).encode()

    def tabulate(self, model: UserCost, genome: np.ndarray) -> list[Row]:
        return [Row(position, int(element)) for position, element in enumerate(genome)]

    def encode(self, model: UserCost, rows: list[Row]) -> np.ndarray:
        return np.array([row.element for row in sorted(rows, key=lambda row: row.position)], np.int32)

    def judge(self, rows: list[Row]) -> Verdict:
        if sorted(row.element for row in rows) != list(range(self.model.length)):
            return Verdict(None, (f"the elements are not each of 0 to {self.model.length - 1} once",))
        cost = _cost(self.model, self.encode(self.model, rows))
        is_finite = succeeded(cost) and np.isfinite(cost)
        return Verdict(cost.item()) if is_finite else Verdict(None, ("the cost is not a finite number",))


def _in_32_bits(data: Any) -> Array:
    if not isinstance(data, Array) and (array := np.asarray(data)).dtype.kind in "iu":
        fits = (array == array.astype(jax.dtypes.canonicalize_dtype(array.dtype))).all()
        require(fits, "the data hold an integer beyond 32 bits; use a coarser unit, or floats")
    return jnp.asarray(data)


@standard_numerics()
def permutation_problem(cost: Callable[..., Array], length: int, *data: Any) -> Problem:
    """Makes a problem of ordering `0 .. length - 1` so that `cost(order, *data)` is least.

    Args:
        cost: A function in JAX that returns a scalar. NaN or infinity rules an order out. Integers stay exact,
            and 2**31 - 1 rules one out.
        length: How many elements there are.
        *data: Arrays for `cost`. They are traced, so others of the same shape compile nothing again.

    Returns:
        A `Problem` whose schedule has the columns `position` and `element`.

    Raises:
        InputError: If `length` is below 1, or `cost` returns no scalar.

    Examples:
        >>> problem = jaxrail.permutation_problem(lambda order, weights: order @ weights, 4, jnp.arange(4.0))
        >>> jaxrail.solve(problem, "enumerate", population=24).genome.tolist()
        [3, 2, 1, 0]
    """
    length, arrays = parse_number("length", length, int, 1, 2**31 - 1), jax.tree.map(_in_32_bits, data)
    found = jax.eval_shape(lambda order: jnp.asarray(cost(order, *arrays)), jnp.arange(length))
    require(found.shape == (), f"the cost function must return a scalar, not an array of shape {found.shape}")
    kind = WholeUserCost if jnp.issubdtype(found.dtype, jnp.integer) else UserCost
    return CustomPermutation(kind(scale=np.float32(1), function=cost, elements=length, data=arrays))
