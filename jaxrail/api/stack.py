"""Pads instances of one kind to one shape, so that `vmap` can run over them."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrail.api.choice import Conditions
from jaxrail.api.configure import configure
from jaxrail.api.instances import Source, load
from jaxrail.core.errors import require
from jaxrail.core.settings import standard_numerics
from jaxrail.encodings.model import Model
from jaxrail.methods.base import Method
from jaxrail.methods.parameters import declared
from jaxrail.problems import padding
from jaxrail.problems.common import sizes
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.rules import Schedule


class Stack:
    """Instances of one kind, padded to one shape. `stack` returns one.

    Attributes:
        problems: The instances, without padding.
        model: Their models as one pytree, each of whose arrays has the instances on its first axis.

    Examples:
        >>> stack = jaxrail.stack(["ta001", "ta031"])
        >>> orders = jnp.stack([jnp.arange(50), jnp.arange(50)])
        >>> jax.vmap(lambda model, order: model.cost(order))(stack.model, orders).shape
        (2,)
    """

    def __init__(self, problems: list[Problem]) -> None:
        self.problems = problems
        self._padded = padding.padded(problems)
        self.model: Model = self._stacked(lambda padded: [problem.model for problem in padded])

    def _stacked(self, trees_of: Callable[[list[Problem]], list[Any]]) -> Any:
        trees = sizes.agreed(lambda: trees_of([each.problem for each in padding.padded(self.problems)]))
        outlines = [(jax.tree.structure(tree), [jax.typeof(x).shape for x in jax.tree.leaves(tree)]) for tree in trees]
        for problem, outline in zip(self.problems, outlines):
            names = f"{self.problems[0].name} and {problem.name}"
            require(outline == outlines[0], f"{names} differ in a rule or a size that cannot be padded")
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)

    @standard_numerics()
    def make_method(self, method: str = "auto", *, population: int | None = None, **parameters: Any) -> Method:
        """Binds one of our methods to every instance.

        Args:
            method: A name that `jaxrail list` shows. `auto` is what it is on the first instance.
            population: The genomes or chains in a generation, for each instance.
            **parameters: The method's hyperparameters.

        Returns:
            A `Method` whose arrays have the instances on their first axis. Call it under `jax.vmap`.

        Examples:
            >>> stack, key = jaxrail.stack(["ta001", "ta031"]), jax.random.key(0)
            >>> methods = stack.make_method("eda", population=8)
            >>> jax.vmap(lambda method: method.advance(key, method.init(key), 0.0)[1].best_cost)(methods).shape
            (2,)
        """
        require(isinstance(method, str), "a stack takes a method by its name")
        for name in parameters.keys() & set(self.problems[0].settings):
            require(False, f"{name} belongs to an instance; set it before stacking")
        run = Conditions(jax.default_backend())

        def methods_of(problems: list[Problem]) -> list[Method]:
            first = configure(problems[0], method, population, parameters, run)
            # The parameters that select code must be the same for all. The others may follow each instance.
            fixed = {
                key: first.values[key] for key, field in declared(first.method).items() if field.metadata["static"]
            }
            size = first.method.population
            return [configure(problem, first.name, size, parameters | fixed, run).method for problem in problems]

        return self._stacked(methods_of)

    def decode(self, index: int, genome: ArrayLike, model: Model | None = None) -> Schedule:
        """Turns one instance's genome into its schedule, without the padding.

        Args:
            index: Which instance, from 0.
            genome: One padded genome.
            model: For a method's genome, the `model` of what `make_method` returned.

        Returns:
            The rows, which `problems[index].check` takes.

        Examples:
            >>> len(jaxrail.stack(["ta001", "ta031"]).decode(0, jnp.arange(50)))  # 20 trains in 5 segments
            100
        """
        own = jax.tree.map(lambda leaf: leaf[index], self.model if model is None else model)
        padded = self._padded[index]
        return padded.real_rows(padded.problem.decode(genome, own))


@standard_numerics()
def stack(problems: Iterable[Source]) -> Stack:
    """Pads instances of one kind to one shape, for `jax.vmap`. The padding changes no instance's best cost.

    Args:
        problems: Each is a `Problem`, or anything that `load` takes.

    Returns:
        A `Stack`.

    Raises:
        InputError: If they differ in their kind, or in what cannot be padded: parallel tracks, a yard's bowl, the
            cycle of lines, or an optional rule.

    Examples:
        >>> jaxrail.stack(["ta001", "ta031"]).model.times.shape
        (2, 50, 5)
    """
    require(isinstance(problems, Iterable) and not isinstance(problems, str | dict), "stack takes a list of problems")
    loaded = list(map(load, problems))
    kinds = sorted({problem.kind for problem in loaded})
    require(len(kinds) == 1, f"stack takes problems of one kind, not {' and '.join(kinds) or 'none'}")
    return Stack(loaded)
