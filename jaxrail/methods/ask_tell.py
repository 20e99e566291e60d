"""Makes a method of a user's own object that has `population` and `init`, with `ask` and `tell` or `advance`."""

import dataclasses
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.errors import InputError, require
from jaxrail.core.pytree import static
from jaxrail.core.ranking import without_nan
from jaxrail.core.shapes import of_integers, shaped
from jaxrail.encodings.model import Model
from jaxrail.methods.base import Generation, Info, Method, ask_and_tell, asked
from jaxrail.problems.custom_function import fingerprint


@dataclasses.dataclass(frozen=True)
class _Opaque:
    """Two objects are equal if they compute the same, so a second run compiles nothing unless something has changed."""

    search: Any = dataclasses.field(compare=False)
    digest: bytes
    outline: Any  # the rest of what a program depends on


def _has_advance(search: Any) -> bool:
    return search.overrides("advance") if isinstance(search, Method) else hasattr(search, "advance")


def _advanced(search: Any, shape: tuple[int, ...], key: Array, state: Any, progress: Array) -> tuple[Any, Array, Array]:
    """Returns the next state of a user's `advance`, with the genomes that it offers and their costs."""
    name = f"{type(search).__name__}.advance"
    returned = search.advance(key, state, progress)
    if isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[1], Info):
        return returned[0], returned[1].best_genome[None], returned[1].best_cost[None]
    rule = "must return (state, genomes, costs), or (state, info) as ours does"
    require(isinstance(returned, tuple) and len(returned) == 3, f"{name} {rule}")
    genomes = of_integers(f"the genomes of {name}", shaped(f"the genomes of {name}", returned[1], (None, *shape)))
    return returned[0], genomes, shaped(f"the costs of {name}", returned[2], genomes.shape[:1])


def _traced(search: Any, model: Model, population: int) -> _Opaque:
    """Returns the object with a digest of all that it computes. Tracing takes far less time than compiling."""
    shape = model.genome_shape

    def all_calls(key: Array, costs: Array, progress: Array, genome: Array) -> Any:
        first = jax.tree.map(jnp.asarray, search.init(key))
        if _has_advance(search):
            later: Any = _advanced(search, shape, key, first, progress)
        else:
            genomes, state = asked(search, (population, *shape), key, first)
            later = genomes, search.tell(key, state, genomes, costs)
        warmed = hasattr(search, "warm_start") and search.warm_start(first, genome)
        return first, later, warmed, hasattr(search, "finished") and search.finished(first)

    with _must_trace(search):
        outline = jax.random.key(0), np.zeros(population, np.float32), np.float32(0), np.zeros(shape, np.int32)
        closed, results = jax.make_jaxpr(all_calls, return_shape=True)(*outline)
    # A callback is no part of the trace, so only this very run may use its program.
    return _Opaque(
        search, fingerprint(closed), object() if closed.effects else (type(search), jax.tree.structure(results))
    )


@contextmanager
def _must_trace(search: Any) -> Iterator[None]:
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        rule = "its init, ask and tell must use jax.numpy and jax.lax where they touch keys, states or costs"
        cause = str(error).splitlines()[0]
        raise InputError(f"{type(search).__name__} runs under jax.jit, so {rule}: {cause}") from error


class AskTell(Method):
    """A generation is `ask`, the decoder and `tell`, or else the object's own `advance`."""

    wrapped: _Opaque = static()

    spreads_state = False

    @classmethod
    def around(cls, search: Any, model: Model, population: int) -> Self:
        return cls(model=model, population=population, wrapped=_traced(search, model, population))

    @staticmethod
    def require_members(search: Any) -> None:
        require(not isinstance(search, type), f"a method must be an object, not the class {search!r}")
        needed = ["population", "init", *(() if hasattr(search, "advance") else ("ask", "tell"))]
        missing = [name for name in needed if not hasattr(search, name)]
        rule = "a method is a name, or an object with population, init, ask, tell"
        require(not missing, f"{rule}; {search!r} lacks {', '.join(missing)}")

    def is_built_in(self) -> bool:
        return False

    @property
    def search(self) -> Any:
        return self.wrapped.search

    def plain_attributes(self) -> dict[str, Any]:
        """Returns an object's numbers and words, which a result records and a checkpoint compares."""
        found = self.search._asdict() if hasattr(self.search, "_asdict") else getattr(self.search, "__dict__", {})
        values = {name: plain(x) if isinstance(x, np.generic) else x for name, x in found.items() if name[0] != "_"}
        return {
            name: value
            for name, value in values.items()
            if isinstance(value, int | str) or (isinstance(value, float) and math.isfinite(value))
        }

    def _init(self, key: Array) -> Any:
        """Makes the first state in the types that `tell` returns.

        A loop must keep its types, and `0` may mean `0.0`.
        """
        with _must_trace(self.search):
            state = jax.tree.map(jnp.asarray, self.search.init(key))
        later = jax.eval_shape(lambda state: self._advance(key, state, jnp.float32(0))[0], state)
        shapes = [jax.tree.map(jnp.shape, tree) for tree in (state, later)]
        verb = "advance" if _has_advance(self.search) else "tell"
        rule = f"{type(self.search).__name__}.{verb} must return a state shaped like init's"
        is_alike = jax.tree.flatten(shapes[0]) == jax.tree.flatten(shapes[1])
        require(is_alike, f"{rule}, {shapes[0]}, not {shapes[1]}")
        return jax.tree.map(lambda x, like: x if x.dtype == like.dtype else x.astype(like.dtype), state, later)

    def ask(self, key: Array, state: Any) -> Any:
        """Returns what the object's own `ask` does for this very key, which its `tell` may rely on."""
        return self.search.ask(key, state)

    def overrides_ask_and_tell(self) -> bool:
        return False

    def _tell(self, key: Array, state: Any, genomes: Array, costs: Array) -> Any:
        return self.search.tell(key, state, genomes, self.model.to_cost(costs))

    def _advance(self, key: Array, state: Any, progress: Array) -> tuple[Any, Generation]:
        with _must_trace(self.search):
            if not _has_advance(self.search):
                return ask_and_tell(self.search, self.model, self.shards, key, state)
            state, genomes, costs = _advanced(self.search, self.model.genome_shape, key, state, progress)
        scaled = without_nan(self.model.to_scaled(costs))
        best = genomes[jnp.argmin(scaled)]
        # The user's costs are rounded to float32, and the run needs the exact one.
        return state, Generation(best, self.model.scaled_costs(best[None])[0], scaled)

    def evaluations(self) -> int:
        """Returns the population, unless an object with `advance` says how many genomes that evaluates."""
        count = getattr(self.search, "evaluations", self.population) if _has_advance(self.search) else self.population
        return parse_number("evaluations", count() if callable(count) else count, int, 1, 2**62)

    def parallel_work(self) -> int:
        return 1 if _has_advance(self.search) else self.population

    def _warm_start(self, state: Any, genome: Array) -> Any:
        return self.search.warm_start(state, genome) if hasattr(self.search, "warm_start") else state

    def finished(self, state: Any) -> ArrayLike:
        return self.search.finished(state) if hasattr(self.search, "finished") else False
