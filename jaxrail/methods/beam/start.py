"""A few passes of the beam as the start of `anneal` or `wide`."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.ranking import without_nan
from jaxrail.encodings.local_search import Candidate
from jaxrail.methods.base import Generation, Method
from jaxrail.methods.beam import levels
from jaxrail.methods.beam.decisions import DecisionBeam
from jaxrail.methods.beam.method import Beam
from jaxrail.methods.beam.passes import CPU_CHUNK, MOST_NODES
from jaxrail.methods.chains.anneal import Anneal
from jaxrail.methods.chains.base import ChainMethod, Chains
from jaxrail.methods.chains.wide import Wide
from jaxrail.methods.parameters import parameter, same_parameter
from jaxrail.parallel.devices import GPU_CHUNK
from jaxrail.parallel.shards import Shards
from jaxrail.xla.loops import run_if
from jaxrail.xla.platforms import by_platform


class ChainsAfterBeam(Chains):
    bonuses: Any  # the beam's state, which counts its `passes`
    cooling_from: Array  # float32[]: the run's progress when the chains began


class BeamStart(ChainMethod):
    """The first generations are passes of a beam. The chains then cool over the rest of the run."""

    width: int = parameter(1024, "of the beam", fixed=True, low=1, high=MOST_NODES)

    def _beam(self, **fields: Any) -> Method:
        raise NotImplementedError

    def _wants_another_pass(self, passes: Array, progress: Array) -> ArrayLike:
        return False

    def _placed_beam(self, chunk: int) -> Method:
        shards = Shards.plan(self.width, self.shards.devices, chunk)
        return self._beam(model=self.model, population=self.width, placement=shards)

    def _init(self, key: Array) -> ChainsAfterBeam:
        bonuses = self._placed_beam(CPU_CHUNK)._init(key)
        return ChainsAfterBeam(**vars(super()._init(key)), bonuses=bonuses, cooling_from=jnp.float32(0))

    def _pass(self, key: Array, state: ChainsAfterBeam, chunk: int) -> tuple[ChainsAfterBeam, Generation]:
        raise NotImplementedError

    def _advance(self, key: Array, state: Any, progress: Array) -> tuple[ChainsAfterBeam, Generation]:
        def run_pass(state: ChainsAfterBeam) -> tuple[ChainsAfterBeam, Generation]:
            return by_platform(
                cpu=lambda: self._pass(key, state, CPU_CHUNK), default=lambda: self._pass(key, state, GPU_CHUNK)
            )

        passes, run_chains, before_chains = state.bonuses.passes, super()._advance, state.generation == 0
        is_pass = before_chains & ((passes == 0) | self._wants_another_pass(passes, progress))
        began = jnp.where(before_chains, jnp.clip(progress, 0, 0.999), state.cooling_from)
        cooled = jnp.where(progress < 0, progress, jnp.maximum(progress - began, 0) / (1 - began))

        costs = jnp.zeros(self.population, state.scaled_costs.dtype)
        outcome = state.replace(cooling_from=began), Generation(self.model.blank_genome(), costs[0], costs)
        outcome = run_if(is_pass, lambda outcome: run_pass(outcome[0]), outcome)
        return run_if(~is_pass, lambda outcome: run_chains(key, outcome[0], cooled), outcome)


class SequenceStart(BeamStart):
    """Chain i takes the i-th best sequence of a `Beam`'s pass, if that is cheaper.

    The passes end after `passes`, or when one more would take the run's progress past `beam_share`.
    """

    passes: int = parameter(10, "the most passes of the beam", low=1)
    beam_share: float = parameter(0.4, "the most of the run that a second or later pass may end at", high=1)
    rate: float = same_parameter(Beam, "rate")
    noise: float = same_parameter(Beam, "noise")

    @classmethod
    def bound_to(cls, model: Any, population: int, **parameters: Any) -> Self:
        levels.require_tree(model)
        return super().bound_to(model, population, **parameters)

    def _beam(self, **fields: Any) -> Method:
        return Beam(rate=self.rate, noise=self.noise, **fields)

    def _wants_another_pass(self, passes: Array, progress: Array) -> ArrayLike:
        return (passes < self.passes) & (progress * (passes + 1) <= self.beam_share * passes)

    def _pass(self, key: Array, state: ChainsAfterBeam, chunk: int) -> tuple[ChainsAfterBeam, Generation]:
        beam = self._placed_beam(chunk)
        genomes, costs = beam._ask_and_evaluate(key, state.bonuses)
        costs = without_nan(costs)
        learned = beam._tell(key, state.bonuses, genomes, costs)
        ranked = jnp.argsort(costs)[self.shards.indices() % self.width]
        found = Candidate(beam.shards.gather(genomes)[ranked].astype(jnp.int32), costs[ranked])
        current = state.current.or_cheaper(found)
        costs = self.shards.gather(current.cost)
        state = state.replace(genomes=current.genome, scaled_costs=current.cost, bonuses=learned)
        return state, Generation(*self.shards.best(current.genome, costs), costs)


class DecisionStart(BeamStart):
    """A `DecisionBeam` makes one pass. The chains keep their own start, and so look where its simpler rules do not."""

    def _beam(self, **fields: Any) -> Method:
        return DecisionBeam(**fields)

    def _pass(self, key: Array, state: ChainsAfterBeam, chunk: int) -> tuple[ChainsAfterBeam, Generation]:
        passes, found = self._placed_beam(chunk)._advance(key, state.bonuses, jnp.float32(0))
        costs = self.shards.gather(state.scaled_costs)
        leader = Candidate(*self.shards.best(state.genomes, costs))
        best = leader.or_cheaper(Candidate(found.best_genome, found.best_cost))
        return state.replace(bonuses=passes), Generation(*best, costs.at[0].min(found.best_cost))


class BeamAnneal(SequenceStart, Anneal):
    """`Anneal` from the best sequences of a beam."""


class BeamWide(SequenceStart, Wide):
    """`Wide` from the best sequences of a beam."""


class DecisionBeamAnneal(DecisionStart, Anneal):
    """A pass of a beam over decisions, and then `Anneal`."""


class DecisionBeamWide(DecisionStart, Wide):
    """A pass of a beam over decisions, and then `Wide`."""
