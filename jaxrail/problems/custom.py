"""A user's own cost function over permutations, as a problem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.errors import require
from jaxrail.core.pytree import static
from jaxrail.core.ranking import without_nan
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.problems import schema
from jaxrail.problems.base import Problem
from jaxrail.problems.checking import Verdict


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


class Row(schema.Row):
    position: int
    element: int


_cost = jax.jit(UserCost.scaled_cost)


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

    def content(self) -> bytes:
        """A function cannot be compared, but its costs for a few fixed orders can."""
        orders = np.random.default_rng(0).permuted(
            np.tile(np.arange(self.model.length, dtype=np.int32), (16, 1)), axis=1
        )
        return repr([self.model.length, *(f"{_cost(self.model, order):.4g}" for order in orders)]).encode()

    def tabulate(self, model: UserCost, genome: np.ndarray) -> list[Row]:
        return [Row(position, int(element)) for position, element in enumerate(genome)]

    def encode(self, model: UserCost, rows: list[Row]) -> np.ndarray:
        return np.array([row.element for row in sorted(rows, key=lambda row: row.position)], np.int32)

    def judge(self, rows: list[Row]) -> Verdict:
        if sorted(row.element for row in rows) != list(range(self.model.length)):
            return Verdict(None, (f"the elements are not each of 0 to {self.model.length - 1} once",))
        cost = float(_cost(self.model, self.encode(self.model, rows)))
        return Verdict(cost) if np.isfinite(cost) else Verdict(None, ("the cost is not a finite number",))


def permutation_problem(cost: Callable[..., Array], length: int, *data: Any) -> Problem:
    """Makes a problem of ordering `0 .. length - 1` so that `cost(order, *data)` is least.

    Args:
        cost: A function in JAX that returns a scalar. NaN or infinity rules an order out.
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
    require(isinstance(length, int | np.integer) and length >= 1, f"length must be at least 1, not {length!r}")
    model = UserCost(scale=np.float32(1), function=cost, elements=int(length), data=jax.tree.map(jnp.asarray, data))
    shape = jax.eval_shape(model.scaled_cost, jnp.arange(length)).shape
    require(shape == (), f"the cost function must return a scalar, not an array of shape {shape}")
    return CustomPermutation(model)
