"""Trains are placed one by one, each on an earliest way around those before it; then all shift left.

A new train leaves a resource at least a second before a placed one takes it, so no two can swap places.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.problems.common.ticks import NEVER
from jaxrail.xla.indexing import at, choose, first_least, put, put_if

HORIZON = NEVER // 4  # later than any start; also how long an exit holds its resources
DISLIKE_BITS = 2  # an operation's gene: how much the train dislikes it, and above that how long it is held back


class Node(NamedTuple):
    """An operation. Each train has an extra one that leads to its entry. Each field is int32[]."""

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

    steps: Array  # int32[trains * depth + 1, Step]
    lengths: Array  # int32[trains]; 0 for a train that found no way


class Timed(NamedTuple):
    """Laid out like the steps of the ways."""

    events: Array  # int32[trains * depth + 1, 3]: start, time lost waiting for it, and the event that it waited for
    cost: Array  # float32[]


class Step(NamedTuple):
    node: Array  # int32[]
    start: Array  # int32[]
    until: Array  # int32[]: when it must be left


class _Window(NamedTuple):
    start: Array  # int32[]
    until: Array  # int32[]


class _Request(NamedTuple):
    node: Array  # int32[]
    start: Array  # int32[]: the earliest
    latest: Array  # int32[]
    rest: Array  # int32[]: from the start to the exit, with what the train's dislike is worth


class _Option(NamedTuple):
    exit: Array  # int32[]: when the train would, if nothing else were in its way
    step: Step


class _Fork(NamedTuple):
    """The choice among an operation's successors, so far."""

    order: Array  # int32[]: the one to look at
    time: Array  # int32[]: it has no room before this
    best: _Option


class _Placed(NamedTuple):
    bookings: Bookings
    steps: Array  # as in the ways
    floors: Array  # int32[nodes + 1]: a start before this leads to a dead end


class _Path(NamedTuple):
    """One train's search."""

    steps: Array  # as in the ways
    floors: Array
    length: Array  # int32[]
    fork: _Fork
    goes_on: Array  # bool[]


class _Bound(NamedTuple):
    time: Array  # int32[]
    cause: Array  # int32[]: the event that sets it


class _Shifting(NamedTuple):
    events: Array  # as in `Timed`
    cost: Array  # float32[]
    freed: Array  # int32[resources + 1, 3]: when, by which rank, and by which event
    due: Array  # int32[trains]: the placed time of each one's next event
    positions: Array  # int32[trains]: that event's step


class Infrastructure(PyTree):
    nodes: Array  # int32[nodes + 1, Node]
    roots: Array  # int32[trains]
    successor: Array  # int32[successors]: the quickest first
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

    def _narrow(self, bookings: Bookings, train: Array, node: Node, time: Array, usages: Array) -> _Window:
        """Looks at every booking of the operation's resources. Finds when those in the way end, and the next begins."""

        def use(order: Array, window: _Window) -> _Window:
            resource, release = at(self.usage, node.first_usage + order)

            def narrow(slot: Array, window: _Window) -> _Window:
                start, end, owner = at(bookings.spans, resource * self.slots + slot)
                leave = jnp.where((end > time) & (owner != train), start - jnp.maximum(release, 1), NEVER)
                cleared = jnp.where(leave < time + node.duration, end, time)
                return _Window(jnp.maximum(window.start, cleared), jnp.minimum(window.until, leave))

            return lax.fori_loop(0, at(bookings.counts, resource), narrow, window)

        return lax.fori_loop(0, usages, use, _Window(time, jnp.int32(NEVER)))

    def _request(self, genes: Array, floors: Array, step: Step, order: Array) -> _Request:
        """Returns what a train hopes for from one of its successors."""
        here = self.node(step.node)
        number = at(self.successor, here.first_successor + order)
        node = self.node(number)
        gene = at(genes, number)
        ready = jnp.maximum(step.start + here.duration, at(floors, number))
        start = jnp.maximum(jnp.maximum(ready, node.earliest + (gene >> DISLIKE_BITS)), node.release)
        rest = node.remaining + at(self.dislikes, gene & (2**DISLIKE_BITS - 1))
        return _Request(number, start, jnp.minimum(step.until, node.deadline), rest)

    def _look(self, bookings: Bookings, genes: Array, train: Array, step: Step, floors: Array, fork: _Fork) -> _Fork:
        """Looks once for room in one successor. If a booking is in the way, the next look begins at its end."""
        request = self._request(genes, floors, step, fork.order)
        time = jnp.maximum(request.start, fork.time)
        latest = jnp.minimum(request.latest, fork.best.exit - request.rest - 1)
        node = self.node(request.node)
        start, until = self._narrow(bookings, train, node, time, jnp.where(time <= latest, node.usages, 0))
        fits = (start == time) & (start <= latest)
        looks_again = (start > time) & (start <= latest)
        best = choose(fits, _Option(start + request.rest, Step(request.node, start, until)), fork.best)
        return _Fork(fork.order + ~looks_again, jnp.where(looks_again, start, -NEVER), best)

    def _route(self, placed: _Placed, genes: Array, train: Array, row: Array) -> _Path:
        """Routes a train depth first, to the successor with the earliest hoped-for exit.

        A dead end raises that operation's floor.
        """
        zero = jnp.int32(0)
        untried = _Fork(zero, jnp.int32(-NEVER), _Option(jnp.int32(NEVER), Step(zero, zero, zero)))

        def explore(path: _Path) -> _Path:
            step = Step(*at(path.steps, row + path.length - 1))
            fork = self._look(placed.bookings, genes, train, step, path.floors, path.fork)
            is_decided = fork.order == self.node(step.node).successors
            advances = is_decided & (fork.best.exit < NEVER)
            retreats = is_decided & (fork.best.exit == NEVER)
            floors = put_if(retreats, path.floors, step.node, step.until + 1)
            steps = put_if(advances, path.steps, row + path.length, jnp.stack(fork.best.step))
            length = path.length + advances - retreats
            arrives = advances & (self.node(fork.best.step.node).successors == 0)
            fork = choose(is_decided, untried, fork)
            return _Path(steps, floors, length, fork, (length > 0) & ~arrives)

        steps = put(placed.steps, row, jnp.stack([at(self.roots, train), 0, HORIZON]))
        start = _Path(steps, placed.floors, jnp.int32(1), untried, jnp.bool_(True))
        return lax.while_loop(lambda path: path.goes_on, explore, start)

    def _book(self, bookings: Bookings, train: Array, steps: Array, row: Array, length: Array) -> Bookings:
        """Books a train's resources.

        A span joins its resource's last one if it continues it or no slot is left: never too little is held.
        """

        def book_step(order: Array, bookings: Bookings) -> Bookings:
            number, start, _ = at(steps, row + order)
            node = self.node(number)
            leave = jnp.where(order + 1 < length, at(steps, row + order + 1)[1], 2 * HORIZON)

            def placed(bookings: Bookings, resource: Array, span: Array) -> tuple[Array, Array]:
                count = at(bookings.counts, resource)
                last = at(bookings.spans, resource * self.slots + jnp.maximum(count - 1, 0))
                joins = (count == self.slots) | ((count > 0) & (last[2] == span[2]) & (last[1] >= span[0]))
                owner = jnp.where(last[2] == span[2], last[2], -1)
                hull = jnp.minimum(last[0], span[0]), jnp.maximum(last[1], span[1]), owner
                return count - joins, jnp.where(joins, jnp.stack(hull), span)

            def book_usage(order: Array, bookings: Bookings) -> Bookings:
                resource, release = at(self.usage, node.first_usage + order)
                slot, span = placed(bookings, resource, jnp.stack([start, leave + release, train]))
                spans = put(bookings.spans, resource * self.slots + slot, span)
                return Bookings(spans, put(bookings.counts, resource, slot + 1))

            return lax.fori_loop(0, node.usages, book_usage, bookings)

        return lax.fori_loop(0, length, book_step, bookings)

    def place(self, order: Array, genes: Array) -> Ways:
        def place_train(placed: _Placed, rank: Array) -> tuple[_Placed, Array]:
            train = at(order, rank)
            row = rank * self.depth
            steps, floors, length, *_ = self._route(placed, genes, train, row)
            return _Placed(self._book(placed.bookings, train, steps, row, length), steps, floors), length

        steps = jnp.zeros((len(order) * self.depth + 1, 3), jnp.int32)
        floors = jnp.zeros(len(self.nodes), jnp.int32)
        placed, lengths = lax.scan(place_train, _Placed(self.reserved, steps, floors), jnp.arange(len(order)))
        return Ways(placed.steps, lengths)

    def shift_left(self, ways: Ways) -> Timed:
        """Keeps the order on every resource, and starts each event as early as that order allows."""

        def start_of(
            events: Array, freed: Array, nodes: tuple[Node, Node], usage: Array, rank: Array, event: Array
        ) -> Array:
            before, node = nodes
            ready = jnp.maximum(at(events, event - 1)[0] + before.duration, node.release)

            def wait(order: Array, latest: _Bound) -> _Bound:
                time, user, cause = at(freed, at(usage, node.first_usage + order)[0])
                binds = (user != rank) & (time > latest.time)
                return choose(binds, _Bound(time, cause), latest)

            time, cause = lax.fori_loop(0, node.usages, wait, _Bound(ready, event))
            return jnp.stack([time, time - ready, cause])

        def retime(_: Array, state: _Shifting) -> _Shifting:
            events, cost, freed, due, positions = state
            rank = first_least(due)[0]
            position = at(positions, rank)
            event = rank * self.depth + position
            before, node = (self.node(at(ways.steps, index)[0]) for index in (event - 1, event))
            timed = start_of(events, freed, (before, node), self.usage, rank, event)

            def free(order: Array, freed: Array) -> Array:
                resource, release = at(self.usage, before.first_usage + order)
                time = jnp.maximum(at(freed, resource)[0], timed[0] + release)
                return put(freed, resource, jnp.stack([time, rank, event - 1]))

            def pay(order: Array, cost: Array) -> Array:
                threshold, coefficient, increment = at(self.term, node.first_term + order)
                late = (timed[0] - threshold).astype(jnp.float32)
                return cost + jnp.where(late >= 0, coefficient * late + increment, 0)

            due = put(due, rank, jnp.where(position + 1 < at(ways.lengths, rank), at(ways.steps, event + 1)[1], NEVER))
            freed = lax.fori_loop(0, before.usages, free, freed)
            cost = lax.fori_loop(0, node.terms, pay, cost)
            return _Shifting(put(events, event, timed), cost, freed, due, put(positions, rank, position + 1))

        due = jnp.where(ways.lengths > 0, ways.steps[1 :: self.depth, 1], NEVER)
        freed = jnp.zeros((len(self.reserved.counts), 3), jnp.int32)
        start = _Shifting(jnp.zeros_like(ways.steps), jnp.float32(0), freed, due, jnp.ones_like(due))
        count = jnp.sum(jnp.maximum(ways.lengths - 1, 0))
        shifted = lax.fori_loop(0, count, retime, start)
        return Timed(shifted.events, shifted.cost)
