"""Holds one train's way through its graph, as the visits that it pays to resources."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.network.lns.graphs import Graphs, Train


class Route(NamedTuple):
    """All that follows from the choice of nodes. All trains together have one more axis in front."""

    used: Array  # bool[width]
    run: Array  # int32[width]: the least time from node 0 to this one
    least_wait: Array  # int32[width]: what the train has waited by then, even alone
    begun: Array  # int32[width]: visits, with those that begin here
    resource: Array  # int32[visits]: padded with the spare one
    first: Array  # int32[visits]: the node at whose start it begins
    end: Array  # int32[visits]: the node at whose start it ends
    clearing: Array  # int32[visits]
    latest: Array  # int32[visits]: to begin it, for the train to keep all its deadlines

    @property
    def visits(self) -> Array:
        return self.begun[..., -1]


class _Holding(NamedTuple):
    """At the last used node."""

    resources: Array  # int32[usages]
    clearing: Array  # int32[usages]
    visit: Array  # int32[usages]
    begun: Array  # int32[]


class _Changes(NamedTuple):
    """At one node. The spare visit stands where nothing begins or ends."""

    begins: Array  # int32[usages]
    ends: Array  # int32[usages]
    clearing: Array  # int32[usages]: of those that end
    begun: Array  # int32[]


def _changes(graphs: Graphs, train: Train, used: Array) -> _Changes:
    spare = graphs.visits - 1
    usages = train.resources.shape[1]
    earlier = jnp.tri(usages, k=-1, dtype=bool)

    def enter(held: _Holding, node: tuple[Array, Array, Array]) -> tuple[_Holding, _Changes]:
        is_used, resources, clearing = node
        resources = jnp.where(is_used, resources, held.resources)
        clearing = jnp.where(is_used, clearing, held.clearing)
        same = resources[:, None] == held.resources
        is_new = ~same.any(axis=1) & (resources != graphs.spare_resource)
        begins = jnp.where(is_new, held.begun + (is_new & earlier).sum(axis=1), spare)
        visit = jnp.minimum(begins, jnp.where(same, held.visit, spare).min(axis=1))
        begun = held.begun + is_new.sum()
        ends = jnp.where(same.any(axis=0), spare, held.visit)
        return _Holding(resources, clearing, visit, begun), _Changes(begins, ends, held.clearing, begun)

    zeros = jnp.zeros(usages, jnp.int32)
    nothing = _Holding(zeros + graphs.spare_resource, zeros, zeros + spare, jnp.int32(0))
    return lax.scan(enter, nothing, (used, train.resources, train.clearing))[1]


def _add_up_to_far(total: Array, more: Array) -> tuple[Array, Array]:
    total = jnp.minimum(total + more, FAR)
    return total, total


def route_through(graphs: Graphs, train: Train, used: Array) -> Route:
    nodes = jnp.arange(len(used))
    used = used | (nodes == nodes[-1])
    duration = jnp.where(used, train.duration, 0)
    run = lax.scan(_add_up_to_far, jnp.int32(0), duration)[1] - duration
    least_wait = lax.cummax(jnp.where(used, jnp.maximum(train.release - run, 0), 0))
    slack = jnp.where(used & (train.deadline < FAR - 1), train.deadline - run, FAR)
    latest = run + lax.cummin(jnp.minimum(slack, FAR), reverse=True)

    changes = _changes(graphs, train, used)
    blank = jnp.zeros((graphs.visits, 3), jnp.int32)

    def by_visit(visits: Array, *fields: Array) -> Array:
        rows = jnp.stack(jnp.broadcast_arrays(*fields), axis=-1).reshape(visits.size, -1)
        return blank[:, : len(fields)].at[visits.ravel()].set(rows, mode="clip", wrap_negative_indices=False).T

    resource, first, latest = by_visit(changes.begins, train.resources, nodes[:, None], latest[:, None])
    end, clearing = by_visit(changes.ends, nodes[:, None], changes.clearing)
    real = jnp.arange(graphs.visits) < changes.begun[-1]
    resource = jnp.where(real, resource, graphs.spare_resource)
    latest = jnp.where(real, jnp.minimum(latest, FAR), 2 * FAR)
    first, end, clearing = (jnp.where(real, field, 0) for field in (first, end, clearing))
    return Route(used, run, least_wait, changes.begun, resource, first, end, clearing, latest)


def term_costs(terms: Array, seconds: Array) -> Array:
    """Returns what a start at `seconds` costs, as float32.

    `terms` has one row for each, of threshold, coefficient, increment.
    """
    total = jnp.float32(0)
    for threshold, coefficient, increment in terms:
        late = (seconds - threshold).astype(jnp.float32)
        total += jnp.where(late >= 0, coefficient * late + increment, 0)
    return total


def cost_of(graphs: Graphs, train: Train, used: Array, times: Array) -> Array:
    return jnp.sum(jnp.where(used, term_costs(train.terms, times >> graphs.tick_bits), 0))
