"""A level decides where two opposing trains meet, and which of them waits.

The trains of each direction keep their order, and a loop takes one at a time. All that the future then depends on is
each train's delay and its last meet. The waiter's new delay follows from the other train's, whatever it was before, so
many nodes have the same future. A train's *loops* are the places where it may wait, its origin first.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.random import mix
from jaxrail.problems.dispatch.model import Priorities
from jaxrail.problems.dispatch.traffic import FLAG_BITS, HOLD, STAY
from jaxrail.xla.calls import unfused
from jaxrail.xla.indexing import at, choose, take

_NEAR = -1, 0, 1  # the loops that are tried, from the last one that the waiter can reach in time
_FIRST_LOOP = len(_NEAR)  # one more option: the first that it may still wait at
_OPTIONS = _FIRST_LOOP + 1
# The difference between two trains' delays is looked up in bins.
_BINS = 1024
_BINS_IN_A_RUN = 32


class Loops(NamedTuple):
    """Each field is [trains + 1, places]. The last train is a spare one, which costs nothing and is never met."""

    leg: Array  # int32: that begins there; after its last loop, its destination
    stop_cost: Array  # float32
    delay_cost: Array  # float32: of a tick
    spacing: Array  # int32: the least by which its delay must exceed that of the train ahead, up to the next loop


class Side(NamedTuple):
    """One train of a pair, as the waiter. The other is the *passer*. Each field is int32 with the levels in front."""

    train: Array
    slot: Array  # in a node; the last one is spare, and stays empty
    last_slot: Array  # where it was before this level
    leader_slot: Array  # of the train ahead
    goes_on: Array  # whether it has another pair
    next_level: Array  # of that pair, if its other train has none in between; or else -1
    next_slot: Array  # of that other train
    usable: Array  # how many of its loops lie before the end of the shared sections
    edge: Array  # how many before or at their start: to wait there is to let the passer clear them all
    lag: Array  # [places]: by how much the passer comes later than the waiter, if neither is delayed
    passed: Array  # [places]: the passer's loops before that place
    onward: Array  # [places]: the first at which it may wait after the meet


class TrainState(NamedTuple):
    """Each field is int32[]."""

    delay: Array
    arrived: Array  # its delay before its last meet
    loop: Array  # the first at which it may still wait
    has_stopped: Array  # there, so that a longer wait costs no new stop


class Node(NamedTuple):
    trains: Array  # int32[slots, TrainState]
    score: Array  # float32[]: the cost so far, and an estimate for each pair that is the next of both its trains
    hash: Array  # uint32[]
    is_stuck: Array  # bool[]: such a pair has nowhere to meet


class Pair(NamedTuple):
    sides: tuple[Side, Side]  # up, and down
    loops: tuple[Loops, Loops]  # the rows of the two trains


class Decision(NamedTuple):
    pair: Pair
    next_pairs: tuple[Pair, ...]  # of its two trains
    estimates: Array  # float32[3, bins]: of the three pairs' costs


class _Meet(NamedTuple):
    trains: tuple[TrainState, TrainState]  # afterwards: up, and down
    cost: Array  # float32[]
    is_allowed: Array  # bool[]


def _wait_cost(loops: Loops, loop: Array, wait: Array, has_stopped: Array) -> Array:
    stop = jnp.where((wait > 0) & (has_stopped == 0), take(loops.stop_cost, loop), 0)
    return stop + take(loops.delay_cost, loop) * wait


def _hold_for_headway(loops: Loops, train: TrainState, leader: TrainState, end: Array) -> Array:
    """Holds a train for the headway, on its way to the loop `end`.

    The gap between two trains changes steadily, so both ends of the way suffice.
    """
    spacing = jnp.maximum(take(loops.spacing, train.loop), take(loops.spacing, jnp.maximum(end - 1, 0)))
    return jnp.where(end > train.loop, jnp.maximum(leader.arrived + spacing - train.delay, 0), 0)


def _loop_of(side: Side, waiter: TrainState, option: Array, in_time: Array) -> Array:
    """Returns the loop at which a train waits. `in_time` counts the loops that the waiter reaches before the passer."""
    near = jnp.maximum(in_time, side.edge) - 1 + _NEAR[0] + option
    wanted = jnp.maximum(jnp.where(option == _FIRST_LOOP, 0, near), waiter.loop)
    return jnp.clip(wanted, 0, jnp.maximum(side.usable - 1, 0))


def _code(side: Side, train: TrainState) -> Array:
    """Returns a train's part of the hash. It is 0 at the start, so a slot needs no clearing."""
    state = mix(train.delay.astype(jnp.uint32)) + (2 * train.loop + train.has_stopped).astype(jnp.uint32)
    return mix(state * (2 * side.train.astype(jnp.uint32) + 1) * jnp.uint32(0x9E3779B1))


def _in_slot(table: Array, slot: Array) -> TrainState:
    return TrainState(*at(table, slot))


def _after_waiting(train: TrainState, loop: Array, hold: Array, wait: Array) -> TrainState:
    """Returns a train's state once it has been held before a loop, and has waited at that loop."""
    arrived = train.delay + hold
    has_waited = wait + hold > 0
    return TrainState(
        delay=arrived + wait,
        arrived=arrived,
        loop=jnp.where(has_waited, loop, train.loop),
        has_stopped=jnp.where(has_waited, wait > 0, train.has_stopped),
    )


def _after_passing(train: TrainState, onward: Array, hold: Array) -> TrainState:
    """Returns a train's state once it has been held, and has run past a meet to the loop `onward`."""
    delay = train.delay + hold
    has_stopped = jnp.where(onward > train.loop, 0, train.has_stopped)
    return TrainState(delay, delay, jnp.maximum(onward, train.loop), has_stopped)


class Meets(Priorities):
    """It adds a tree for the beam. Each level decides one meet, and the few ways to settle it are a node's children.

    A node holds all that the later decisions depend on. It simplifies the rules: the cost that counts is the decoder's,
    for the genome that the choices lead to.
    """

    loops: Loops
    sides: tuple[Side, Side]
    no_trains: Array  # int32[slots, TrainState]

    @property
    def levels(self) -> int:
        return len(self.sides[0].train)

    @property
    def _bin_width(self) -> Array:
        return -(-self.typical_run // _BINS_IN_A_RUN)

    def root(self) -> Node:
        return Node(self.no_trains, jnp.float32(0), jnp.uint32(0), jnp.bool_(False))

    def _pair(self, level: Array) -> Pair:
        sides = jax.tree.map(lambda field: at(field, jnp.maximum(level, 0)), self.sides)
        up, down = (Loops(*(at(field, side.train) for field in self.loops)) for side in sides)
        return Pair(sides, (up, down))

    def _estimate(self, level: Array) -> Array:
        """Returns the cost of the cheapest meet, if no other mattered.

        It is float32[bins], by the up train's delay less the down train's.
        """
        sides, loops = self._pair(level)
        margin = self.line.margin
        differences = (jnp.arange(_BINS) - _BINS // 2) * self._bin_width
        places = jnp.arange(self.line.places)[:, None]

        def cheapest(side: Side, own: Loops, other: Loops, lag: Array) -> Array:
            hold = jnp.where(places < side.edge, 0, jnp.maximum(margin - lag, 0))
            wait = jnp.maximum(lag + hold + margin, 0)
            no = jnp.int32(0)
            # Half of the passers have stopped before, and need only wait longer.
            held = jnp.where(hold > 0, other.stop_cost[0] / 2 + other.delay_cost[0] * hold, 0)
            return jnp.where(places < side.usable, _wait_cost(own, places, wait, no) + held, jnp.inf).min(axis=0)

        up = cheapest(sides[0], *loops, sides[0].lag[:, None] - differences)
        down = cheapest(sides[1], loops[1], loops[0], sides[1].lag[:, None] + differences)
        return jnp.where(level < 0, 0, jnp.minimum(up, down))

    def decision(self, level: Array) -> Decision:
        pair = self._pair(level)
        later = [side.next_level for side in pair.sides]
        return Decision(pair, tuple(map(self._pair, later)), jax.vmap(self._estimate)(jnp.stack([level, *later])))

    def _meet(self, pair: Pair, table: Array, option: Array, waits: int) -> _Meet:
        """Settles a meet: the train of side `waits` stands at a loop, and the other one passes it."""
        side = pair.sides[waits]
        other = pair.sides[1 - waits]
        own_loops = pair.loops[waits]
        other_loops = pair.loops[1 - waits]
        waiter = _in_slot(table, side.last_slot)
        passer = _in_slot(table, other.last_slot)
        margin = self.line.margin

        # The options count from the last loop that the waiter reaches before the passer does.
        loops_in_time = jnp.sum(side.lag >= margin + waiter.delay - passer.delay, dtype=jnp.int32)
        loop = _loop_of(side, waiter, option, loops_in_time)
        is_edge = loop < side.edge
        passed = take(side.passed, loop)
        onward = take(side.onward, loop)

        # Each keeps its headway to the train ahead. The passer is also held if it would get to the loop too soon.
        own_hold = _hold_for_headway(own_loops, waiter, _in_slot(table, side.leader_slot), loop)
        lag = take(side.lag, loop) + passer.delay - waiter.delay - own_hold
        hold = _hold_for_headway(other_loops, passer, _in_slot(table, other.leader_slot), onward)
        hold = jnp.maximum(hold, jnp.where(is_edge, 0, margin - lag))
        wait = jnp.maximum(lag + hold + margin, 0)

        # A train that stands at a loop already pays for no second stop there.
        stands_there = (loop == waiter.loop) & (waiter.has_stopped > 0)
        cost = _wait_cost(own_loops, loop, wait, stands_there)
        cost += _wait_cost(own_loops, waiter.loop, own_hold, waiter.has_stopped)
        cost += _wait_cost(other_loops, passer.loop, hold, passer.has_stopped)

        # Neither train can go back to a loop that an earlier meet has taken it past.
        can_wait = (side.usable > 0) & ((loop >= waiter.loop) | (wait == 0))
        can_be_held = passer.loop < passed
        runs_through = is_edge | (passer.loop + passer.has_stopped == passed)
        is_allowed = can_wait & (can_be_held | (runs_through & (hold == 0)))

        waited = _after_waiting(waiter, loop, own_hold, wait)
        gone = _after_passing(passer, onward, hold)
        return _Meet((gone, waited) if waits else (waited, gone), cost, is_allowed)

    def _judge(
        self, decision: Decision, node: Node, trains: tuple[TrainState, ...], cost: Array
    ) -> tuple[Array, Array]:
        """Returns the score and the hash of a child, from its up and its down train."""

        def estimate(row: int, up: TrainState, down: TrainState) -> Array:
            difference = ((up.delay - down.delay) * (1 / self._bin_width) + _BINS // 2 + 0.5).astype(jnp.int32)
            return take(decision.estimates[row], jnp.clip(difference, 0, _BINS - 1))

        sides = decision.pair.sides
        code = node.hash
        before = [_in_slot(node.trains, side.last_slot) for side in sides]
        down, up = (_in_slot(node.trains, side.next_slot) for side in sides)
        score = node.score + cost - estimate(0, *before) + estimate(1, trains[0], down) + estimate(2, up, trains[1])
        for side, old, new in zip(sides, before, trains):
            code += jnp.where(side.goes_on > 0, _code(side, new), 0) - _code(side, old)
        return score, code

    def score_children(self, decision: Decision, node: Node) -> tuple[Array, Array]:
        def for_waiter(waits: int) -> tuple[Array, Array]:
            meets = unfused(partial(Meets._meet, waits=waits), self, decision.pair, node.trains, jnp.arange(_OPTIONS))
            scores, hashes = self._judge(decision, node, meets.trains, meets.cost)
            return jnp.where(meets.is_allowed & ~node.is_stuck, scores, jnp.inf), hashes

        scores, hashes = zip(for_waiter(0), for_waiter(1))
        return jnp.concatenate(scores), jnp.concatenate(hashes)

    def _chosen(self, pair: Pair, table: Array, child: Array) -> _Meet:
        return choose(child < _OPTIONS, *(self._meet(pair, table, child % _OPTIONS, waits) for waits in (0, 1)))

    def _moved(self, pair: Pair, table: Array, meet: _Meet) -> Array:
        """Returns the rows after a train has moved.

        Not by `put`: fused with the reads of `_chosen`, XLA's CPU code for it gives equal nodes different rows.
        """
        slots = jnp.arange(len(table))[:, None]
        for side, train in zip(pair.sides, meet.trains):
            table = jnp.where((slots == side.slot) & (side.train < self.line.trains), jnp.stack(train), table)
        return table

    def _is_stuck(self, decision: Decision, table: Array) -> Array:
        """Says whether a train's next meet is impossible everywhere.

        A waiter's first loop leaves the passer most room. Unchecked, such cheap nodes would crowd out all others.
        """
        is_stuck = jnp.bool_(False)
        for side, pair in zip(decision.pair.sides, decision.next_pairs):
            up, down = (self._meet(pair, table, jnp.int32(_FIRST_LOOP), waits).is_allowed for waits in (0, 1))
            is_stuck |= (side.next_level >= 0) & ~up & ~down
        return is_stuck

    def extend(self, decision: Decision, node: Node, child: Array) -> Node:
        meet = unfused(Meets._chosen, self, decision.pair, node.trains, child)
        table = self._moved(decision.pair, node.trains, meet)
        score, code = self._judge(decision, node, meet.trains, meet.cost)
        return Node(table, score, code, unfused(Meets._is_stuck, self, decision, table))

    def planned_waits(self, choices: Array) -> Array:
        """Returns the wait that the genes ask for, as int32[trains, places]."""

        def one_level(table: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            pair = self._pair(step[0])
            waits = []
            meet = unfused(Meets._chosen, self, pair, table, step[1])
            for side, loops, new in zip(*pair, meet.trains):
                old = _in_slot(table, side.last_slot)
                waits += [[at(loops.leg, old.loop), new.arrived - old.delay]]
                waits += [[at(loops.leg, new.loop), new.delay - new.arrived]]
            return self._moved(pair, table, meet), jnp.array(waits)

        legs, waits = lax.scan(one_level, self.no_trains, (jnp.arange(self.levels), choices))[1].T
        return jnp.zeros(len(self.line.legs), jnp.int32).at[legs].add(waits).reshape(self.genome_shape)

    def genome_of(self, choices: Array) -> Array:
        waits = self.planned_waits(choices)
        return jnp.where(waits > 0, HOLD + (waits << FLAG_BITS) + STAY, 0)
