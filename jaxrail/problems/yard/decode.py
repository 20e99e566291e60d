"""An ant's walk over arrivals, roll-ins, roll-outs and departures, each as early as it can be.

Looking ahead takes the place of back-tracking. Every event has a due time, and all of those can be kept together;
an event is allowed only if the pending ones can still happen when they are due.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import static
from jaxrail.core.ranking import FAILED
from jaxrail.encodings.trails import Offers, TrailModel
from jaxrail.problems.ticks import NEVER
from jaxrail.problems.yard.bowl import Bowl
from jaxrail.xla.calls import unfused
from jaxrail.xla.indexing import at, least, put, select, take
from jaxrail.xla.loops import put_if, repeat
from jaxrail.xla.platforms import by_platform

IN, OUT, FIXED = 0, 1, 2  # kinds of event; arrivals and departures are fixed


class Event(NamedTuple):
    """Events are numbered by kind, and within a kind by due time. A spare one that is never due ends each kind."""

    kind: Array
    release: Array
    deadline: Array
    due: Array
    lag: Array  # until the events that wait for it
    first_waiter: Array
    waiters: Array
    node: Array
    column: Array


class Outlook(NamedTuple):
    """What holds for the next event of one kind."""

    earliest: Array
    head: Array  # the pending event that is due first
    latest: Array  # for any other, which must leave the head its time
    furthest: Array  # an event due later than this one would fill the departure yard


class Ant(NamedTuple):
    now: Array  # int32[]
    horizon: Array  # int32[]: when the next event of any kind is due
    outlooks: Array  # int32[3, Outlook]
    counts: Array  # int32[3]: events done
    times: Array  # int32[events]; NEVER while pending
    missing: Array  # int32[events]: the events that each still waits for
    open: Array  # int32[5, most offers]: event, kind, earliest time, node and column of those that wait for none
    place: Array  # int32[events]: where each stands in `open`, or -1
    open_count: Array  # int32[]
    room: Array  # int32[events + reach]: free departure tracks when each pending roll-out is due
    rolled_out: Array  # int32[outbound + 1], in order
    failed: Array  # bool[]


class _Open(NamedTuple):
    """An ant's `missing`, `open`, `place` and `open_count`."""

    missing: Array
    rows: Array
    places: Array
    size: Array


class _Departures(NamedTuple):
    """An ant's `room`, `furthest` roll-out and `rolled_out`."""

    room: Array
    furthest: Array
    order: Array


class EventOrder(TrailModel):
    """A genome is an order of all events; node n is event `event_of[n]`."""

    event_of: Array  # int32[nodes]
    events: Array  # int32[events, Event]
    waiter: Array  # int32[waiters]: the events that wait for each, one after the other
    slots: Array  # int32[3, events, 3]: the earliest time, due time and deadline of the k-th event of a kind
    gaps: Array  # int32[3]
    closures: Array  # int32[2, a power of two]: starts and ends, padded with NEVER
    start: Ant
    bowl: Bowl
    first_out: int = static()
    reach: int = static()  # how many roll-outs one can overtake
    most_waiters: int = static()

    def _first_open(self, time: Array) -> Array:
        starts, ends = self.closures
        closure, half = jnp.int32(0), len(starts) // 2
        while half:
            closure, half = closure + half * (at(starts, closure + half) <= time), half // 2
        return jnp.maximum(time, at(ends, closure))

    def set_out(self) -> Ant:
        return self._look_ahead(self.start, self.start.outlooks)

    def offers(self, ant: Ant) -> Offers:
        events, kinds, ready, nodes, columns = ant.open
        outlook = Outlook(*(select(kinds, list(field)) for field in ant.outlooks.T))
        real, time = jnp.arange(self.most_offers) < ant.open_count, jnp.maximum(ready, outlook.earliest)
        is_head, overtakes = events == outlook.head, (time <= outlook.latest) & (events <= outlook.furthest)
        slack = jnp.where(real, jnp.where(is_head, time, NEVER), FAILED)
        return Offers(nodes, columns, real & (time <= ant.horizon) & (is_head | overtakes), slack)

    def _look_ahead(self, ant: Ant, outlooks: Array) -> Ant:
        rows, horizon = [], jnp.int32(NEVER)
        for kind in (IN, OUT, FIXED):
            earliest, head, _, furthest = outlooks[kind]
            opens, slot_due, _ = at(self.slots[kind], ant.counts[kind])
            earliest, due = jnp.maximum(jnp.maximum(earliest, ant.now), opens), Event(*at(self.events, head)).due
            earliest = earliest if kind == FIXED else self._first_open(earliest)
            rows.append(jnp.stack([earliest, head, due - self.gaps[kind], furthest]))
            horizon = jnp.minimum(horizon, jnp.minimum(due, slot_due))
        return ant._replace(outlooks=jnp.stack(rows), horizon=horizon)

    def _take_room(self, room: Array, head: Array, event: Array) -> tuple[Array, Array]:
        """An early roll-out holds a track while those due before it come. Also gives the first left without one."""
        events, near = head + jnp.arange(self.reach), lax.dynamic_slice_in_dim(room, head, self.reach)
        near = jnp.where(events == event, NEVER, near - (events < event))
        return near, least(jnp.where(near <= 0, events, events[-1]))

    def _offer(self, number: Array, built: Array) -> Array:
        """An event's column of `Ant.open`."""
        event = Event(*at(self.events, number))
        ready = jnp.maximum(event.release, built * (event.kind == OUT))
        return jnp.stack([number, event.kind, ready, event.node, event.column])

    def _release(self, offers: _Open, event: Event, built: Array) -> _Open:
        """Those that waited for this event alone go on offer, in their order."""

        def release(order: Array, active: Array, offers: _Open) -> _Open:
            waiter = at(self.waiter, event.first_waiter + order)
            missing = put(offers.missing, waiter, at(offers.missing, waiter) - active)
            opens = active & (at(missing, waiter) == 0)
            rows = put(offers.rows, offers.size, self._offer(waiter, built), 1)
            return _Open(missing, rows, put_if(opens, offers.places, waiter, offers.size), offers.size + opens)

        def release_at_once(offers: _Open) -> _Open:
            order = jnp.arange(self.most_waiters)
            waiters = jnp.where(
                order < event.waiters,
                take(self.waiter, jnp.minimum(event.first_waiter + order, len(self.waiter) - 1)),
                -1,
            )
            opens = (waiters >= 0) & (take(offers.missing, jnp.maximum(waiters, 0)) == 1)
            places = jnp.where(opens, offers.size + jnp.sum(opens & (order < order[:, None]), axis=1), -1)
            is_waiter = jnp.arange(len(self.events))[:, None] == waiters
            new_place = jnp.where(is_waiter, places, -1).max(axis=1)
            newcomer = jnp.where(jnp.arange(self.most_offers)[:, None] == places, waiters, -1).max(axis=1)
            rows = jax.vmap(self._offer, (0, None), 1)(jnp.maximum(newcomer, 0), built)
            return _Open(
                missing=offers.missing - is_waiter.any(axis=1),
                rows=jnp.where(newcomer >= 0, rows, offers.rows),
                places=jnp.where(new_place >= 0, new_place, offers.places),
                size=offers.size + opens.sum(),
            )

        one_by_one = functools.partial(repeat, event.waiters, release, most=self.most_waiters)
        return by_platform(offers, cpu=one_by_one, default=release_at_once)

    def _first_pending(self, times: Array, head: Array) -> Array:
        events = jnp.arange(len(times))
        return by_platform(
            cpu=lambda: lax.while_loop(lambda head: at(times, head) < NEVER, lambda head: head + 1, head),
            default=lambda: jnp.where((times == NEVER) & (events >= head), events, len(times)).min(),
        )

    def visit(self, ant: Ant, node: Array) -> Ant:
        number = at(self.event_of, node)
        event, place = Event(*at(self.events, number)), at(ant.place, number)
        outlook, done = Outlook(*at(ant.outlooks, event.kind)), at(ant.counts, event.kind)
        time, last = unfused(
            lambda open, place, count, earliest: (jnp.maximum(at(open[2], place), earliest), at(open, count - 1, 1)),
            *(ant.open, place, ant.open_count, outlook.earliest),
        )
        deadline = jnp.minimum(event.deadline, at(at(self.slots, event.kind), done)[2])
        failed = ant.failed | (place < 0) | (time > deadline)

        built = unfused(EventOrder._first_open, self, time + event.lag)

        # The last offer takes the place of this one; then the events that waited for it alone go on offer.
        places = put(put(ant.place, last[0], place), number, -1)
        offers = self._release(
            _Open(ant.missing, put(ant.open, place, last, 1), places, ant.open_count - 1), event, built
        )
        failed |= offers.size >= self.most_offers

        def roll_out(_: Array, active: Array, yard: _Departures) -> _Departures:
            near, furthest = unfused(EventOrder._take_room, self, yard.room, outlook.head, number)
            start = jnp.where(active, outlook.head, len(self.events))
            room = lax.dynamic_update_slice_in_dim(yard.room, near, start, 0)
            return _Departures(
                room, jnp.where(active, furthest, yard.furthest), put_if(active, yard.order, done, number)
            )

        yard = repeat(event.kind == OUT, roll_out, _Departures(ant.room, outlook.furthest, ant.rolled_out), most=1)
        times = put(ant.times, number, jnp.minimum(time, NEVER - 1))
        head = self._first_pending(times, outlook.head)
        outlooks = put(
            ant.outlooks, event.kind, jnp.stack([time + at(self.gaps, event.kind), head, head, yard.furthest])
        )
        ant = ant._replace(
            now=time,
            outlooks=outlooks,
            counts=put(ant.counts, event.kind, done + 1),
            times=times,
            missing=offers.missing,
            open=offers.rows,
            place=offers.places,
            open_count=offers.size,
            room=yard.room,
            rolled_out=yard.order,
            failed=failed,
        )
        return self._look_ahead(ant, outlooks)

    def allocate(self, ant: Ant) -> tuple[Array, Array]:
        """The cost, and the bowl track of each of `ant.rolled_out`."""
        events = ant.rolled_out[:-1]
        cost, tracks = self.bowl.allocate(ant.times, events - self.first_out, take(ant.times, events))
        return jnp.where(ant.failed, FAILED, cost), tracks

    def planned(self, ant: Ant) -> tuple[Array, Array]:
        """Each event's time, and the bowl track of each of `ant.rolled_out`."""
        return ant.times, self.allocate(ant)[1]

    def finish(self, ant: Ant) -> Array:
        return self.allocate(ant)[0]
