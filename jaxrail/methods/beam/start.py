"""A few passes of the beam as the start of `anneal` or `wide`."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxrail.core.ranking import without_nan
from jaxrail.encodings.local_search import Candidate
from jaxrail.methods.base import Generation
from jaxrail.methods.beam import levels
from jaxrail.methods.beam.method import CPU_CHUNK, Beam, Bonuses
from jaxrail.methods.chains.anneal import Anneal
from jaxrail.methods.chains.base import ChainMethod, Chains
from jaxrail.methods.chains.wide import Wide
from jaxrail.methods.parameters import parameter, same_parameter
from jaxrail.parallel.devices import GPU_CHUNK
from jaxrail.parallel.shards import Shards
from jaxrail.xla.loops import run_if
from jaxrail.xla.platforms import by_platform


class ChainsAfterBeam(Chains):
    bonuses: Bonuses
    cooling_from: Array  # float32[]: the run's progress when the chains began


class BeamStart(ChainMethod):
    """The first generations are passes of a `Beam`. Chain i takes a pass's i-th best sequence, if that is cheaper.

    The passes end after `passes`, or when one more would take the run's progress past `beam_share`. The chains then
    cool over the rest of the run.
    """

    width: int = parameter(1024, "of the beam", fixed=True, low=1, high=levels.MOST_NODES)
    passes: int = parameter(10, "the most passes of the beam", low=1)
    beam_share: float = parameter(0.4, "the most of the run that a second or later pass may end at", high=1)
    rate: float = same_parameter(Beam, "rate")
    noise: float = same_parameter(Beam, "noise")

    @classmethod
    def bound_to(cls, model: Any, population: int, **parameters: Any) -> Self:
        levels.require_tree(model)
        return super().bound_to(model, population, **parameters)

    def _beam(self, chunk: int) -> Beam:
        shards = Shards.plan(self.width, self.shards.devices, chunk)
        model: Any = self.model
        return Beam(model=model, population=self.width, placement=shards, rate=self.rate, noise=self.noise)

    def _init(self, key: Array) -> ChainsAfterBeam:
        bonuses = self._beam(CPU_CHUNK)._init(key)
        return ChainsAfterBeam(**vars(super()._init(key)), bonuses=bonuses, cooling_from=jnp.float32(0))

    def _pass(self, key: Array, state: ChainsAfterBeam) -> tuple[ChainsAfterBeam, Generation]:
        def run(beam: Beam) -> tuple[Bonuses, Candidate]:
            genomes, costs = beam._ask_and_evaluate(key, state.bonuses)
            costs = without_nan(costs)
            ranked = jnp.argsort(costs)[self.shards.indices() % self.width]
            found = Candidate(beam.shards.gather(genomes)[ranked].astype(jnp.int32), costs[ranked])
            return beam._tell(key, state.bonuses, genomes, costs), found

        bonuses, found = by_platform(cpu=lambda: run(self._beam(CPU_CHUNK)), default=lambda: run(self._beam(GPU_CHUNK)))
        current = state.current.or_cheaper(found)
        costs = self.shards.gather(current.cost)
        state = state.replace(genomes=current.genome, scaled_costs=current.cost, bonuses=bonuses)
        return state, Generation(*self.shards.best(current.genome, costs), costs)

    def _advance(self, key: Array, state: Any, progress: Array) -> tuple[ChainsAfterBeam, Generation]:
        passes, run_chains, before_chains = state.bonuses.passes, super()._advance, state.generation == 0
        has_time = progress * (passes + 1) <= self.beam_share * passes
        is_pass = before_chains & ((passes == 0) | ((passes < self.passes) & has_time))
        began = jnp.where(before_chains, jnp.clip(progress, 0, 0.999), state.cooling_from)
        cooled = jnp.where(progress < 0, progress, jnp.maximum(progress - began, 0) / (1 - began))

        costs = jnp.zeros(self.population, state.scaled_costs.dtype)
        outcome = state.replace(cooling_from=began), Generation(self.model.blank_genome(), costs[0], costs)
        outcome = run_if(is_pass, lambda outcome: self._pass(key, outcome[0]), outcome)
        return run_if(~is_pass, lambda outcome: run_chains(key, outcome[0], cooled), outcome)


class BeamAnneal(BeamStart, Anneal):
    """`Anneal` from the best sequences of a beam."""


class BeamWide(BeamStart, Wide):
    """`Wide` from the best sequences of a beam."""
