"""The wide search on dispatch: the window of `moves`, with each member's past decoded once in a generation."""

from typing import NamedTuple

from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.encodings.wide import Attempt, JumpMoves, Member, WideChain
from jaxrail.problems.dispatch.decode import Traffic
from jaxrail.problems.dispatch.moves import Decoded, Priorities, Window
from jaxrail.xla.calls import one_by_one


class _Memo(NamedTuple):
    window: Window
    traffic: Traffic


def _open(shared: tuple[Priorities, Array], genome: Array) -> WideChain:
    model, progress = shared
    window = model.window(genome, progress)
    current, traffic = model.decode_in(window, genome)
    return WideChain(Member(current, _Memo(window, traffic)), current)


def _close(model: Priorities, chain: WideChain) -> ChainState:
    current, memo = chain.member
    return ChainState(current, model.whole_best(memo.window, current.genome, chain.best))


class SweepMoves(JumpMoves):
    model: Priorities

    def open(self, rngs: CounterRng, starts: Candidate, cooling: Cooling) -> WideChain:
        return one_by_one(_open, (self.model, cooling.progress), starts.genome)

    def attempt(self, rng: CounterRng, member: Member, partner: Array | None, cooling: Cooling) -> Attempt:
        current, (window, traffic) = member
        accepted, after = self.model.try_in(window, rng, Decoded(current, traffic), cooling.temperature)
        return Attempt(
            accepted & (after.candidate.cost != current.cost), Member(after.candidate, _Memo(window, after.traffic))
        )

    def close(self, chains: WideChain, cooling: Cooling) -> ChainState:
        return one_by_one(_close, self.model, chains)
