"""Train hours against passenger hours."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.encodings.trade_off import TradeOff
from jaxrail.problems.lines.decode import LinePlan
from jaxrail.xla.calls import draw_one_by_one, one_by_one

# By share, in the weight at which the first plans' trains cost as much as their passengers. At 40, few pay.
_SHARES, _WEIGHTS = (0, 0.7, 1), (1 / 40, 1, 40)


class TrainsOrPassengers(TradeOff):
    model: LinePlan
    cycles: Any  # float32[]

    population = 16
    defaults: ClassVar[dict[str, Any]] = {
        "initial_temperature": 4.0,
        "final_temperature": 0.1,
        "steps": 50,
        "lag": 30.0,
    }

    def values(self, genomes: Array) -> Array:
        return one_by_one(_values_alone, self, genomes)

    def own_weights(self) -> Array:
        return jnp.stack([self.model.train_cost / self.cycles, 1])

    def weights(self, shares: Array, typical: Array) -> Array:
        """One chain gets its trains for nothing; the others' weights rise in equal ratios, and the last ones faster."""
        even = jnp.maximum(typical[1], 1) / jnp.maximum(typical[0], 1)
        weights = jnp.where(
            shares > 0, even * jnp.exp(jnp.interp(shares, jnp.array(_SHARES), jnp.log(jnp.array(_WEIGHTS)))), 0
        )
        return jnp.stack([weights, jnp.ones_like(weights)], axis=1)

    def anneal(self, rngs: CounterRng, genomes: Array, weights: Array, cooling: Cooling, steps: Array) -> Array:
        return draw_one_by_one(_anneal_alone, (self.model, cooling, steps), rngs, genomes, weights[:, 0] * self.cycles)


def _values_alone(trade_off: TrainsOrPassengers, genome: Array) -> Array:
    timetable, _ = trade_off.model.insert(genome)
    return jnp.stack([timetable.train_minutes * trade_off.cycles, trade_off.model.passenger_minutes(timetable)])


def _anneal_alone(shared: tuple[LinePlan, Cooling, Array], rng: CounterRng, genome: Array, train_cost: Array) -> Array:
    model, cooling, steps = shared
    model = model.replace(train_cost=train_cost)
    start = Candidate(genome, model.scaled_cost_alone(genome))
    return model.anneal_alone(rng, ChainState(start, start), cooling, steps).current.genome
