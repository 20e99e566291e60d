"""The cross entropy method of Wadhawan, Pudney, Howlett and Piantadosi, with modified node placement."""

from jax import Array

from jaxrail.core.shards import Shards
from jaxrail.methods.base import parameter
from jaxrail.methods.positional import MatrixState, PositionalMethod, smooth_towards


class CrossEntropy(PositionalMethod):
    """Learns how likely each symbol is in each place. A symbol that is used up drops out of later places."""

    rho: float = parameter(0.03, "share of the population that is elite", high=1)
    alpha: float = parameter(0.55, "weight of the elite in the smoothed update", high=1)

    def learn(self, key: Array, state: MatrixState, genomes: Array, prices: Array, shards: Shards) -> MatrixState:
        placed = self.elite_placements(genomes, prices, self.rho, shards)
        return MatrixState(matrix=smooth_towards(placed, state.matrix, self.alpha))
