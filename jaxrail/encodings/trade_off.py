"""A model with two objectives, for chains that each weigh them in their own way."""

from typing import Any, ClassVar

from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Cooling
from jaxrail.encodings.model import Model


class TradeOff(PyTree):
    """A chain's cost is its weights times the values, on the scale of the model's own cost."""

    model: Model

    population: ClassVar[int]  # on a CPU
    defaults: ClassVar[dict[str, Any]]  # of the method's parameters

    def values(self, genomes: Array) -> Array:
        """float32[members, 2]: both objectives, times the model's `scale`."""
        raise NotImplementedError

    def own_weights(self) -> Array:
        """float32[2]: those that give the problem's cost."""
        raise NotImplementedError

    def weights(self, shares: Array, typical: Array) -> Array:
        """float32[members, 2]. As the share goes from 0 to 1, the first objective counts for more.

        `typical` holds the mean values of the first genomes.
        """
        raise NotImplementedError

    def anneal(self, rngs: CounterRng, genomes: Array, weights: Array, cooling: Cooling, steps: Array) -> Array:
        """Where each chain stands after these steps."""
        raise NotImplementedError
