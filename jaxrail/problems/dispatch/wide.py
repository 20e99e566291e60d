"""The wide search on dispatch: the window of `moves`, with each member's past decoded once in a generation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.encodings.wide import Attempt, Division, JumpMoves, Member, WideChain
from jaxrail.problems.dispatch.decode import Traffic
from jaxrail.problems.dispatch.moves import Decoded, Priorities, Window
from jaxrail.xla.calls import native, one_by_one, unfused
from jaxrail.xla.indexing import at, first_least

_INHERITS = 0.15  # share of the moves
_REACH = 4  # typical sections


class _Memo(NamedTuple):
    window: Window
    traffic: Traffic


def _open(shared: tuple[Priorities, Array, Array], genome: Array) -> WideChain:
    model, progress, weights = shared
    window = model.window(genome, progress, weights)
    current, traffic = model.decode_in(window, genome)
    return WideChain(Member(current, _Memo(window, traffic)), current)


def _close(model: Priorities, chain: WideChain) -> ChainState:
    current, memo = chain.member
    return ChainState(current, model.whole_best(memo.window, current.genome, chain.best))


class SweepMoves(JumpMoves):
    model: Priorities

    takes_partners = True

    def prepare(self, rng: CounterRng, leader: Candidate, cooling: Cooling) -> Division:
        """All members fade their costs as the leader does, or they could not be compared."""
        return Division(leader, memo=native(Priorities.weights, self.model, leader.genome, cooling.progress))

    def open(self, parts: Array, starts: Candidate, division: Division, cooling: Cooling) -> WideChain:
        return one_by_one(_open, (self.model, cooling.progress, division.memo), starts.genome)

    def _inherit(self, rng: CounterRng, member: Member, partner: Array) -> Array:
        """The partner's genes for a stretch of time, around one in which they differ."""
        genome, (window, traffic) = member.current.genome, member.memo
        arrivals = (self.model.line.legs[:, 3] + traffic.delays[:-1]).reshape(genome.shape)
        differs = (genome != partner) & ~window.is_past & (arrivals < window.end)
        centre = at(
            arrivals.ravel(),
            first_least(-(differs * rng.uniform(jnp.arange(genome.size)).reshape(genome.shape)).ravel())[0],
        )
        reach = (rng.uniform(-1) * _REACH * self.model.typical_run).astype(jnp.int32)
        return jnp.where(differs & (jnp.abs(arrivals - centre) <= reach), partner, genome)

    def attempt(self, rng: CounterRng, member: Member, partner: Array | None, cooling: Cooling) -> Attempt:
        current, (window, traffic) = member
        inherited = unfused(SweepMoves._inherit, self, rng.fold_in(-1), member, partner)
        inherits = (rng.uniform(3) < _INHERITS) & jnp.any(inherited != current.genome)
        genome = jnp.where(inherits, inherited, self.model.propose(rng, Decoded(current, traffic), window))
        accepted, (after, traffic) = self.model.try_in(window, rng, current, genome, cooling.temperature)
        return Attempt(accepted & (after.cost != current.cost), Member(after, _Memo(window, traffic)))

    def close(self, chains: WideChain, cooling: Cooling) -> ChainState:
        return one_by_one(_close, self.model, chains)
