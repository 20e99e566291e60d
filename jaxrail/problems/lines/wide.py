"""The wide search on lines. Members also take trains from each other, which merges gains that were found apart."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Cooling, accepts
from jaxrail.encodings.switched import USED
from jaxrail.encodings.wide import Attempt, JumpMoves, Member
from jaxrail.problems.lines.decode import LinePlan
from jaxrail.xla.calls import unfused

_INHERITS = 0.3  # share of the moves


class PlanMoves(JumpMoves):
    model: LinePlan

    takes_partners = True

    def _inherit(self, rng: CounterRng, genome: Array, partner: Array) -> Array:
        """Some of the partner's trains, each with the one that runs the other way."""
        differs = jnp.any(genome != partner, axis=1) & (genome[:, USED] + partner[:, USED] > 0)
        pair = jnp.minimum(jnp.arange(len(genome)), self.model.opposite)
        noise = jnp.where(differs, rng.uniform(pair), 1)
        taken = differs & (noise <= jnp.maximum(noise.min(), rng.uniform(-1) ** 2 * 0.6))
        return jnp.where(taken[:, None], partner, genome)

    def attempt(self, rng: CounterRng, member: Member, partner: Array | None, cooling: Cooling) -> Attempt:
        current = member.current
        inherited = unfused(PlanMoves._inherit, self, rng.fold_in(1), current.genome, partner)
        inherits = (rng.uniform(1) < _INHERITS) & jnp.any(inherited != current.genome)
        moved = self.model.propose(rng.fold_in(0), current.genome, cooling.progress)
        trial = self.model.settle(jnp.where(inherits, inherited, moved))
        accepted = accepts(trial.cost, current.cost, cooling.temperature, rng.exponential(0))
        return Attempt(accepted & (trial.cost != current.cost), Member(trial))
