"""Makes a method of a user's own object that has `population`, `init`, `ask` and `tell`."""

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

from jaxrail.core.arguments import plain
from jaxrail.core.errors import InputError, require
from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model
from jaxrail.methods.base import Generation, Method, ask_and_tell

_NEEDED = ("population", "init", "ask", "tell")


@dataclasses.dataclass(frozen=True, eq=False)
class _Opaque:
    """Equal only to itself. The object need not be hashable, and may change between two runs."""

    search: Any


@contextmanager
def _must_trace(search: Any) -> Iterator[None]:
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        rule = "its init, ask and tell must use jax.numpy and jax.lax where they touch keys, states or costs"
        cause = str(error).splitlines()[0]
        raise InputError(f"{type(search).__name__} runs under jax.jit, so {rule}: {cause}") from error


class AskTell(Method):
    """A generation is `ask`, the decoder and `tell`, with a key each. `finished` and `warm_start` are optional."""

    wrapped: _Opaque = static()

    spreads_state = False

    @classmethod
    def around(cls, search: Any, model: Model, population: int) -> Self:
        return cls(model=model, population=population, wrapped=_Opaque(search))

    @staticmethod
    def require_members(search: Any) -> None:
        require(not isinstance(search, type), f"a method must be an object, not the class {search!r}")
        missing = [name for name in _NEEDED if not hasattr(search, name)]
        rule = f"a method is a name, or an object with {', '.join(_NEEDED)}"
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
        rule = f"{type(self.search).__name__}.tell must return a state shaped like init's"
        require(shapes[0] == shapes[1], f"{rule}, {shapes[0]}, not {shapes[1]}")
        return jax.tree.map(lambda x, like: x if x.dtype == like.dtype else x.astype(like.dtype), state, later)

    def _ask(self, prepared: Any, rngs: CounterRng, indices: Array) -> Array:
        return self.search.ask(jax.random.key(rngs.seed), prepared)

    def _tell(self, key: Array, state: Any, genomes: Array, costs: Array) -> Any:
        return self.search.tell(key, state, genomes, self.model.to_cost(costs))

    def _advance(self, key: Array, state: Any, progress: Array) -> tuple[Any, Generation]:
        with _must_trace(self.search):
            return ask_and_tell(self.search, self.model, self.shards, key, state)

    def _warm_start(self, state: Any, genome: Array) -> Any:
        return self.search.warm_start(state, genome) if hasattr(self.search, "warm_start") else state

    def finished(self, state: Any) -> ArrayLike:
        return self.search.finished(state) if hasattr(self.search, "finished") else False
