"""Measures a user's plain flow shop, written in four ways, against our own decoder."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

import jaxrail
from experiments.common import Bench, part
from experiments.timing import seconds_of


def _inner_scan(leaves: Array, travel: Array) -> Array:
    def segment(time: Array, row: Any) -> tuple[Array, Array]:
        time = jnp.maximum(time + row[0], row[1])
        return time, time

    return lax.scan(segment, leaves[0], (travel, jnp.append(leaves[1:], 0)))[1]


def _python_loop(leaves: Array, travel: Array) -> Array:
    times = [leaves[0]]
    for minutes, ahead in zip(travel, [*leaves[1:], 0]):
        times.append(jnp.maximum(times[-1] + minutes, ahead))
    return jnp.stack(times[1:])


def _updates(leaves: Array, travel: Array) -> Array:
    def segment(number: Array, own: Array) -> Array:
        return own.at[number + 1].set(jnp.maximum(own[number] + travel[number], own[number + 2]))

    return lax.fori_loop(0, len(travel), segment, jnp.concatenate([leaves[:1], leaves, jnp.zeros(1, int)]))[1:-1]


def _running_maximum(leaves: Array, travel: Array) -> Array:
    totals = jnp.cumsum(travel)
    return totals + jnp.maximum(lax.cummax(jnp.append(leaves[1:], 0) - totals), leaves[0])


_WAYS = {"scan": _inner_scan, "Python loop": _python_loop, "fori_loop": _updates, "cummax": _running_maximum}


def _makespan(follow: Callable[[Array, Array], Array], order: Array, times: Array) -> Array:
    empty = jnp.zeros(times.shape[1], int)
    return lax.scan(lambda leaves, train: (follow(leaves, times[train]), None), empty, order)[0][-1]


@part(["segments by"], ["times as long"], centre=statistics.median)
def flow_shop(bench: Bench) -> None:
    ours: Any = jaxrail.load(bench.scale("ta081", "ta001"))
    orders = ours.sample(jax.random.key(0), bench.scale(65_536, 16))

    def decode(problem: jaxrail.Problem) -> Array:
        return jaxrail.evaluate(problem, orders).block_until_ready()

    for name, follow in _WAYS.items():
        own = jaxrail.permutation_problem(partial(_makespan, follow), ours.dimension, ours.model.times)
        if (decode(own) != decode(ours)).any():
            raise RuntimeError(f"the flow shop by {name} gives other costs")
        for run in bench.due({"segments by": name}):
            bench.add(run | {"times as long": seconds_of(partial(decode, own)) / seconds_of(partial(decode, ours))})


PARTS = {"flow-shop": flow_shop}
