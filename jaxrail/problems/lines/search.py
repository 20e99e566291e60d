"""Implements the local search on lines.

Under `wide`, chains also take trains from each other, which merges their gains.

A move changes a train's time or stops, adds or drops a train, or gives its path on shared track to a train of another
route. Early in a run, each move is mirrored on the route that runs the other way.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.core.ranking import succeeded
from jaxrail.encodings.local_search import Candidate, Context, SimpleState, accepts
from jaxrail.encodings.switched import CHOICE, FLAGS, USED, assemble
from jaxrail.problems.common.branching import MetropolisSearch, is_worth_a_step
from jaxrail.problems.lines.insertion import Timetable
from jaxrail.problems.lines.model import LinePlan
from jaxrail.xla.indexing import at, choose, put
from jaxrail.xla.loops import apply_if

_SYMMETRIC = 0.4  # share of the search
_WAYS_BACK = 2  # trains that one move may add for the balance
# Share of the moves at the end, where there is a partner. It rises from 0, or chains would agree on a plan too soon.
_INHERITS = 0.6


def _with_ways_back(model: LinePlan, rng: CounterRng, genome: Array) -> Array:
    """Adds trains for the balance, in half of the moves. In the others the decoder takes some out."""
    for step in range(_WAYS_BACK):
        train, helps = model.fleet.way_back(rng.fold_in(step), genome[:, USED] > 0)  # type: ignore[union-attr]
        new = assemble(jnp.int32(1), rng.below(1 + step, model.choices), at(model.flags, train))
        genome = put(genome, train, jnp.where(helps & (rng.below(0, 2) == 0), new, at(genome, train)))
    return genome


def propose(model: LinePlan, rng: CounterRng, genome: Array, progress: Array, has_partner: bool = False) -> Array:
    """Proposes a move.

    Good timetables are nearly symmetric, and symmetric ones are far fewer; so those are searched first.
    """
    moved = model.neighbour_among_partners(rng, genome) if has_partner else model.neighbour(rng, genome)
    symmetric = (progress < _SYMMETRIC) | (rng.below(10, 4) == 0)
    moved = model.mirror(moved, symmetric & jnp.any(moved != genome, axis=1))
    return _with_ways_back(model, rng.fold_in(3), moved) if model.fleet else moved


def _inherit(model: LinePlan, rng: CounterRng, genome: Array, partner: Array) -> Array:
    """Returns some of the partner's trains, each with the one that runs the other way."""
    differs = jnp.any(genome != partner, axis=1) & (genome[:, USED] + partner[:, USED] > 0)
    noise = jnp.where(differs, rng.uniform(jnp.minimum(jnp.arange(len(genome)), model.opposite)), 1)
    return choose(differs & (noise <= jnp.maximum(noise.min(), rng.uniform(-1) ** 2 * 0.6)), partner, genome)


class _Placed(NamedTuple):
    genome: Array
    timetable: Timetable  # what that genome decodes to


def _placed(model: LinePlan, genome: Array) -> _Placed:
    """Places a genome's trains.

    A train that does not run is switched off, or it would turn up whenever another one moves.
    """
    timetable, runs = model.insert(genome)
    gates = jnp.where(runs, timetable.departs[: -1 : model.railway.most_stops], genome[:, CHOICE])
    placed = _Placed(assemble(runs, gates, genome[:, FLAGS:]), timetable)
    if not model.fleet:
        return placed

    def place_again(placed: _Placed) -> _Placed:
        return _Placed(placed.genome, model.insert(placed.genome)[0])

    # A fleet takes out trains that did fit. Those that waited for them no longer do, so the timetable may change.
    has_lost_trains = jnp.any((genome[:, USED] > 0) & ~runs)
    return apply_if(has_lost_trains, place_again, placed)


class PlanSearch(MetropolisSearch):
    model: LinePlan

    takes_partners = True

    def attempt(self, rng: CounterRng, state: SimpleState, context: Context) -> tuple[Array, SimpleState]:
        model = self.model if context.weights is None else self.model.replace(train_cost=context.weights[0])
        current = state.current
        cooling = context.cooling
        # A timetable that is held to today's train minutes stays as far from symmetric as that is.
        progress = jnp.where(model.has_holds, 1, cooling.progress)
        genome = propose(model, rng.fold_in(0), current.genome, progress, has_partner=context.partner is not None)
        if context.partner is not None:
            inherited = _inherit(model, rng.fold_in(1), current.genome, context.partner)
            inherits = (rng.uniform(1) < _INHERITS * cooling.progress) & jnp.any(inherited != current.genome)
            genome = jnp.where(inherits, inherited, genome)
        genome, timetable = _placed(model, genome)
        trial = Candidate(genome, model.timetable_cost(timetable))
        accepted = accepts(trial.cost, current.cost, cooling.temperature, rng.exponential(0))
        accepted &= is_worth_a_step(self, trial.cost, current.cost)
        if timetable.shortfall is not None:
            is_nearer = timetable.shortfall <= model.insert(current.genome)[0].shortfall  # type: ignore[operator]
            accepted = jnp.where(succeeded(current.cost), accepted, is_nearer)
        return accepted, SimpleState(choose(accepted, trial, current))
