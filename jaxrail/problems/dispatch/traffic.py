"""Holds the state of the decoder: where each train is, and when it entered each section so far.

A train's *delay* is the sum of its waits so far.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch.line import Line
from jaxrail.xla.indexing import at, first_least

# A gene's low bits: never wait here; if blocked here, wait here. The rest is an offset.
AVOID = 1
STAY = 2
FLAG_BITS = 2
HOLD = 2**30  # added to a gene: the train waits for its offset, though its way may be free


class Traffic(NamedTuple):
    keys: Array  # int32[columns]: ready time plus offset; FAR or more once a train has arrived
    positions: Array  # int32[columns]: sections committed
    delays: Array  # int32[legs + 1]: on reaching each place
    enters: Array  # int32[sections, columns]; FAR until committed
    train: Array  # int32[]: the next to move
    key: Array  # int32[]: its key


def _offset(gene: Array) -> Array:
    return jnp.where(gene >= HOLD, gene - HOLD, gene) >> FLAG_BITS


def hold_of(genes: Array, number: Array) -> Array:
    return (jnp.maximum(at(genes, number), HOLD) - HOLD) >> FLAG_BITS


def key_of(line: Line, genes: Array, number: Array, delay: Array) -> Array:
    """Returns the key of a train that reaches this leg with this delay."""
    leg = line.leg(number)
    return jnp.where(leg.section < 0, FAR, leg.planned + delay + _offset(at(genes, number)))


def with_keys(line: Line, traffic: Traffic, genome: Array) -> Traffic:
    numbers = jnp.arange(line.trains) * line.places + traffic.positions[: line.trains]
    keys = line.planned[numbers] + traffic.delays[numbers] + _offset(genome.ravel()[numbers])
    keys = jnp.pad(
        jnp.where(line.sections[numbers] < 0, FAR, keys), (0, line.columns - line.trains), constant_values=FAR
    )
    train, key = first_least(keys)
    return traffic._replace(keys=keys, train=train, key=key)


def initial_traffic(line: Line, genome: Array) -> Traffic:
    each = jnp.zeros(line.columns, jnp.int32)
    delays = jnp.zeros(len(line.legs) + 1, jnp.int32)
    enters = jnp.full(line.runs.shape, FAR, jnp.int32)
    return with_keys(line, Traffic(each, each, delays, enters, each[0], each[0]), genome)


def waits_of(line: Line, traffic: Traffic) -> Array:
    """Returns int32[legs]: how long each train waits at each place that it has left."""
    return jnp.where(line.sections < 0, 0, jnp.maximum(traffic.delays[1:] - traffic.delays[:-1], 0))
