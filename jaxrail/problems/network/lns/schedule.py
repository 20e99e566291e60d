"""Holds a whole schedule so that a change touches only its own trains and resources.

Each resource has a queue of its visits in their order, and each visit knows the one before and the one after it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.kernels import kernel
from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.network.lns.graphs import Graphs, Train
from jaxrail.problems.network.lns.routes import Route, cost_of, route_through
from jaxrail.xla.indexing import at, first_least, put, take
from jaxrail.xla.loops import apply_if


class TrainTimes(NamedTuple):
    """Of one train; all together have one more axis in front. What is no visit enters never, and is free at once."""

    starts: Array  # int32[width]: -1 at a node that is not used
    enter: Array  # int32[visits]
    leave: Array  # int32[visits]
    free: Array  # int32[visits]: when the next train may enter
    cost: Array  # float32[]


class Links(NamedTuple):
    queues: Array  # int32[resources, slots]: padded with `no_visit`
    before: Array  # int32[trains, visits]
    after: Array  # int32[trains, visits]


class Touched(NamedTuple):
    """The rows that a move has written."""

    trains: Array  # bool[trains]
    resources: Array  # bool[resources]


class Schedule(NamedTuple):
    routes: Route
    timings: TrainTimes
    links: Links


class Draft(NamedTuple):
    schedule: Schedule
    touched: Touched


def row(tables: Any, train: Array) -> Any:
    return jax.tree.map(lambda table: at(table, train), tables)


def with_row(tables: Any, train: Array, values: Any) -> Any:
    return jax.tree.map(lambda table, value: put(table, train, value), tables, values)


def of_visits(table: Array, visits: Array) -> Array:
    return take(table.ravel(), visits)


def timing_of(graphs: Graphs, train: Train, route: Route, times: Array) -> TrainTimes:
    real = jnp.arange(graphs.visits) < route.visits
    leave = take(times, route.end)
    return TrainTimes(
        starts=jnp.where(route.used & (jnp.arange(len(times)) < train.nodes), times, -1),
        enter=jnp.where(real, take(times, route.first), NEVER),
        leave=jnp.where(real, leave, -1),
        free=jnp.where(real, jnp.minimum(leave + route.clearing, FAR), 0),
        cost=cost_of(graphs, train, route.used, times),
    )


@kernel
def read_train(graphs: Graphs, train: Train, starts: Array) -> tuple[Route, TrainTimes]:
    route = route_through(graphs, train, starts >= 0)
    return route, timing_of(graphs, train, route, jnp.where(starts >= 0, starts, FAR))


def from_starts(graphs: Graphs, starts: Array) -> Schedule:
    routes, timings = jax.vmap(read_train, (None, 0, 0))(graphs, graphs.trains, starts)
    resource = routes.resource.ravel()
    visit = jnp.arange(routes.resource.size)
    resource, _, visit = lax.sort((resource, timings.enter.ravel(), visit), num_keys=3)
    visit = jnp.where(resource == graphs.spare_resource, graphs.no_visit, visit)

    bounds = jnp.searchsorted(resource, jnp.arange(graphs.resources + 1), method="scan_unrolled")
    places = bounds[:-1, None] + jnp.arange(graphs.slots)
    queues = jnp.where(places < bounds[1:, None], visit[places], graphs.no_visit)

    def neighbours(side: int) -> Array:
        other = jnp.where(jnp.roll(resource, side) == resource, jnp.roll(visit, side), graphs.no_visit)
        return jnp.full(len(visit), graphs.no_visit, jnp.int32).at[visit].set(other).reshape(routes.resource.shape)

    return Schedule(routes, timings, Links(queues, neighbours(1), neighbours(-1)))


def entered_by(graphs: Graphs, queues: Array, enter: Array, resource: Array, time: Array) -> Array:
    """Returns how many visits have entered a resource by then: a binary search."""
    count = jnp.zeros(jnp.broadcast_shapes(resource.shape, time.shape), jnp.int32)
    for bit in reversed(range(graphs.slots.bit_length() - 1)):
        visit = take(queues.ravel(), resource * graphs.slots + count + (1 << bit) - 1)
        has_entered = of_visits(enter, visit) <= time
        count = count + (has_entered << bit)
    return count


class _Splice(NamedTuple):
    resource: Array  # int32[]
    queue: Array  # int32[slots]: as it becomes
    before: Array  # int32[]
    after: Array  # int32[]


class _Linking(NamedTuple):
    links: Links
    touched: Touched


def _joined(graphs: Graphs, state: _Linking, first: Array, second: Array) -> _Linking:
    def point(table: Array, visit: Array, other: Array) -> Array:
        place = graphs.train_of(visit), visit & (graphs.visits - 1)
        return lax.dynamic_update_slice(table, other[None, None], place, allow_negative_indices=False)

    (queues, before, after), (trains, resources) = state
    trains = put(put(trains, graphs.train_of(first), True), graphs.train_of(second), True)
    links = Links(queues, point(before, second, first), point(after, first, second))
    return _Linking(links, Touched(trains, resources))


def _spliced(state: _Linking, splice: _Splice) -> _Linking:
    links = state.links._replace(queues=put(state.links.queues, splice.resource, splice.queue))
    return _Linking(links, state.touched._replace(resources=put(state.touched.resources, splice.resource, True)))


def _taking_out(graphs: Graphs, queues: Array, resource: Array, visit: Array) -> _Splice:
    queue = at(queues, resource)
    slots = jnp.arange(graphs.slots)
    place = first_least((queue != visit).astype(jnp.int32))[0]
    shorter = jnp.where(slots < place, queue, jnp.append(queue[1:], graphs.no_visit))
    return _Splice(resource, shorter, at(queue, (place - 1) & (graphs.slots - 1)), at(queue, place + 1))


def _putting_in(graphs: Graphs, queues: Array, enter: Array, resource: Array, visit: Array) -> _Splice:
    queue = at(queues, resource)
    slots = jnp.arange(graphs.slots)
    place = entered_by(graphs, queues, enter, resource, jnp.minimum(of_visits(enter, visit), FAR))
    longer = jnp.where(slots < place, queue, jnp.where(slots == place, visit, jnp.append(visit, queue[:-1])))
    return _Splice(resource, longer, at(queue, (place - 1) & (graphs.slots - 1)), at(queue, place))


def _remove(graphs: Graphs, draft: Draft, train: Array, absent: tuple[Route, TrainTimes]) -> Draft:
    (routes, timings, links), touched = draft
    route = row(routes, train)

    def unlink(number: Array, state: _Linking) -> _Linking:
        resource = at(route.resource, number)
        visit = train * graphs.visits + number
        splice = _taking_out(graphs, state.links.queues, resource, visit)
        return _joined(graphs, _spliced(state, splice), splice.before, splice.after)

    links, touched = lax.fori_loop(0, route.visits, unlink, _Linking(links, touched))
    routes, timings = with_row((routes, timings), train, absent)
    return Draft(Schedule(routes, timings, links), touched._replace(trains=put(touched.trains, train, True)))


class _Removing(NamedTuple):
    draft: Draft
    stays: Array  # int32[trains]: 0 for those that are still to go


def draft_of(graphs: Graphs, schedule: Schedule) -> Draft:
    return Draft(schedule, Touched(jnp.zeros(graphs.spare_train + 1, bool), jnp.zeros(graphs.resources, bool)))


def without(graphs: Graphs, draft: Draft, trains: Array) -> Draft:
    """Takes these trains out of every queue. The others keep their times."""
    absent = row((draft.schedule.routes, draft.schedule.timings), jnp.int32(graphs.spare_train))

    def remove_next(state: _Removing) -> _Removing:
        train = first_least(state.stays)[0]
        return _Removing(_remove(graphs, state.draft, train, absent), put(state.stays, train, 1))

    start = _Removing(draft, (~trains).astype(jnp.int32))
    return lax.while_loop(lambda state: jnp.min(state.stays) == 0, remove_next, start).draft


def add(graphs: Graphs, draft: Draft, train: Array, route: Route, instants: Array) -> Draft:
    """Puts a train into each queue behind those that have entered by its node's instant. It has no times yet."""
    (routes, timings, links), touched = draft
    enter = jnp.where(jnp.arange(graphs.visits) < route.visits, take(instants, route.first), NEVER)
    timings = timings._replace(enter=put(timings.enter, train, enter))

    def link(number: Array, state: _Linking) -> _Linking:
        resource = at(route.resource, number)
        visit = train * graphs.visits + number
        splice = _putting_in(graphs, state.links.queues, timings.enter, resource, visit)
        return _joined(graphs, _joined(graphs, _spliced(state, splice), splice.before, visit), visit, splice.after)

    links, touched = lax.fori_loop(0, route.visits, link, _Linking(links, touched))
    schedule = Schedule(with_row(routes, train, route), timings, links)
    return Draft(schedule, touched._replace(trains=put(touched.trains, train, True)))


def _copy_rows(chosen: Array, source: Any, target: Any) -> Any:
    def copy(number: Array, target: Any) -> Any:
        return apply_if(at(chosen, number), lambda target: with_row(target, number, row(source, number)), target)

    return lax.fori_loop(0, len(chosen), copy, target)


def copy_touched(condition: Array, source: Schedule, target: Schedule, touched: Touched) -> Schedule:
    """Copies what a move has touched: from `source` if `condition`, and else from `target`.

    The two differ in the touched rows alone.
    """

    def by_train(schedule: Schedule) -> Any:
        return schedule.routes, schedule.timings, schedule.links.before, schedule.links.after

    routes, timings, before, after = _copy_rows(touched.trains & condition, by_train(source), by_train(target))
    queues = _copy_rows(touched.resources & condition, source.links.queues, target.links.queues)
    return Schedule(routes, timings, Links(queues, before, after))
