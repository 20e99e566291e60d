"""Trains are placed one by one, each on an earliest way around those before it; then all shift left.

A new train leaves a resource at least a second before a placed one takes it, so no two can swap places.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import unfused
from jaxrail.core.kernels import at, first_least, put
from jaxrail.core.loops import put_if, repeat, while_live
from jaxrail.core.pytree import PyTree, static
from jaxrail.problems.ticks import NEVER

FAR = NEVER // 4  # later than any start; also how long an exit holds its resources
DISLIKE_BITS = 2  # an operation's gene: how much the train dislikes it, and above that how long it is held back


class Node(NamedTuple):
    """An operation. Each train has an extra one that leads to its entry."""

    release: Array
    deadline: Array
    duration: Array
    earliest: Array  # if the train were alone
    remaining: Array  # least time from its start to the exit
    first_successor: Array
    successors: Array
    first_usage: Array
    usages: Array
    first_term: Array
    terms: Array


class Bookings(NamedTuple):
    spans: Array  # int32[(resources + 1) * slots, 3]: start, end with release time, and train
    counts: Array  # int32[resources + 1]


class Ways(NamedTuple):
    """Row `r` is the train that was placed r-th. Step 0 of each is its extra node."""

    steps: Array  # int32[trains * depth + 1, 3]: node, start, and when it must be left
    lengths: Array  # int32[trains]; 0 for a train that found no way


class Timed(NamedTuple):
    """Laid out like the steps of the ways."""

    events: Array  # int32[trains * depth + 1, 3]: start, time lost waiting for it, and the event that it waited for
    price: Array


class Layout(PyTree):
    nodes: Array  # int32[nodes + 1, Node]
    roots: Array  # int32[trains]
    successor: Array  # the quickest first
    usage: Array  # int32[usages, 2]: resource and release time
    term: Array  # int32[terms, 3]: threshold, coefficient, increment
    dislikes: Array  # int32[4]: seconds that each level is worth
    reserved: Bookings  # where trains stand at the start
    depth: int = static()  # most steps of one way

    @property
    def slots(self) -> int:
        return len(self.reserved.spans) // len(self.reserved.counts)

    def node(self, number: Array) -> Node:
        return Node(*at(self.nodes, number))

    def _window(self, bookings: Bookings, train: Array, node: Node, time: Array, latest: Array) -> tuple[Array, Array]:
        """The first start from `time` on with room for the operation, and when it must then be left."""

        def probe(live: Array, state: tuple) -> tuple:
            time = state[1]

            def use(order: Array, live: Array, found: tuple) -> tuple:
                resource, release = at(self.usage, node.first_usage + order)

                def meet(slot: Array, live: Array, found: tuple) -> tuple:
                    start, end, owner = at(bookings.spans, resource * self.slots + slot)
                    leave = jnp.where(live & (end > time) & (owner != train), start - jnp.maximum(release, 1), NEVER)
                    return jnp.where(leave < time + node.duration, jnp.maximum(found[0], end), found[0]), jnp.minimum(
                        found[1], leave
                    )

                return repeat(live * at(bookings.counts, resource), meet, found)

            later, until = repeat(live * node.usages, use, (time, jnp.int32(NEVER)))
            return live & (later > time) & (later <= latest), later, jnp.where(live, until, state[2])

        return while_live(lambda state: state[0], probe, (time <= latest, time, jnp.int32(NEVER)))[1:]

    def _route(self, bookings: Bookings, genes: Array, train: Array, row: Array, steps: Array, floors: Array) -> tuple:
        """Depth first, the most promising successor first. A dead end raises that operation's floor past its window."""

        def choose_step(step: Array, floors: Array, live: Array) -> Array:
            here = self.node(step[0])

            def consider(order: Array, live: Array, best: tuple) -> tuple:
                number = at(self.successor, here.first_successor + order)
                node, gene = self.node(number), at(genes, number)
                time = jnp.maximum(
                    jnp.maximum(step[1] + here.duration, at(floors, number)), node.earliest + (gene >> DISLIKE_BITS)
                )
                rest = node.remaining + at(self.dislikes, gene & (2**DISLIKE_BITS - 1))
                latest = jnp.where(live, jnp.minimum(jnp.minimum(step[2], node.deadline), best[0] - rest - 1), -1)
                time, until = self._window(bookings, train, node, jnp.maximum(time, node.release), latest)
                return tuple(
                    jnp.where(time <= latest, new, old) for new, old in zip((time + rest, number, time, until), best)
                )

            return jnp.stack(repeat(live * here.successors, consider, (jnp.int32(NEVER), jnp.int32(-1), *step[1:]))[1:])

        def explore(live: Array, state: tuple) -> tuple:
            steps, floors, length, _ = state
            step = unfused(at, steps, row + length - 1)
            ahead = choose_step(step, floors, live)
            found = ahead[0] >= 0
            floors = put_if(live & ~found, floors, step[0], step[2] + 1)
            steps = put_if(live & found, steps, row + length, ahead)
            length += live * jnp.where(found, 1, -1)
            return steps, floors, length, live & (length > 0) & ~(found & (self.node(ahead[0]).successors == 0))

        steps = put(steps, row, jnp.stack([at(self.roots, train), 0, FAR]))
        return while_live(lambda state: state[3], explore, (steps, floors, jnp.int32(1), jnp.bool_(True)))[:3]

    def _book(self, bookings: Bookings, train: Array, steps: Array, row: Array, length: Array) -> Bookings:
        """A span joins its resource's last one if it continues it or no slot is left: never too little is held."""

        def book_step(order: Array, live: Array, bookings: Bookings) -> Bookings:
            number, start, _ = at(steps, row + order)
            node, leave = self.node(number), jnp.where(order + 1 < length, at(steps, row + order + 1)[1], 2 * FAR)

            def placed(bookings: Bookings, resource: Array, span: Array) -> tuple[Array, Array]:
                count = at(bookings.counts, resource)
                last = at(bookings.spans, resource * self.slots + jnp.maximum(count - 1, 0))
                joins = (count == self.slots) | ((count > 0) & (last[2] == span[2]) & (last[1] >= span[0]))
                hull = (
                    jnp.minimum(last[0], span[0]),
                    jnp.maximum(last[1], span[1]),
                    jnp.where(last[2] == span[2], last[2], -1),
                )
                return count - joins, jnp.where(joins, jnp.stack(hull), span)

            def book_usage(order: Array, live: Array, bookings: Bookings) -> Bookings:
                resource, release = at(self.usage, node.first_usage + order)
                slot, span = unfused(placed, bookings, resource, jnp.stack([start, leave + release, train]))
                spans = put_if(live, bookings.spans, resource * self.slots + slot, span)
                return Bookings(spans, put_if(live, bookings.counts, resource, slot + 1))

            return repeat(live * node.usages, book_usage, bookings)

        return repeat(length, book_step, bookings)

    def place(self, order: Array, genes: Array) -> Ways:
        def place_train(state: tuple, rank: Array) -> tuple[tuple, Array]:
            train, row = at(order, rank), rank * self.depth
            steps, floors, length = self._route(state[0], genes, train, row, *state[1:])
            return (self._book(state[0], train, steps, row, length), steps, floors), length

        start = (
            self.reserved,
            jnp.zeros((len(order) * self.depth + 1, 3), jnp.int32),
            jnp.zeros(len(self.nodes), jnp.int32),
        )
        (_, steps, _), lengths = lax.scan(place_train, start, jnp.arange(len(order)))
        return Ways(steps, lengths)

    def shift_left(self, ways: Ways) -> Timed:
        """Keep the order on every resource, and start each event as early as that order allows."""

        def start_of(
            events: Array, freed: Array, nodes: tuple[Node, Node], usage: Array, rank: Array, event: Array
        ) -> Array:
            before, node = nodes
            ready = jnp.maximum(at(events, event - 1)[0] + before.duration, node.release)

            def wait(order: Array, live: Array, latest: tuple) -> tuple:
                time, user, cause = at(freed, at(usage, node.first_usage + order)[0])
                binds = live & (user != rank) & (time > latest[0])
                return jnp.where(binds, time, latest[0]), jnp.where(binds, cause, latest[1])

            time, cause = repeat(node.usages, wait, (ready, event))
            return jnp.stack([time, time - ready, cause])

        def retime(_: Array, live: Array, state: tuple) -> tuple:
            events, price, freed, due, positions = state
            rank = unfused(first_least, due)[0]
            position = unfused(at, positions, rank)
            event = rank * self.depth + position
            before, node = (self.node(at(ways.steps, index)[0]) for index in (event - 1, event))
            timed = unfused(start_of, events, freed, (before, node), self.usage, rank, event)

            def free(order: Array, live: Array, freed: Array) -> Array:
                resource, release = at(self.usage, before.first_usage + order)
                time = jnp.maximum(unfused(at, freed, resource)[0], timed[0] + release)
                return put_if(live, freed, resource, jnp.stack([time, rank, event - 1]))

            def pay(order: Array, live: Array, price: Array) -> Array:
                threshold, coefficient, increment = at(self.term, node.first_term + order)
                late = (timed[0] - threshold).astype(jnp.float32)
                return price + jnp.where(live & (late >= 0), coefficient * late + increment, 0)

            due = put(due, rank, jnp.where(position + 1 < at(ways.lengths, rank), at(ways.steps, event + 1)[1], NEVER))
            freed, price = repeat(live * before.usages, free, freed), repeat(live * node.terms, pay, price)
            return put_if(live, events, event, timed), price, freed, due, put(positions, rank, position + 1)

        due = jnp.where(ways.lengths > 0, ways.steps[1 :: self.depth, 1], NEVER)
        start = jnp.zeros_like(ways.steps), jnp.float32(0), jnp.zeros((len(self.reserved.counts), 3), jnp.int32)
        count = jnp.sum(jnp.maximum(ways.lengths - 1, 0))
        return Timed(*repeat(count, retime, (*start, due, jnp.ones_like(due)))[:2])
