"""Changes a dispatch genome around a wait in its schedule."""

import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.problems.dispatch.line import Line
from jaxrail.problems.dispatch.model import Priorities
from jaxrail.problems.dispatch.traffic import AVOID, FLAG_BITS, STAY, Traffic, waits_of
from jaxrail.xla.indexing import at, first_least

_MOVES = {"give way": 35, "redraw": 20, "reset": 20, "avoid": 15, "stay": 10}
_REACH = 4  # typical sections


def _random_wait(line: Line, rng: CounterRng, traffic: Traffic, span: Array) -> Array:
    """Returns a leg that its train reaches within this span of time; if possible, one before which it waits."""
    legs = jnp.arange(len(line.legs))
    arrivals = line.planned + traffic.delays[:-1]
    is_inside = (arrivals >= span[0]) & (arrivals < span[1]) & (line.sections >= 0)
    preference = jnp.where(is_inside, jnp.where(waits_of(line, traffic) > 0, 2, 1), 0)
    scores = (preference << 10) + (rng.bits(legs) >> 22).astype(jnp.int32)
    # A maximum takes one pass and `argmax` two, so the leg goes into the score wherever it fits.
    return jnp.max(scores * len(legs) + legs) % len(legs) if len(legs) < 2**19 else jnp.argmax(scores)


def _leg_before(line: Line, traffic: Traffic, leg: Array) -> Array:
    """Returns the leg of the train that entered this leg's section just before."""
    section = jnp.maximum(line.leg(leg).section, 0)
    enters = at(traffic.enters, section)
    first_leg = line.places * jnp.argmax(jnp.where(enters < at(enters, leg // line.places), enters, -1))
    return first_leg + jnp.abs(section - line.leg(first_leg).section)


def change_a_wait(model: Priorities, rng: CounterRng, genome: Array, traffic: Traffic, span: Array) -> Array:
    """Changes the genes around one wait: those of its train, or those of the train that it waits for."""
    line = model.line
    genes = genome.ravel()
    legs = jnp.arange(genome.size)
    move = rng.one_of(0, _MOVES)
    wait = _random_wait(line, rng.fold_in(0), traffic, span)
    # The conflict may lie a few sections beyond the place of the wait.
    own = jnp.minimum(wait + (rng.uniform(1) ** 3 * 5).astype(jnp.int32), (wait // line.places + 1) * line.places - 1)
    rival = _leg_before(line, traffic, own)
    near = jnp.where(rng.below(3, 2), own, rival) + rng.below(4, 3) - 1

    # To give way, the rival's key must come after that of the waiting train, whose own offset is dropped.
    ready, rival_ready = (line.leg(a).planned + at(traffic.delays, b) for a, b in ((own, wait), (rival, rival)))
    offset = jnp.maximum(ready - rival_ready, 0) + 1 + rng.below(2, model.typical_run)
    offset = jnp.minimum(offset, 8 * model.typical_run) << FLAG_BITS
    flags = genes & (AVOID | STAY)
    genes = jnp.where(move["give way"] & (legs == own), jnp.minimum(genes, flags), genes)
    genes = jnp.where(move["give way"] & (legs == rival), offset + flags, genes)
    genes = jnp.where(move["redraw"] & (legs == near), model.random_gene(rng, jnp.int32(5)) + flags, genes)
    genes = jnp.where(move["reset"] & (jnp.abs(legs - near) <= rng.below(6, 4)), 0, genes)
    genes = jnp.where(move["avoid"] & (legs == wait), genes ^ AVOID, genes)
    return jnp.where(move["stay"] & (legs == own), genes ^ STAY, genes).reshape(genome.shape)


def inherit(
    model: Priorities, rng: CounterRng, genome: Array, partner: Array, arrivals: Array, is_open: Array
) -> Array:
    """Returns the partner's genes for a stretch of time, around an open gene in which they differ."""
    differs = is_open & (genome != partner)
    centre = first_least(jnp.where(differs.ravel(), -rng.uniform(jnp.arange(genome.size)), 0))[0]
    reach = (rng.uniform(-1) * _REACH * model.typical_run).astype(jnp.int32)
    return jnp.where(differs & (jnp.abs(arrivals - at(arrivals.ravel(), centre)) <= reach), partner, genome)
