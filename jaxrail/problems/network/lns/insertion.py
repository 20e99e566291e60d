"""Finds a way for one train among the others: a shortest path over safe intervals, which may push others later.

The search is that of Phillips and Likhachev, "SIPP: Safe interval path planning for dynamic environments" (2011),
with two clocks. Its *time* is the train's own, and may run past the end of a gap, which pushes the next train. Its
*instant* is a point in the schedule as it is, which must lie in each gap that it takes and never runs back. So
the instants order the new events among the old ones, and no trains can come to wait for each other.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import CounterRng
from jaxrail.problems.common.ticks import FAR, NEVER
from jaxrail.problems.network.lns.graphs import Graphs, Train
from jaxrail.problems.network.lns.routes import term_costs
from jaxrail.problems.network.lns.schedule import Schedule, entered_by, of_visits, row, with_row
from jaxrail.xla.indexing import at, choose, put, take

LABELS = 16  # gaps of each operation: those from its earliest start on, and the one after all other trains
_LOOKS = 3 * LABELS  # for so many gaps that several resources share


class Options(NamedTuple):
    """How one insertion weighs its choices."""

    push: Array  # int32[]: the most ticks by which it may push another train
    own_rate: Array  # float32[]: what a tick of its own delay counts for
    push_rate: Array  # float32[]: the same for a push
    noise: Array  # float32[]: the most that chance adds for an operation
    penalties: Array  # float32[width]: for using each node
    holds: Array  # int32[width]: the time before which it may not start each


class _Gaps(NamedTuple):
    """Between the visits to an operation's resources. Each field is int32[LABELS]."""

    opens: Array  # the instant at which the trains before it have left
    closes: Array  # the instant at which the next one enters
    earliest: Array  # the time from which the train may enter
    until: Array  # the time by which it must leave, to push nobody
    limit: Array  # the same, to make nobody miss a deadline


class _Labels(NamedTuple):
    """The best way found into each gap of an operation. Each field is int32[LABELS]."""

    time: Array
    instant: Array
    pushing: Array  # ticks, on leaving the operation before
    penalty: Array  # the bits of a float32: terms and pushes so far
    rank: Array  # the bits of a float32: the penalty and the delay
    source: Array  # a node times LABELS, plus its gap


class Insertion(NamedTuple):
    found: Array  # bool[]
    used: Array  # bool[width]
    instants: Array  # int32[width]


_UNREACHED = 0x7F800000  # the bits of infinity; floats that are not negative sort as their bits do


def _bits(value: Array) -> Array:
    return lax.bitcast_convert_type(value, jnp.int32)


def _float(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float32)


def _gaps_at(
    graphs: Graphs, schedule: Schedule, resources: Array, clearing: Array, places: Array
) -> tuple[_Gaps, Array]:
    """Returns the gap before each place of a queue, and the visit at that place."""

    def around(queues: Array, rows: Array, places: Array) -> tuple[Array, Array]:
        return take(queues.ravel(), rows + ((places - 1) & (graphs.slots - 1))), take(queues.ravel(), rows + places)

    timings = schedule.timings
    before, after = around(schedule.links.queues, resources * graphs.slots, places)
    closes = of_visits(timings.enter, after)
    latest = of_visits(schedule.routes.latest, after)
    opens = of_visits(timings.leave, before)
    earliest = of_visits(timings.free, before)
    return _Gaps(opens, closes, earliest, closes - clearing, latest - clearing), after


def _gaps_of_one(graphs: Graphs, schedule: Schedule, resources: Array, clearing: Array, since: Array) -> Array:
    times = jnp.stack([since, FAR])
    gap = jnp.arange(LABELS)
    first, count = entered_by(graphs, schedule.links.queues, schedule.timings.enter, resources, times)
    places = jnp.where(gap == LABELS - 1, count, jnp.minimum(first + gap, count))
    return jnp.stack(_gaps_at(graphs, schedule, resources, clearing, places)[0])


def _shared_gap(
    graphs: Graphs, schedule: Schedule, resources: Array, clearing: Array, instant: Array
) -> tuple[Array, Array]:
    """Returns the gap that several resources share, and where to look for the next.

    It lies behind all trains that have entered by an instant.
    """
    places = entered_by(graphs, schedule.links.queues, schedule.timings.enter, resources, instant)
    each, after = _gaps_at(graphs, schedule, resources, clearing, places)
    gap = _Gaps(each.opens.max(), each.closes.min(), each.earliest.max(), each.until.min(), each.limit.min())
    cleared = jnp.where(each.closes == gap.closes, of_visits(schedule.timings.leave, after), -1).max()
    return jnp.stack(gap), jnp.maximum(jnp.maximum(cleared, gap.opens), gap.closes)


class _Listing(NamedTuple):
    gaps: Array  # int32[_Gaps, LABELS]
    filled: Array  # int32[]
    instant: Array  # int32[]
    looks: Array  # int32[]


def _gaps_of_several(graphs: Graphs, schedule: Schedule, resources: Array, clearing: Array, since: Array) -> Array:
    def look(listed: _Listing) -> _Listing:
        gap, instant = _shared_gap(graphs, schedule, resources, clearing, jnp.minimum(listed.instant, FAR))
        is_open = _Gaps(*gap).opens < _Gaps(*gap).closes
        gaps = put(listed.gaps, listed.filled, gap, axis=1)
        filled = listed.filled + is_open
        looks = listed.looks + 1
        # The last label is kept for the gap after all other trains.
        is_last = (instant < NEVER) & ((filled == LABELS - 1) | (looks == _LOOKS - 1))
        return _Listing(gaps, filled, jnp.where(is_last, FAR, instant), looks)

    closed = jnp.full((len(_Gaps._fields), LABELS), -1, jnp.int32)
    start = _Listing(closed, jnp.int32(0), since, jnp.int32(0))
    return lax.while_loop(lambda listed: listed.instant < NEVER, look, start).gaps


class _Leaving(NamedTuple):
    """The end of an operation, from each of its gaps."""

    ready: Array
    latest: Array
    instant: Array
    closes: Array
    until: Array
    pushing: Array
    penalty: Array


def _entering(options: Options, left: _Leaving, gaps: _Gaps, earliest: Array) -> _Labels:
    time = jnp.maximum(left.ready, gaps.earliest)
    instant = jnp.maximum(left.instant, gaps.opens)
    pushing = jnp.maximum(time - left.until, 0)
    # A push that goes on from the operation before is the same train's, and counts once.
    penalty = _float(left.penalty) + options.push_rate * jnp.maximum(pushing - left.pushing, 0)
    rank = _bits(penalty + options.own_rate * (time - earliest))
    fits = (time <= left.latest) & (instant < jnp.minimum(left.closes, gaps.closes))
    return _Labels(time, instant, pushing, _bits(penalty), jnp.where(fits, rank, _UNREACHED), jnp.zeros_like(time))


def _leaving(graph: Train, options: Options, gaps: _Gaps, labels: _Labels, arc: Array) -> _Leaving:
    """Returns when a train can leave, from the gaps and labels of an arc's tail.

    A gap that was not reached cannot be left in time.
    """
    tail, head = arc
    allowed = jnp.maximum(at(graph.release, head), at(options.holds, head))
    ready = jnp.maximum(labels.time + at(graph.duration, tail), allowed)
    latest = jnp.minimum(jnp.minimum(gaps.until + options.push, gaps.limit), at(graph.deadline, head))
    latest = jnp.where(labels.rank < _UNREACHED, latest, -1)
    return _Leaving(ready, latest, labels.instant, gaps.closes, gaps.until, labels.pushing, labels.penalty)


def _best_rows(ranks: Array) -> Array:
    """Finds `argmin` over the first axis as a quicker minimum: the row takes the place of a rank's last bits."""
    return (ranks & -LABELS | jnp.arange(LABELS)[:, None]).min(axis=0) & (LABELS - 1)


def _extended(
    graphs: Graphs, graph: Train, options: Options, gaps: Array, labels: _Labels, noise: Array, arc: Array
) -> _Labels:
    """Returns the labels of an arc's head, after trying the arc between every pair of gaps."""
    tail, head = arc
    leaving = _leaving(graph, options, _Gaps(*at(gaps, tail)), row(labels, tail), arc)
    head_gaps = _Gaps(*at(gaps, head))
    earliest = at(graph.earliest, head)
    known = row(labels, head)

    # Only the ranks are computed for all pairs of gaps. The other fields follow for the best way into each gap.
    all_pairs = _entering(options, _Leaving(*(field[:, None] for field in leaving)), head_gaps, earliest)
    sources = _best_rows(all_pairs.rank)
    best = _Leaving(*(take(field, sources) for field in leaving))
    found = _entering(options, best, head_gaps, earliest)

    costs = term_costs(at(graph.terms, head, axis=2), found.time >> graphs.tick_bits) + at(noise, head)
    found = found._replace(penalty=_bits(_float(found.penalty) + costs), source=tail * LABELS + sources)
    return choose(found.rank < known.rank, found, known)


class _Tracing(NamedTuple):
    label: Array  # int32[]: a node times LABELS, plus its gap
    instants: Array  # int32[width]: NEVER at a node that is not used


def best_way(graphs: Graphs, schedule: Schedule, rng: CounterRng, graph: Train, options: Options) -> Insertion:
    """Finds the best way for a train that is in no queue."""
    width = len(graph.release)

    def with_gaps_of(node: Array, gaps: Array) -> Array:
        since = jnp.maximum(at(graph.earliest, node) - options.push - 1, -1)
        find = _gaps_of_one if graph.resources.shape[1] == 1 else _gaps_of_several
        return put(gaps, node, find(graphs, schedule, at(graph.resources, node), at(graph.clearing, node), since))

    gaps = lax.fori_loop(0, graph.nodes, with_gaps_of, jnp.zeros((width, len(_Gaps._fields), LABELS), jnp.int32))
    noise = options.noise * rng.uniform(jnp.arange(width)) + options.penalties

    def extend(number: Array, labels: _Labels) -> _Labels:
        arc = at(graph.arc, number)
        extended = _extended(graphs, graph, options, gaps, labels, noise, arc)
        return with_row(labels, arc[1], extended)

    zeros = jnp.zeros((width, LABELS), jnp.int32)
    labels = _Labels(zeros, zeros - 1, zeros, zeros, put(zeros + _UNREACHED, 0, zeros[0]), zeros)
    labels = lax.fori_loop(0, graph.arcs, extend, labels)

    # The exit holds its resources for ever.
    last = jnp.maximum(graph.nodes - 1, 0)
    ends = row(labels, last)
    totals = _bits(_float(ends.penalty) + options.own_rate * (ends.time - at(graph.earliest, last)))
    totals = jnp.where((ends.rank < _UNREACHED) & (_Gaps(*at(gaps, last)).closes == NEVER), totals, _UNREACHED)
    best = (totals & -LABELS | jnp.arange(LABELS)).min()

    def back(_: Array, tracing: _Tracing) -> _Tracing:
        source = at(labels.source.ravel(), tracing.label)
        instant = at(labels.instant.ravel(), tracing.label)
        return _Tracing(source, put(tracing.instants, lax.div(tracing.label, jnp.int32(LABELS)), instant))

    start = _Tracing(last * LABELS + best % LABELS, jnp.full(width, NEVER, jnp.int32))
    instants = lax.fori_loop(0, last, back, start).instants
    found = best < _UNREACHED
    return Insertion(found, found & (instants < NEVER) & (jnp.arange(width) > 0), instants)
