"""A run begins with passes of a beam, and then goes on with chains."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import without_nan
from jaxrail.encodings.local_search import Candidate
from jaxrail.methods.base import Generation, Method
from jaxrail.methods.beam.decisions import DecisionBeam
from jaxrail.methods.beam.method import Beam
from jaxrail.methods.beam.passes import CPU_CHUNK, MOST_NODES
from jaxrail.methods.chains.method import Chains, ChainsState
from jaxrail.methods.parameters import parameter, part, same_parameter
from jaxrail.parallel.devices import GPU_CHUNK
from jaxrail.parallel.shards import Shards
from jaxrail.xla.loops import run_if
from jaxrail.xla.platforms import by_platform


class ThenState(ChainsState):
    bonuses: Any  # the beam's state, which counts its `passes`
    cooling_from: Array  # float32[]: the run's progress when the chains began


_Outcome = tuple[Any, Generation]


class SequencePasses(PyTree):
    """After each pass of a `Beam`, chain i takes the i-th best sequence if that is cheaper than its own."""

    width: int = parameter(1024, "of the beam", fixed=True, low=1, high=MOST_NODES)
    passes: int = parameter(10, "the most passes of the beam", low=1)
    beam_share: float = parameter(0.4, "the most of the run that a second or later pass may end at", high=1)
    rate: float = same_parameter(Beam, "rate")
    noise: float = same_parameter(Beam, "noise")

    def beam(self, **binding: Any) -> Method:
        return Beam(rate=self.rate, noise=self.noise, **binding)

    def wants_another(self, passes: Array, progress: Array) -> ArrayLike:
        """Says whether one more pass is allowed, and would end within `beam_share` at the pace so far."""
        return (passes < self.passes) & (progress * (passes + 1) <= self.beam_share * passes)

    def one_pass(self, key: Array, beam: Method, shards: Shards, state: ThenState) -> _Outcome:
        genomes, costs = beam._ask_and_evaluate(key, state.bonuses)
        costs = without_nan(costs)
        learned = beam._tell(key, state.bonuses, genomes, costs)
        ranked = jnp.argsort(costs)[shards.indices() % self.width]
        found = Candidate(beam.shards.gather(genomes)[ranked].astype(jnp.int32), costs[ranked])
        current = state.current.or_cheaper(found)
        costs = shards.gather(current.cost)
        state = state.replace(genomes=current.genome, scaled_costs=current.cost, bonuses=learned)
        return state, Generation(*shards.best(current.genome, costs), costs)


class DecisionPass(PyTree):
    """A `DecisionBeam` makes one pass. The chains keep their own start, and so look where its simpler rules do not."""

    width: int = same_parameter(SequencePasses, "width")

    def beam(self, **binding: Any) -> Method:
        return DecisionBeam(**binding)

    def wants_another(self, passes: Array, progress: Array) -> ArrayLike:
        return False

    def one_pass(self, key: Array, beam: Method, shards: Shards, state: ThenState) -> _Outcome:
        passes, found = beam._advance(key, state.bonuses, jnp.float32(0))
        costs = shards.gather(state.scaled_costs)
        leader = Candidate(*shards.best(state.genomes, costs))
        best = leader.or_cheaper(Candidate(found.best_genome, found.best_cost))
        return state.replace(bonuses=passes), Generation(*best, costs.at[0].min(found.best_cost))


class Then(Method):
    """The first generations are passes of a beam. The chains then cool over the rest of the run."""

    beam: SequencePasses | DecisionPass = part()
    chains: Chains = part()  # without a model or a population: it gets this method's

    @property
    def _chains(self) -> Chains:
        return self.chains.replace(model=self.model, population=self.population, placement=self.placement)

    def _beam(self, chunk: int) -> Method:
        shards = Shards.plan(self.beam.width, self.shards.devices, chunk)
        return self.beam.beam(model=self.model, population=self.beam.width, placement=shards)

    def fitted(self) -> Self:
        self._beam(CPU_CHUNK).fitted()
        return self

    def _init(self, key: Array) -> ThenState:
        bonuses = self._beam(CPU_CHUNK)._init(key)
        return ThenState(**vars(self._chains._init(key)), bonuses=bonuses, cooling_from=jnp.float32(0))

    def _advance(self, key: Array, state: ThenState, progress: Array) -> _Outcome:
        has_not_cooled = state.generation == 0
        passes = state.bonuses.passes
        is_pass = has_not_cooled & ((passes == 0) | self.beam.wants_another(passes, progress))
        began = jnp.where(has_not_cooled, jnp.clip(progress, 0, 0.999), state.cooling_from)
        cooled = jnp.where(progress < 0, progress, jnp.maximum(progress - began, 0) / (1 - began))

        def run_pass(outcome: _Outcome) -> _Outcome:
            def in_chunks_of(chunk: int) -> _Outcome:
                return self.beam.one_pass(key, self._beam(chunk), self.shards, outcome[0])

            return by_platform(cpu=lambda: in_chunks_of(CPU_CHUNK), default=lambda: in_chunks_of(GPU_CHUNK))

        def run_chains(outcome: _Outcome) -> _Outcome:
            return self._chains._advance(key, outcome[0], cooled)

        # Exactly one of the two runs, and replaces this blank generation.
        costs = jnp.zeros(self.population, state.scaled_costs.dtype)
        outcome = state.replace(cooling_from=began), Generation(self.model.blank_genome(), costs[0], costs)
        outcome = run_if(is_pass, run_pass, outcome)
        return run_if(~is_pass, run_chains, outcome)

    def _warm_start(self, state: ThenState, genome: Array) -> ChainsState:
        return self._chains._warm_start(state, genome)

    def _ask(self, prepared: ThenState, rngs: CounterRng, indices: Array) -> Array:
        return self._chains._ask(prepared, rngs, indices)

    def _tell(self, key: Array, state: ThenState, genomes: Array, costs: Array) -> ChainsState:
        return self._chains._tell(key, state, genomes, costs)

    def evaluations(self) -> int:
        return self._chains.evaluations()

    def parallel_work(self) -> int:
        return self._chains.parallel_work()

    def largest_chunk(self) -> int:
        return self._chains.largest_chunk()
