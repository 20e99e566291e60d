"""The wide search on multitrack: block moves where heads and tails are exact, and else plain neighbours."""

from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Cooling
from jaxrail.encodings.wide import Attempt, JumpMoves, Member, WideChain, WideMoves
from jaxrail.problems.multitrack.moves import GuidedTrainOrder, move_block


class BlockMoves(JumpMoves):
    model: GuidedTrainOrder

    @property
    def evaluations_per_try(self) -> int:
        return self.model.length if self.model.single_track else 1

    def attempt(self, rng: CounterRng, member: Member, partner: Array | None, cooling: Cooling) -> Attempt:
        candidate, moved = move_block(self.model.times, rng, member.current, cooling.temperature)
        return Attempt(moved, Member(candidate))

    def round(self, rngs: CounterRng, chains: WideChain, partners: Array | None, cooling: Cooling) -> WideChain:
        return (JumpMoves if self.model.single_track else WideMoves).round(self, rngs, chains, partners, cooling)
