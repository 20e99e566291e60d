"""An ant walks over arrivals, roll-ins, roll-outs and departures, and makes each as early as it can be.

Looking ahead takes the place of back-tracking. Every event has a due time, and all of those can be kept together;
an event is allowed only if the pending ones can still happen when they are due.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng, for_members
from jaxrail.core.ranking import FAILED
from jaxrail.encodings import orders
from jaxrail.encodings.model import Model
from jaxrail.kernels import kernel
from jaxrail.problems.common.ticks import NEVER
from jaxrail.problems.yard.ants.bowl import Bowl
from jaxrail.xla.indexing import at, put, put_if, select, take
from jaxrail.xla.loops import apply_if

# Kinds of event; arrivals and departures are fixed
IN = 0
OUT = 1
FIXED = 2
_LAST_RESORT = 1e9  # above any exponential draw over a weight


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


class NextEvent(NamedTuple):
    """What holds for the next event of one kind."""

    earliest: Array
    head: Array  # the pending event that is due first
    latest: Array  # for any other, which must leave the head its time
    furthest: Array  # an event due later than this one would fill the departure yard


class _Departures(NamedTuple):
    room: Array  # int32[events + reach]: free departure tracks when each pending roll-out is due
    furthest: Array  # int32[]: a roll-out that is due later than this one would fill the departure yard
    order: Array  # int32[outbound + 1]: the roll-outs so far


class OpenEvents(NamedTuple):
    """The events that wait for no other."""

    rows: Array  # int32[5, most offers]: event, kind, earliest time, node and column of each
    size: Array  # int32[]
    places: Array  # int32[events]: each event's place among them, or -1
    missing: Array  # int32[events]: how many events each still waits for


class Pending(NamedTuple):
    """The events that are still to come, as a doubly linked list in the order of their numbers."""

    before: Array  # int32[events]
    after: Array  # int32[events]

    def without(self, event: Array) -> tuple["Pending", Array]:
        """Takes an event out, and returns also the one that follows it."""
        before = at(self.before, event)
        after = at(self.after, event)
        return Pending(put(self.before, after, before), put(self.after, before, after)), after


class Ant(NamedTuple):
    now: Array  # int32[]
    horizon: Array  # int32[]: when the next event of any kind is due
    next_events: Array  # int32[3, NextEvent]
    counts: Array  # int32[3]: events done
    times: Array  # int32[events]; NEVER while pending
    pending: Pending
    open: OpenEvents
    room: Array  # as in `_Departures`
    rolled_out: Array  # its `order`
    failed: Array  # bool[]


class Offers(NamedTuple):
    """The nodes that could come next. Each field is [most offers]."""

    nodes: Array
    columns: Array  # of their weights
    allowed: Array
    slack: Array  # if no offer is allowed, the one with the least slack is taken

    def winner(self, times: Array) -> Array:
        """Returns the allowed node with the least of these positive times.

        Its place is carried in the time's last bits.
        """
        places = jnp.arange(len(times))
        mask = (1 << (len(times) - 1).bit_length()) - 1
        times = jnp.where(self.allowed, times, _LAST_RESORT * (1 + self.slack.astype(jnp.float32)))
        return at(self.nodes, jnp.min((lax.bitcast_convert_type(times, jnp.int32) & ~mask) | places) & mask)


class EventOrder(Model):
    """A genome is a walk that visits every node once. Node n is the event `event_of[n]`.

    After each visit some nodes are on offer, and an ant takes one by its weight. The weights have a row for each node,
    and a last one for the start. A row has only `band` columns, which nodes that are never on offer together share.
    """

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
    most_offers: int = static()
    column: Array  # int32[nodes]
    band: int = static()

    cpu_chunk = 16  # its members gain nothing by being decoded together
    tries = 1

    def _first_open(self, time: Array) -> Array:
        starts, ends = self.closures
        closure = jnp.int32(0)
        half = len(starts) // 2
        while half:
            closure = jnp.where(at(starts, closure + half) <= time, closure + half, closure)
            half = half // 2
        return jnp.maximum(time, at(ends, closure))

    def first_ant(self) -> Ant:
        return self._look_ahead(self.start)

    def offers(self, ant: Ant) -> Offers:
        events, kinds, ready, nodes, columns = ant.open.rows
        next_event = NextEvent(*(select(kinds, list(field)) for field in ant.next_events.T))
        real = jnp.arange(self.most_offers) < ant.open.size
        time = jnp.maximum(ready, next_event.earliest)
        is_head = events == next_event.head
        overtakes = (time <= next_event.latest) & (events <= next_event.furthest)
        slack = jnp.where(real, jnp.where(is_head, time, NEVER), FAILED)
        return Offers(nodes, columns, real & (time <= ant.horizon) & (is_head | overtakes), slack)

    def _look_ahead(self, ant: Ant) -> Ant:
        """Sets the horizon, and for each kind of event its earliest and latest time."""
        rows = []
        horizon = jnp.int32(NEVER)
        for kind in (IN, OUT, FIXED):
            earliest, head, _, furthest = ant.next_events[kind]
            opens, slot_due, _ = at(self.slots[kind], ant.counts[kind])
            earliest = jnp.maximum(jnp.maximum(earliest, ant.now), opens)
            due = Event(*at(self.events, head)).due
            earliest = earliest if kind == FIXED else self._first_open(earliest)
            rows.append(jnp.stack([earliest, head, due - self.gaps[kind], furthest]))
            horizon = jnp.minimum(horizon, jnp.minimum(due, slot_due))
        return ant._replace(next_events=jnp.stack(rows), horizon=horizon)

    def _take_room(self, room: Array, head: Array, event: Array) -> tuple[Array, Array]:
        """Takes a track of the departure yard.

        An early roll-out holds a track while those due before it come. Also gives the first left without one.
        """
        events = head + jnp.arange(self.reach)
        near = lax.dynamic_slice_in_dim(room, head, self.reach)
        near = jnp.where(events == event, NEVER, near - (events < event))
        return near, jnp.min(jnp.where(near <= 0, events, events[-1]))

    def _offer(self, number: Array, built: Array) -> Array:
        """Returns an event's column of `OpenEvents.rows`."""
        event = Event(*at(self.events, number))
        ready = jnp.maximum(event.release, jnp.where(event.kind == OUT, built, 0))
        return jnp.stack([number, event.kind, ready, event.node, event.column])

    def _release(self, offers: OpenEvents, event: Event, built: Array) -> OpenEvents:
        """Puts on offer, in their order, the events that waited for this one alone."""

        def release(order: Array, offers: OpenEvents) -> OpenEvents:
            waiter = at(self.waiter, event.first_waiter + order)
            missing = put(offers.missing, waiter, at(offers.missing, waiter) - 1)
            opens = at(missing, waiter) == 0
            rows = put(offers.rows, offers.size, self._offer(waiter, built), 1)
            return OpenEvents(rows, offers.size + opens, put_if(opens, offers.places, waiter, offers.size), missing)

        return lax.fori_loop(0, event.waiters, release, offers)

    def _without_event(self, offers: OpenEvents, number: Array, earliest: Array) -> tuple[OpenEvents, Array, Array]:
        """Takes an event off offer.

        The last open event takes the place of this one. Also gives this one's time, and whether it was open.
        """
        place = at(offers.places, number)
        time = jnp.maximum(at(offers.rows[2], place), earliest)
        last = at(offers.rows, offers.size - 1, 1)
        places = put(put(offers.places, last[0], place), number, -1)
        rows = put(offers.rows, place, last, axis=1)
        return OpenEvents(rows, offers.size - 1, places, offers.missing), time, place >= 0

    def _departures_after(self, ant: Ant, number: Array, kind: Array) -> _Departures:
        """Returns the departures after an event. Only a roll-out changes them."""
        next_event = NextEvent(*at(ant.next_events, kind))

        def roll_out(yard: _Departures) -> _Departures:
            near, furthest = self._take_room(yard.room, next_event.head, number)
            room = lax.dynamic_update_slice_in_dim(yard.room, near, next_event.head, 0)
            return _Departures(room, furthest, put(yard.order, at(ant.counts, kind), number))

        return apply_if(kind == OUT, roll_out, _Departures(ant.room, next_event.furthest, ant.rolled_out))

    def visit(self, ant: Ant, node: Array) -> Ant:
        """Makes the node's event happen as early as it can.

        The ant fails if that is too late, or the event is not open.
        """
        number = at(self.event_of, node)
        event = Event(*at(self.events, number))
        next_event = NextEvent(*at(ant.next_events, event.kind))
        done = at(ant.counts, event.kind)
        offers, time, was_open = self._without_event(ant.open, number, next_event.earliest)
        offers = self._release(offers, event, self._first_open(time + event.lag))
        deadline = jnp.minimum(event.deadline, at(at(self.slots, event.kind), done)[2])
        failed = ant.failed | ~was_open | (time > deadline) | (offers.size >= self.most_offers)

        yard = self._departures_after(ant, number, event.kind)
        times = put(ant.times, number, jnp.minimum(time, NEVER - 1))
        pending, following = ant.pending.without(number)
        head = jnp.where(number == next_event.head, following, next_event.head)
        next_event = NextEvent(time + at(self.gaps, event.kind), head, latest=head, furthest=yard.furthest)
        next_events = put(ant.next_events, event.kind, jnp.stack(next_event))
        counts = put(ant.counts, event.kind, done + 1)
        ant = Ant(time, ant.horizon, next_events, counts, times, pending, offers, yard.room, yard.order, failed)
        return self._look_ahead(ant)

    def retrace(self, genome: Array) -> Ant:
        return lax.scan(lambda ant, node: (self.visit(ant, node), None), self.first_ant(), genome)[0]

    @kernel
    def offers_along(self, genome: Array) -> Array:
        def step(ant: Ant, node: Array) -> tuple[Ant, Array]:
            offers = self.offers(ant)
            return self.visit(ant, node), jnp.where(offers.allowed, offers.nodes, -1)

        return lax.scan(step, self.first_ant(), genome)[1]

    @kernel
    def walk_by_rank(self, ranks: Array) -> Array:
        """Returns the genome of an ant that always takes, of the nodes on offer, that of the least positive rank."""

        def step(ant: Ant, _: None) -> tuple[Ant, Array]:
            offers = self.offers(ant)
            node = offers.winner(take(ranks, offers.nodes))
            return self.visit(ant, node), node

        return lax.scan(step, self.first_ant(), length=len(ranks))[1]

    @property
    def dimension(self) -> int:
        return len(self.column)

    def from_vector(self, x: Array) -> Array:
        return self.walk_by_rank(1 + jnp.argsort(jnp.argsort(x)).astype(jnp.float32))

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        """Takes another of the nodes on offer at one step, and after that keeps to the old order as far as it may."""
        offers = self.offers_along(genome)
        is_other = (offers >= 0) & (offers != genome[:, None])
        noise = rng.uniform(jnp.arange(offers.size)).reshape(offers.shape)
        step, place = jnp.divmod(jnp.argmax(jnp.where(is_other, noise, -1)), offers.shape[1])
        ranks = 1 + jnp.argsort(genome).astype(jnp.float32)
        node = jnp.where(is_other.any(), offers[step, place], genome[step])
        return self.walk_by_rank(ranks.at[node].set(step + 0.5))

    def random_walk(self, rng: CounterRng, weights: Array | None) -> tuple[Array, Ant]:
        """Returns a genome and its ant. Offers race with exponential times, so each wins in proportion to its weight.

        `weights` is flat: flattened in the loop, each look-up would divide its index.
        """

        def pick(ant: Ant, weights: Array | None, last: Array, number: Array) -> Array:
            offers = self.offers(ant)
            times = rng.exponentials(number, self.most_offers)
            if weights is not None:
                times /= take(weights, last * self.band + offers.columns)
            return offers.winner(times)

        def step(walk: tuple[Ant, Array], number: Array) -> tuple[tuple[Ant, Array], Array]:
            ant, last = walk
            node = pick(ant, weights, last, number)
            return (self.visit(ant, node), node), node

        nodes = len(self.column)
        (ant, _), genome = lax.scan(step, (self.first_ant(), jnp.int32(nodes)), jnp.arange(nodes))
        return genome, ant

    def construct_walks(self, rngs: CounterRng, weights: Array | None) -> tuple[Array, Array]:
        """Returns a walk for each member, and its penalised cost. A walk that breaks a rule ranks behind the others."""
        flat = None if weights is None else weights.ravel()

        @kernel
        def walk(rng: CounterRng) -> tuple[Array, Array]:
            genome, ant = self.random_walk(rng, flat)
            return genome, self.penalised_cost(ant)

        return for_members(walk, rngs)

    @kernel
    def scaled_cost(self, genome: Array) -> Array:
        return self.without_penalties(self.penalised_cost(self.retrace(genome)))

    def allocate(self, ant: Ant) -> tuple[Array, Array]:
        """Returns the cost, and the bowl track of each of `ant.rolled_out`."""
        events = ant.rolled_out[:-1]
        cost, tracks = self.bowl.allocate(ant.times, events - self.first_out, take(ant.times, events))
        return jnp.where(ant.failed, FAILED, cost), tracks

    def planned(self, ant: Ant) -> tuple[Array, Array]:
        """Returns each event's time, and the bowl track of each of `ant.rolled_out`."""
        return ant.times, self.allocate(ant)[1]

    def penalised_cost(self, ant: Ant) -> Array:
        return self.allocate(ant)[0]

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.column.shape

    def is_genome(self, genome: Array) -> Array:
        return orders.has_each(genome, jnp.ones_like(self.column))

    def without_penalties(self, costs: Array) -> Array:
        """Turns penalised costs into scaled ones."""
        return costs

    def sample(self, rngs: CounterRng) -> Array:
        return self.construct_walks(rngs, None)[0]
