"""Finds who is in a train's way, and where it should wait."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch.line import Line
from jaxrail.problems.dispatch.traffic import AVOID, STAY
from jaxrail.xla.indexing import at, choose


class Wait(NamedTuple):
    cost: Array  # float32[]
    leg: Array  # int32[]
    delay: Array  # int32[]: on leaving


class Option(NamedTuple):
    """Waiting before a leg. Each field is int32[]."""

    leg: Array
    arrived: Array  # the delay on reaching it
    waited: Array  # how long the train waits there now
    delay: Array  # on leaving
    others: Array  # trains that wait there meanwhile


class Choice(NamedTuple):
    saved: Array  # float32[]: the cost of the waits that an earlier one would replace
    best: Wait
    goes_on: Array  # bool[]


def no_choice(here: Array, delay: Array, goes_on: Array) -> Choice:
    return Choice(jnp.float32(0), Wait(jnp.float32(jnp.inf), here, delay), goes_on)


def cleared(line: Line, enters: Array, train: Array, number: Array, delay: Array) -> Array:
    """Returns the delay after which the trains that are in the way on this leg, at this delay, have passed."""
    leg = line.leg(number)
    same_way = line.up == at(line.up, train)
    enter = at(enters, leg.section)
    run = at(line.runs, leg.section)
    time = leg.planned + delay
    level = enter + run - leg.run  # to leave the section together
    start = jnp.where(same_way, jnp.minimum(enter, level) - line.headway, enter - leg.run - line.margin)
    end = jnp.where(same_way, jnp.maximum(enter, level) + line.headway, enter + run + line.margin)
    blocks = (start < time) & (jnp.arange(line.columns) != train)
    return jnp.maximum(jnp.where(blocks, end - leg.planned, 0).max(), delay)


def others_waiting(line: Line, enters: Array, train: Array, number: Array, arrived: Array, delay: Array) -> Array:
    """Returns how many other trains wait before this leg while this one would, from one delay to the other."""
    leg = line.leg(number)
    below = at(enters, leg.place - 1)
    above = at(enters, leg.place)
    arrives = jnp.where(line.up, below + at(line.runs, leg.place - 1), above + at(line.runs, leg.place))
    departs = jnp.where(line.up, above, below)
    meets = (arrives < leg.planned + delay) & (departs > leg.planned + arrived)
    waits = (arrives < departs) & (departs < FAR) & (jnp.arange(line.columns) != train)
    return jnp.sum(waits & meets, dtype=jnp.int32)


def weigh(line: Line, genes: Array, here: Array, choice: Choice, option: Option) -> Choice:
    """Cautious where the capacity is 2 or more: all waits that meet this one count, together or not."""
    capacity = line.leg(option.leg).capacity
    is_origin = capacity == FAR
    is_allowed = ((option.others < capacity) & (at(genes, option.leg) & AVOID == 0)) | is_origin
    saved = choice.saved + line.wait_cost(option.leg, option.waited)
    wait = Wait(line.wait_cost(option.leg, option.delay - option.arrived) - saved, option.leg, option.delay)
    best = choose(is_allowed & (wait.cost < choice.best.cost), wait, choice.best)
    # Beyond the last wait, or at twice the best cost, looking further seldom pays.
    settles = (at(genes, here) & STAY > 0) | (option.waited > 0) | is_origin | (wait.cost > 2 * best.cost)
    return Choice(saved, best, ~(settles & (best.cost < jnp.inf)))
