"""The paper's decoder: a matrix says whether each train stops (0) or passes (1) at each place.

Trains move in order of time. When two would meet in a section, the one whose element says stop waits, for as
long as equations 4 and 5 say. If the elements agree, the cheaper wait or the coin decides. A stop that no
conflict asks for is dropped. What is left is counted: a train that passes into an occupied section, one that
passes too close behind another, and one that waits in a full loop.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.binary import NO_COIN, Judgement, MatrixModel
from jaxrail.core.hints import one_by_one, unfused
from jaxrail.core.kernels import at, first_least, put
from jaxrail.core.loops import put_if, repeat
from jaxrail.core.model import BranchingModel
from jaxrail.core.streams import Streams
from jaxrail.problems.dispatch.line import FAR, Line


class Run(NamedTuple):
    ready: Array  # int32[trains]
    wants: Array  # int32[trains]: twice the section ahead, plus the direction
    numbers: Array  # int32[trains]: the leg that each is at
    held: Array  # int32[trains]: the last leg at which it was told to give way
    passed: Array  # int32[2 * sections, 2]: when the last train in each direction entered and left
    waits: Array
    waited: Array  # int32[trains * (places + 1)], laid out like the genome
    price: Array
    faults: Array


class StopMatrix(MatrixModel, BranchingModel):
    line: Line

    cpu_chunk = 512

    def _element(self, genome: Array, train: Array, number: Array) -> Array:
        """1 to pass, 0 to stop, and -1 at the origin, where a train may always wait."""
        leg = self.line.leg(number)
        return jnp.where(leg.capacity == FAR, -1, at(at(genome, train), leg.place))

    def _right_of_way(self, run: Run, genome: Array) -> tuple[Array, Array, Array]:
        """The train that moves next; and the one that gives way to it, or itself again, with its leg."""
        line, (train, time) = self.line, first_least(run.ready)
        rival, rival_time = first_least(jnp.where(run.wants == at(run.wants, train) ^ 1, run.ready, FAR))
        own, theirs = at(run.numbers, train), at(run.numbers, rival)
        their_wait = time + line.leg(own).run + line.margin - rival_time

        def settle() -> tuple[Array, Array, Array]:
            own_wait, coin = rival_time + line.leg(theirs).run + line.margin - time, at(genome, train)[-1]
            cheaper = line.wait_cost(own, own_wait) < line.wait_cost(theirs, their_wait)
            tossed = Streams(lanes=coin.astype(jnp.uint32), salt=jnp.uint32(0)).bits(own) >> 31 == 1
            passes, they_pass = self._element(genome, train, own), self._element(genome, rival, theirs)
            stops = jnp.where(passes + they_pass == 1, passes == 0, jnp.where(coin == NO_COIN, cheaper, tossed))
            return jnp.where(stops, rival, train), jnp.where(stops, train, rival), jnp.where(stops, own, theirs)

        return lax.cond(their_wait > 0, settle, lambda: (train, train, at(run.held, train)))

    def simulate(self, genome: Array) -> Run:
        line = self.line

        def depart(run: Run, genome: Array, line: Line, train: Array) -> tuple:
            number, ready, lane = (at(array, train) for array in (run.numbers, run.ready, run.wants))
            leg, (entered, left) = line.leg(number), at(run.passed, lane)
            clear = at(run.passed, lane ^ 1)[1] + line.margin
            spaced = jnp.maximum(entered, left - leg.run) + line.headway
            stops = (at(run.held, train) == number) | (leg.capacity == FAR) | (at(at(genome, train), leg.place) == 0)
            time = jnp.where(stops, jnp.maximum(ready, jnp.maximum(clear, spaced)), ready)
            return number, lane, ready, time, (time < clear).astype(jnp.int32) + (time < spaced)

        def step(_: Array, live: Array, run: Run) -> Run:
            train, loser, held = unfused(StopMatrix._right_of_way, self, run, genome)
            number, lane, ready, time, faults = unfused(depart, run, genome, line, train)
            leg, ahead = line.leg(number), line.leg(number + 1)

            def wait(_: Array, live: Array, state: tuple) -> tuple:
                stay = jnp.stack([ready, time]) * (leg.capacity < FAR)
                waits = put_if(live, state[0], leg.place * line.trains + train, stay)
                waited = put_if(live, state[1], train * (line.places + 1) + leg.place, time - ready)
                full = ~line.has_room(waits, train, leg, ready, time)
                return waits, waited, state[2] + live * line.wait_cost(number, time - ready), state[3] + (live & full)

            return Run(
                put(run.ready, train, jnp.where(ahead.section < 0, FAR, time + leg.run)),
                put(run.wants, train, 2 * ahead.section + (lane & 1)),
                put(run.numbers, train, number + 1),
                put(run.held, loser, held),
                put(run.passed, lane, jnp.stack([time, time + leg.run])),
                *repeat(live & (time > ready), wait, (run.waits, run.waited, run.price, run.faults + live * faults)),
            )

        numbers = jnp.arange(line.trains) * line.places
        first, passed = line.legs[:: line.places], jnp.full((2 * len(line.runs), 2), -FAR, jnp.int32)
        start = first[:, 3], 2 * first[:, 0] + line.up, numbers, numbers - 1, passed, line.no_waits()
        return repeat(line.steps, step, Run(*start, jnp.zeros(genome.size, jnp.int32), jnp.float32(0), jnp.int32(0)))

    def judge_alone(self, genome: Array) -> Judgement:
        run, free = self.simulate(genome), jnp.pad(self.mutable, ((0, 0), (0, 1)))
        return Judgement(run.price, run.faults, jnp.where(free, run.waited.reshape(genome.shape) == 0, genome))

    def judge(self, genomes: Array) -> Judgement:
        return one_by_one(StopMatrix.judge_alone, self, genomes)

    def price_alone(self, genome: Array) -> Array:
        return self.judge_alone(genome).strict_price
