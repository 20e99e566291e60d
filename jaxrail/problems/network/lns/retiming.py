"""Turns the order on each resource into times, for only those trains that a change reaches."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.network.lns.graphs import Graphs
from jaxrail.problems.network.lns.schedule import Draft, Links, Route, TrainTimes, of_visits, row, timing_of, with_row
from jaxrail.xla.indexing import at, first_least, put, take

_MOST_PASSES = 32  # for each train; more would mean trains that wait for each other


class _Pass(NamedTuple):
    train: Array  # int32[]
    timing: TrainTimes
    is_late: Array  # bool[]: for a deadline
    followers: Array  # int32[visits]: the trains that the change reaches; else the spare one
    reached: Array  # int32[visits]: when
    visits: Array  # int32[]


class _Retiming(NamedTuple):
    timings: TrainTimes
    touched: Array  # bool[trains]
    due: Array  # int32[trains]: the first time at which each may be wrong
    passes: Array  # int32[]
    failed: Array  # bool[]


def _pass(graphs: Graphs, routes: Route, links: Links, timings: TrainTimes, train: Array, only_later: Array) -> _Pass:
    """Times one train again. A train has waited, by each node, the most that any visit so far asks of it."""
    graph = graphs.train(train)
    route, old, before, after = row((routes, timings, *links[1:]), train)
    real = jnp.arange(graphs.visits) < route.visits
    followers = graphs.train_of(after)
    asked = jnp.maximum(of_visits(timings.free, before) - take(route.run, route.first), 0)
    waited = lax.cummax(jnp.where(real & (graphs.train_of(before) != train), asked, 0))
    waited = jnp.where(route.begun > 0, take(waited, jnp.maximum(route.begun - 1, 0)), 0)
    times = jnp.minimum(route.run + jnp.maximum(waited, route.least_wait), FAR)
    times = jnp.maximum(times, jnp.where(only_later, old.starts, 0))
    timing = timing_of(graphs, graph, route, times)

    enters = of_visits(timings.enter, after)
    frees = ~only_later & (old.free == enters) & (timing.free < enters)
    reaches = real & (followers != train) & ((timing.free > enters) | frees)
    is_late = jnp.min(jnp.where(route.used, graph.deadline - times, 0)) < 0
    return _Pass(train, timing, is_late, jnp.where(reaches, followers, graphs.spare_train), enters, route.visits)


def _with_followers(due: Array, found: _Pass) -> Array:
    """Adds the trains that follow to those that are due. Each train that the pass has reached is due by then."""

    def lower(visit: Array, due: Array) -> Array:
        follower = at(found.followers, visit)
        return put(due, follower, jnp.minimum(at(due, follower), at(found.reached, visit)))

    return lax.fori_loop(0, found.visits, lower, due)


def retime(graphs: Graphs, draft: Draft, trains: Array, only_later: Array) -> tuple[Draft, Array]:
    """Starts these trains as early as the queues allow, and so all that they reach. Also says whether that failed.

    With `only_later` nothing moves up, which leaves the room of removed trains open.
    """
    (routes, timings, links), touched = draft
    spare = graphs.spare_train

    def one_pass(state: _Retiming) -> _Retiming:
        train = first_least(state.due)[0]
        found = _pass(graphs, routes, links, state.timings, train, only_later)
        due = _with_followers(put(state.due, train, NEVER), found)
        passes = state.passes + 1
        failed = state.failed | found.is_late | (passes > _MOST_PASSES * spare)
        timings = with_row(state.timings, train, found.timing)
        touched = put(state.touched, train, True)
        return _Retiming(timings, touched, put(due, spare, NEVER), passes, failed)

    def goes_on(state: _Retiming) -> Array:
        return ~state.failed & (jnp.min(state.due) < NEVER)

    due = put(jnp.where(trains, timings.enter[:, 0] % NEVER, NEVER), spare, NEVER)
    start = _Retiming(timings, touched.trains, due, jnp.int32(0), jnp.bool_(False))
    ended = lax.while_loop(goes_on, one_pass, start)
    return Draft(draft.schedule._replace(timings=ended.timings), touched._replace(trains=ended.touched)), ended.failed
