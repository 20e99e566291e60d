"""The cross entropy method of Wadhawan, Pudney, Howlett and Piantadosi, with modified node placement."""

from jax import Array

from jaxrail.methods.parameters import parameter
from jaxrail.methods.positional import MatrixState, PositionalMethod, smooth_towards


class CrossEntropy(PositionalMethod):
    """Learns how likely each symbol is in each place. A symbol that is used up drops out of later places.

    References:
        Wadhawan, Pudney, Howlett and Piantadosi, Scheduling trains with cross entropy optimisation, 2010.
    """

    rho: float = parameter(0.03, "share of the population that is elite", high=1)
    alpha: float = parameter(0.55, "weight of the elite in the smoothed update", high=1)

    def _tell(self, key: Array, state: MatrixState, genomes: Array, costs: Array) -> MatrixState:
        placed = self.elite_placements(genomes, costs, self.rho)
        return MatrixState(matrix=smooth_towards(placed, state.matrix, self.alpha))
