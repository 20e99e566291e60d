"""Implements the paper's decoder: a matrix says whether each train stops (0) or passes (1) at each place.

Trains move in order of time. When two would meet in a section, the one whose element says stop waits, for as
long as equations 4 and 5 say. If the elements agree, the cheaper wait or the coin decides. A stop that no
conflict asks for is dropped. What is left is counted: a train that passes into an occupied section, one that
passes too close behind another, and one that waits in a full loop.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model
from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch.line import Line
from jaxrail.xla.calls import native
from jaxrail.xla.indexing import FEW, assign, select, take, unrolled
from jaxrail.xla.loops import repeat


class Run(NamedTuple):
    """The population is the last axis of every array, so that all its members step together."""

    ready: Array  # int32[trains, members]
    wants: Array  # int32[trains, members]: twice the section ahead, plus the direction
    legs: Array  # int32[trains, members]: twice the leg that each is at, plus 1 if it must give way there
    entered: Array  # int32[2 * sections, members]: when the last train in each direction did
    left: Array  # int32[2 * sections, members]
    taken: Array  # int32[places * sidings, members]: until when
    stops: Array  # int32[trains * words, members]: a bit for each place where the train waited
    cost: Array  # float32[members]
    faults: Array  # int32[members]


class _Ahead(NamedTuple):
    """What a train finds at its place. Each field is int32[members]."""

    entered: Array  # when the last train in its direction entered the section
    left: Array  # and when that one left it
    opposing: Array  # when the last opposing train left it
    siding: Array  # the one that is free first
    taken: Array  # until when


class _Departure(NamedTuple):
    time: Array  # int32[members]
    in_loop: Array  # bool[members]: whether it waited in a siding
    faults: Array  # int32[members]


class _Entries(NamedTuple):
    """What one departure writes, and where; -1 is nowhere. Each field is int32[members]."""

    train: Array
    loser: Array  # the train that gave way
    ready: Array
    wants: Array
    leg: Array
    track: Array  # twice the section, plus the direction
    enters: Array
    leaves: Array
    siding: Array
    until: Array
    word: Array
    bit: Array


class Approach(NamedTuple):
    """A train before its next section. Each field has a value for each member."""

    train: Array
    ready: Array
    wants: Array
    leg: Array
    run: Array
    is_first: Array
    is_last: Array
    held: Array
    passes: Array
    stop_cost: Array
    delay_cost: Array

    def cost(self, wait: Array) -> Array:
        return jnp.where(wait > 0, self.stop_cost + self.delay_cost * wait.astype(jnp.float32), 0)


def _first_least(rows: Array) -> tuple[Array, Array]:
    if len(rows) > FEW:
        return rows.argmin(axis=0).astype(jnp.int32), rows.min(axis=0)
    first = jnp.zeros_like(rows[0])
    least = rows[0]
    for number, row in enumerate(rows[1:], 1):
        first = jnp.where(row < least, number, first)
        least = jnp.minimum(row, least)
    return first, least


def _place(wants: Array) -> Array:
    return (wants >> 1) + 1 - (wants & 1)


NO_COIN = -1


class Judgement(NamedTuple):
    cost: Array  # float32[members]: as if the faults were none
    faults: Array  # int32[members]
    repaired: Array  # int32[members, rows, columns + 1]: the genomes with the decisions that the decoder really took

    @property
    def strict_cost(self) -> Array:
        return jnp.where(self.faults == 0, self.cost, jnp.inf)


class StopMatrix(Model):
    """A genome is a matrix of bits with one more column: the seed of each row's coin, or NO_COIN.

    The coin settles what the bits leave open. It is part of the genome, so that a genome has one cost.
    """

    mutable: Array  # bool[rows, columns]
    line: Line
    runs: Array  # int32[legs]: four times the run, plus 2 for a train's first leg and 1 for its last
    sidings: Array  # int32[places, most]: 0, or FAR for one that the place does not have

    cost_dtype = jnp.float32
    cpu_chunk = 256

    def _element(self, genomes: Array, train: Array, column: Array | int) -> Array:
        members, trains, columns = genomes.shape
        return take(genomes.ravel(), (jnp.arange(members) * trains + train) * columns + column)

    def _approach(self, run: Run, genomes: Array, ready: Array) -> Approach:
        """Returns the train that is ready first."""
        train, ready = _first_least(ready)
        wants = select(train, unrolled(run.wants))
        leg = select(train, unrolled(run.legs))
        packed = take(self.runs, leg >> 1)
        element = self._element(genomes, train, jnp.maximum(_place(wants), 0))
        costs = [take(self.line.costs.ravel(), place) for place in (leg & ~1, leg | 1)]
        is_first = packed & 2 > 0
        is_last = packed & 1 > 0
        held = leg & 1 > 0
        return Approach(train, ready, wants, leg >> 1, packed >> 2, is_first, is_last, held, element > 0, *costs)

    def _right_of_way(self, own: Approach, rival: Approach, coin: Array) -> tuple[Array, Array]:
        """Says whether the two would meet, and whether the rival goes first."""
        own_wait = rival.ready + rival.run + self.line.margin - own.ready
        their_wait = own.ready + own.run + self.line.margin - rival.ready
        tossed = CounterRng(keys=(coin + own.leg).astype(jnp.uint32), seed=jnp.uint32(0)).bits(0) >> 31 == 1
        settled = jnp.where(coin == NO_COIN, own.cost(own_wait) < rival.cost(their_wait), tossed)
        told = (own.passes != rival.passes) & ~own.is_first & ~rival.is_first
        return their_wait > 0, (their_wait > 0) & jnp.where(told, rival.passes, settled)

    def _next_to_move(self, run: Run, genomes: Array) -> tuple[Approach, Array]:
        """Returns the next train to move, and the loser of its meet.

        That is the first to be ready, unless it gives way.
        """
        own = self._approach(run, genomes, run.ready)
        rival = self._approach(run, genomes, jnp.where(run.wants == own.wants ^ 1, run.ready, FAR))
        coin = self._element(genomes, own.train, len(self.sidings))
        meet, yields = self._right_of_way(own, rival, coin)
        mover = Approach._make(jnp.where(yields, theirs, ours) for ours, theirs in zip(own, rival))
        return mover, jnp.where(meet, jnp.where(yields, own.train, rival.train), -1)

    def _look_ahead(self, run: Run, wants: Array, place: Array) -> _Ahead:
        most = self.sidings.shape[1]
        siding, taken = _first_least(jnp.stack([select(place * most + siding, run.taken) for siding in range(most)]))
        return _Ahead(select(wants, run.entered), select(wants, run.left), select(wants ^ 1, run.left), siding, taken)

    def _depart(self, mover: Approach, ahead: _Ahead) -> _Departure:
        """Lets a train leave.

        A train that may wait leaves once the section is clear. One that must pass leaves now, at fault or not.
        """
        clear = ahead.opposing + self.line.margin
        spaced = jnp.maximum(ahead.entered, ahead.left - mover.run) + self.line.headway
        may_wait = mover.held | mover.is_first | ~mover.passes
        time = jnp.where(may_wait, jnp.maximum(mover.ready, jnp.maximum(clear, spaced)), mover.ready)
        in_loop = (time > mover.ready) & ~mover.is_first
        faults = (time < clear).astype(jnp.int32) + (time < spaced) + (in_loop & (ahead.taken > mover.ready))
        return _Departure(time, in_loop, faults)

    def _entries(self, mover: Approach, loser: Array, ahead: _Ahead, departure: _Departure) -> _Entries:
        place = _place(mover.wants)
        leaves = departure.time + mover.run
        return _Entries(
            train=mover.train,
            loser=loser,
            ready=jnp.where(mover.is_last, FAR, leaves),
            wants=jnp.where(mover.is_last, -2, mover.wants + jnp.where(mover.wants & 1, 2, -2)),
            leg=2 * mover.leg + 2,
            track=mover.wants,
            enters=departure.time,
            leaves=leaves,
            siding=jnp.where(departure.in_loop, place * self.sidings.shape[1] + ahead.siding, -1),
            until=jnp.maximum(ahead.taken, departure.time),
            word=mover.train * (self.line.places // 32 + 1) + (place >> 5),
            bit=departure.in_loop.astype(jnp.int32) << (place & 31),
        )

    def _step(self, run: Run, genomes: Array, active: ArrayLike = True) -> tuple[Run, tuple[Array, Array]]:
        """Sends one train into its next section. Also gives its leg and its wait."""
        mover, loser = self._next_to_move(run, genomes)
        ahead = self._look_ahead(run, mover.wants, _place(mover.wants))
        departure = self._depart(mover, ahead)
        new = self._entries(mover, loser, ahead, departure)
        wait = new.enters - mover.ready
        moved = Run(
            ready=assign(new.train, run.ready, new.ready),
            wants=assign(new.train, run.wants, new.wants),
            legs=assign(new.train, assign(new.loser, run.legs, run.legs | 1), new.leg),
            entered=assign(new.track, run.entered, new.enters),
            left=assign(new.track, run.left, new.leaves),
            taken=assign(new.siding, run.taken, new.until),
            stops=assign(new.word, run.stops, run.stops | jnp.where(active, new.bit, 0)),
            cost=run.cost + jnp.where(active, mover.cost(wait), 0),
            faults=run.faults + jnp.where(active, departure.faults, 0),
        )
        return moved, (mover.leg, wait)

    def _start(self, members: int) -> Run:
        line = self.line
        first = line.legs[:: line.places]
        never = jnp.full(2 * len(line.runs), -FAR)
        trains = first[:, 3], 2 * first[:, 0] + line.up[: line.trains], 2 * jnp.arange(line.trains) * line.places
        rest = (
            self.sidings.ravel(),
            jnp.zeros(line.trains * (line.places // 32 + 1), jnp.int32),
            jnp.float32(0),
            jnp.int32(0),
        )
        return Run._make(jnp.repeat(x[..., None], members, axis=-1) for x in (*trains, never, never, *rest))

    def _simulate(self, genomes: Array) -> Run:
        def step(active: Array, run: Run) -> Run:
            return self._step(run, genomes, active)[0]

        return repeat(self.line.steps, step, self._start(len(genomes)), most=self.line.trains * len(self.line.runs))

    def judge(self, genomes: Array) -> Judgement:
        run = native(StopMatrix._simulate, self, genomes)
        columns = jnp.arange(genomes.shape[2])
        words = run.stops.T.reshape(*genomes.shape[:2], -1)
        waited = (jnp.repeat(words, 32, axis=2)[..., : len(columns)] >> (columns & 31)) & 1
        return Judgement(run.cost, run.faults, jnp.where(jnp.pad(self.mutable, ((0, 0), (0, 1))), 1 - waited, genomes))

    def scaled_costs(self, genomes: Array) -> Array:
        return self.judge(genomes).strict_cost

    def scaled_cost(self, genome: Array) -> Array:
        return self.scaled_costs(genome[None])[0]

    def waits(self, genome: Array) -> Array:
        """Returns int32[legs]: how long each train waits at each place of its way."""

        def step(_: Array, state: tuple[Run, Array]) -> tuple[Run, Array]:
            run, (leg, wait) = self._step(state[0], genome[None])
            return run, state[1].at[leg].set(wait)

        return lax.fori_loop(0, self.line.steps, step, (self._start(1), jnp.zeros(len(self.runs), jnp.int32)))[1]

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.mutable.shape[0], self.mutable.shape[1] + 1

    def sample(self, rngs: CounterRng) -> Array:
        rows, columns = self.mutable.shape
        words = jnp.moveaxis(rngs.bits(jnp.arange(rows * (columns + 1)).reshape(rows, -1)), -1, 0) >> 1
        bits = jnp.where(self.mutable, words[..., :-1] >> 30, 1)
        return jnp.concatenate([bits, words[..., -1:]], axis=-1).astype(jnp.int32)
