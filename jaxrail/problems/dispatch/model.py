"""Defines the default genome of dispatch: a priority for each leg of each train."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model
from jaxrail.kernels import kernel
from jaxrail.problems.dispatch.decode import advance
from jaxrail.problems.dispatch.line import Line
from jaxrail.problems.dispatch.traffic import AVOID, FLAG_BITS, STAY, Traffic, initial_traffic, waits_of

_MOST_OFFSET = 2**24  # ticks; a gene keeps its highest bits for flags


class Priorities(Model):
    """A genome is int32[trains, places]: a gene for each leg of each train."""

    line: Line
    typical_run: Array  # int32[]
    last_departure: Array  # int32[]: from any place, if no train waited
    sweeps: Array  # bool[]: whether the day is so long that the search sweeps through it

    cost_dtype = jnp.float32
    cpu_chunk = 16  # its members gain nothing by being decoded together
    tries = 1

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.line.trains, self.line.places

    def traffic(self, genome: Array) -> Traffic:
        return advance(self.line, initial_traffic(self.line, genome), genome)

    def waits(self, genome: Array) -> Array:
        return waits_of(self.line, self.traffic(genome))

    def weighted_cost(self, traffic: Traffic, weights: Array | float) -> Array:
        waits = waits_of(self.line, traffic)
        stop, delay = self.line.costs.T
        return jnp.sum(jnp.where(waits > 0, stop + delay * waits.astype(jnp.float32), 0) * weights)

    @kernel
    def scaled_cost(self, genome: Array) -> Array:
        return self.weighted_cost(self.traffic(genome), 1.0)

    def random_gene(self, rng: CounterRng, counter: Array) -> Array:
        return (rng.below(counter, 4 * self.typical_run + 1) - 2 * self.typical_run) << FLAG_BITS

    def sample(self, rngs: CounterRng) -> Array:
        legs = jnp.arange(len(self.line.legs))
        avoids, stays = (rngs.fold_in(number).below(legs, 8) == 0 for number in (1, 2))
        flags = jnp.where(avoids, AVOID, 0) + jnp.where(stays, STAY, 0)
        return (self.random_gene(rngs, legs) + flags).T.reshape(-1, *self.genome_shape).astype(jnp.int32)

    @property
    def dimension(self) -> int:
        return len(self.line.legs)

    def from_vector(self, x: Array) -> Array:
        """Takes each entry for a leg's priority offset, in typical runs. So zeros are first come, first served."""
        offsets = jnp.clip(jnp.round(x * self.typical_run), -_MOST_OFFSET, _MOST_OFFSET).astype(jnp.int32)
        return (offsets << FLAG_BITS).reshape(self.genome_shape)

    def construct(self, rngs: CounterRng) -> Array:
        """Builds a genome that goes first come, first served."""
        return jnp.zeros_like(self.sample(rngs))

    def temperature_unit(self) -> Array:
        """Returns the cost of a wait for half a typical section."""
        stop, delay = self.line.costs.sum(axis=0) / self.line.steps
        return stop + delay * self.typical_run / 2

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        changed = jnp.arange(genome.size).reshape(genome.shape) == rng.below(0, genome.size)
        flags = jnp.where(rng.below(3, 2), rng.below(2, 4), 0)
        return jnp.where(changed, self.random_gene(rng, jnp.int32(1)) + flags, genome)
