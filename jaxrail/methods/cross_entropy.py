"""Implements the cross entropy method of Wadhawan, Pudney, Howlett and Piantadosi, with modified node placement."""

from jax import Array

from jaxrail.methods.parameters import parameter
from jaxrail.methods.positional import MatrixState, PositionalMethod, smooth_towards


class CrossEntropy(PositionalMethod):
    """Learns how likely each symbol is in each place. A symbol that is used up drops out of later places.

    The elite is the cheapest share `rho`. With E of them, of which n[i, j] have symbol j in place i:

        p[i, j] <- (1 - alpha) * p[i, j] + alpha * n[i, j] / E

    References:
        Wadhawan, Pudney, Howlett and Piantadosi, Scheduling trains with cross entropy optimisation, 2010.

    Examples:
        >>> method, key = jaxrail.make_method("wang-2", "ce", population=2, rho=0.5, alpha=0.5), jax.random.key(0)
        >>> orders = jnp.stack([jnp.arange(10), jnp.arange(10)[::-1]])
        >>> state = method.tell(key, method.init(key), orders, jnp.array([80.0, 90.0]))
        >>> round(float(state.matrix[0, 0]), 2)  # 0.5 * 0.1 + 0.5 * 1 / 1
        0.55
    """

    rho: float = parameter(0.03, "share of the population that is elite", high=1)
    alpha: float = parameter(0.55, "weight of the elite in the smoothed update", high=1)

    def _tell(self, key: Array, state: MatrixState, genomes: Array, costs: Array) -> MatrixState:
        placed = self.elite_placements(genomes, costs, self.rho)
        return MatrixState(matrix=smooth_towards(placed, placed.sum(axis=1, keepdims=True), state.matrix, self.alpha))
