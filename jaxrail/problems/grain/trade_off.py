"""The span against the time that trains spend queueing."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng, for_members
from jaxrail.encodings.chains import Candidate, Cooling, accepts
from jaxrail.encodings.trade_off import TradeOff
from jaxrail.problems.grain.decode import TripSequence
from jaxrail.xla.indexing import choose
from jaxrail.xla.loops import counted, total_in_turn


class SpanOrQueueing(TradeOff):
    model: TripSequence

    population = 256
    defaults: ClassVar[dict[str, Any]] = {
        "initial_temperature": 0.5,
        "final_temperature": 0.03,
        "steps": 20,
        "lag": 10.0,
    }

    def values(self, genomes: Array) -> Array:
        model, silos = self.model, genomes.T
        span, trips = model.simulate(silos)

        # The port takes the trains in the order of their arrival: the k-th starts no earlier than any before it allows.
        arrivals, before = jnp.sort(trips.arrive, axis=0), model.unload * jnp.arange(len(silos))[:, None]
        at_port = jnp.maximum.accumulate(arrivals - before, axis=0) + before - arrivals
        waits = at_port + trips.load - trips.depart - model.out[silos]
        return jnp.stack([span.astype(jnp.float32), total_in_turn(waits.astype(jnp.float32))], axis=1)

    def own_weights(self) -> Array:
        return jnp.float32([1, 0])

    def weights(self, shares: Array, typical: Array) -> Array:
        return jnp.stack([shares, 1 - shares], axis=1)

    def anneal(self, rngs: CounterRng, genomes: Array, weights: Array, cooling: Cooling, steps: Array) -> Array:
        def weighed(genomes: Array) -> Candidate:
            return Candidate(genomes, jnp.sum(weights * self.values(genomes), axis=1))

        def step(number: Array, current: Candidate) -> Candidate:
            own = rngs.fold_in(number)
            trial = weighed(for_members(self.model.neighbour, own.fold_in(0), current.genome))
            return choose(accepts(trial.cost, current.cost, cooling.temperature, own.exponential(0)), trial, current)

        return counted(steps, step, weighed(genomes), block=self.model.steps_in_block).genome
