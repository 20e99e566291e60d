"""The moves of the wide search: many for each member in one step, so that a GPU needs few steps."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.encodings.model import Model
from jaxrail.xla.calls import draw_one_by_one
from jaxrail.xla.indexing import at, choose
from jaxrail.xla.platforms import by_platform


class Member(NamedTuple):
    """All that a copy takes from its parent. A batch of members has one more axis in front."""

    current: Candidate
    memo: Any = None  # what the moves keep beside the genome during a generation


class WideChain(NamedTuple):
    member: Member
    best: Candidate  # that it has passed in this generation


class Division(NamedTuple):
    """How a generation divides its work."""

    leader: Candidate
    parts: Any = 1  # int32[]: of the schedule. Members are resampled only among those of the same part
    memo: Any = None


class Attempt(NamedTuple):
    accepted: Array  # bool[]
    member: Member


class _Tries(NamedTuple):
    made: Array  # int32[]
    last: Attempt


class WideMoves(PyTree):
    """For any model: each step decodes `tries` neighbours of every member together, and takes the one that passes best.

    A generation opens the members, makes rounds of `steps` steps with resampling in between, and closes them.
    """

    model: Model
    steps: int = static()
    tries: int = static()
    population: int = static()

    takes_partners: ClassVar[bool] = False
    # If so, all members start from the leader, and each part's best change in genome and in cost is added to it.
    divides: ClassVar[bool] = False

    @property
    def cpu_chunk(self) -> int:
        return max(self.model.cpu_chunk // self.tries, 1)

    @property
    def evaluations_per_try(self) -> int:
        return 1

    def prepare(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Division:
        """Work that all members of a generation share, given the cheapest one."""
        return Division(leader)

    def open(self, parts: Array, starts: Candidate, division: Division, cooling: Cooling) -> WideChain:
        """`parts` says which part each member works on."""
        return WideChain(Member(starts), starts)

    def round(self, rngs: CounterRng, chains: WideChain, partners: Array | None, cooling: Cooling) -> WideChain:
        """`partners` has another member's genome for each, if the moves take them."""
        tried = rngs.split(self.tries)

        def step(number: Array, chains: ChainState) -> ChainState:
            return self.model.best_of_neighbours(tried.fold_in(number), chains, cooling.temperature)

        current, best = lax.fori_loop(0, self.steps, step, ChainState(chains.member.current, chains.best))
        return WideChain(Member(current), best)

    def close(self, chains: WideChain, cooling: Cooling) -> ChainState:
        return ChainState(chains.member.current, chains.best)


class JumpMoves(WideMoves):
    """Each step takes the first of `tries` attempts that is accepted, so that rejections cost no depth.

    That is the very chain that would make them in turn. A GPU makes them all at once; a CPU stops at the first.
    """

    @property
    def cpu_chunk(self) -> int:
        return 16

    def attempt(self, rng: CounterRng, member: Member, partner: Array | None, cooling: Cooling) -> Attempt:
        """One move. One that changes nothing should not count as accepted."""
        raise NotImplementedError

    def _jump(self, rng: CounterRng, member: Member, partner: Array | None, cooling: Cooling) -> Member:
        def attempt(number: Array) -> Attempt:
            return self.attempt(rng.fold_in(number), member, partner, cooling)

        def in_turn() -> Attempt:
            return lax.while_loop(
                lambda tries: ~tries.last.accepted & (tries.made < self.tries),
                lambda tries: _Tries(tries.made + 1, attempt(tries.made)),
                _Tries(jnp.int32(0), Attempt(jnp.bool_(False), member)),
            ).last

        def at_once() -> Attempt:
            attempts = jax.vmap(attempt)(jnp.arange(self.tries))
            return jax.tree.map(lambda field: at(field, jnp.argmax(attempts.accepted)), attempts)

        found = by_platform(cpu=in_turn, default=at_once)
        return choose(found.accepted, found.member, member)

    def round(self, rngs: CounterRng, chains: WideChain, partners: Array | None, cooling: Cooling) -> WideChain:
        return draw_one_by_one(_round_alone, (self, cooling), rngs, chains, partners)


def _round_alone(
    shared: tuple[JumpMoves, Cooling], rng: CounterRng, chain: WideChain, partner: Array | None
) -> WideChain:
    moves, cooling = shared

    def step(number: Array, chain: WideChain) -> WideChain:
        member = moves._jump(rng.fold_in(number), chain.member, partner, cooling)
        return WideChain(member, chain.best.or_cheaper(member.current))

    return lax.fori_loop(0, moves.steps, step, chain)
