"""Defines the interface between a problem's local search and the methods that run it.

For each chain, the driver runs:

    state = search.init(rng, start, context)    # a named tuple, with the `current` genome and its cost
    state = search.step(rng, state, context)    # `context.steps` times
    current, best = search.finish(state, best)

The method puts a temperature in the context. `wide` adds a partner's genome, and `front` weights on two objectives.
"""

from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrail.core.pytree import PyTree, static
from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.model import Model
from jaxrail.xla.indexing import choose


class Candidate(NamedTuple):
    genome: Array  # int32[*genome]
    cost: Array  # []: scaled

    def or_cheaper(self, other: "Candidate") -> "Candidate":
        return choose(other.cost < self.cost, other, self)


class Chain(NamedTuple):
    """Where a chain ended, and the best that it passed."""

    current: Candidate
    best: Candidate


class Cooling(NamedTuple):
    temperature: Array  # float32[], in scaled cost
    progress: Array  # float32[]: from 0 to 1 over the cooling
    is_repeat: ArrayLike = False  # bool[]: whether another cooling of this run came before


class Context(NamedTuple):
    """What the method tells a chain. The first two fields are the same for all chains."""

    cooling: Cooling
    steps: Any  # int32[], or a Python number if it is fixed
    member: Array  # int32[]: the chain's index in the population
    weights: Array | None = None  # float32[2], from `front`: its cost is this weighted sum of the objectives
    partner: Array | None = None  # int32[*genome], from `wide`: another chain's genome, to copy genes from


class SimpleState(NamedTuple):
    current: Candidate


def accepts(cost: Array, current: Array, temperature: ArrayLike, exponential: Array) -> Array:
    """Says whether the Metropolis rule accepts a move. A chain that has no schedule yet takes any step."""
    rise = (cost - current).astype(jnp.float32)
    return ~succeeded(current) | (succeeded(cost) & (rise <= temperature * exponential))


class LocalSearch(PyTree):
    """A problem's moves, as `init`, `step` and `finish` over a state of its own.

    The state is a named tuple whose `current` is a `Candidate`. The three functions see one chain, and
    are compiled as one kernel. How a step makes its `tries` is up to it.
    """

    model: Model
    population: int = static(default=1)
    tries: int = static(default=1)  # moves that one step may try
    leader: Candidate | None = None  # set by a `share` that needs it
    parts: Array | None = None  # int32[], set by a `share` that divides the schedule; see `Resample`

    vectorised: ClassVar[bool] = False  # if so, the three functions see a batch of chains, on the first axis
    takes_partners: ClassVar[bool] = False
    spreads_tries: ClassVar[bool] = False  # whether it defines `step_side_by_side`

    @property
    def cpu_chunk(self) -> int:
        """The chains that a CPU takes at once."""
        return 16

    def is_kernel(self, context: Context) -> bool:
        """Says whether the search runs as a kernel. If not, it must be `vectorised`, and runs as plain XLA."""
        return True

    @property
    def steps_in_block(self) -> int:
        """Outside a kernel: the steps that a GPU takes between two waits for the host."""
        return 1

    @property
    def evaluations_per_step(self) -> int:
        return self.tries

    def share(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Self:
        """Returns the search with any work done that all chains of a generation share, given the cheapest one."""
        return self

    def prepare(self, rngs: CounterRng, starts: Candidate) -> Any:
        """Returns what `init` gets, for a batch of chains. It runs outside the kernel, where sorts are quicker."""
        return starts

    def init(self, rng: CounterRng, start: Any, context: Context) -> Any:
        return SimpleState(start)

    def step(self, rng: CounterRng, state: Any, context: Context) -> Any:
        raise NotImplementedError

    def step_side_by_side(self, rng: CounterRng, state: Any, context: Context) -> Any:
        """Makes the same step as `step`, but each try is a member of a kernel. A GPU then makes them all at once."""
        raise NotImplementedError

    def finish(self, state: Any, best: Candidate) -> Chain:
        """Returns a chain's genome and cost after its steps.

        `best` is the cheapest `state.current` that the chain has passed.
        """
        return Chain(state.current, best)
