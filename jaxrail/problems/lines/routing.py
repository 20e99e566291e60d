"""Passengers' earliest arrivals, by a backward connection scan around the cycle, all destinations at once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import unfused
from jaxrail.core.kernels import at, put
from jaxrail.core.loops import put_if, repeat, total_in_turn, while_live
from jaxrail.core.pytree import PyTree, static


class Link(NamedTuple):
    """A train's ride from one passenger stop to its next. Its onward link, if any, is the next in the list."""

    origin: Array
    minute: Array
    destination: Array
    ride: Array
    onward: Array  # minutes from this departure to the train's next, or -1
    transfer: Array


class _Step(NamedTuple):
    """A link with its ways on. Of the links that leave a station in one minute, one stands for the platform."""

    link: Array
    destination: Array
    ride: Array
    onward: Array
    change: Array  # the platform that a passenger who changes can reach
    change_minutes: Array
    platform: Array
    later: Array  # the next platform at the same station
    later_minutes: Array
    origin: Array


class Passengers(PyTree):
    demand: Array  # float32[lanes, lanes]: a lane for each passenger station, and padding
    leaving: Array  # float32[lanes]: the sums of its rows
    unserved: Array  # int16[] where twice its value fits, else int32[]
    cycle: int = static()

    def _order(self, links: Array, count: Array) -> tuple[Array, Array]:
        """The steps, latest departure first, and which stations have any departure."""
        lanes, none, cap = len(self.demand), len(links) - 1, self.unserved.astype(jnp.int32)

        def enter(number: Array, live: Array, tables: tuple[Array, Array]) -> tuple[Array, Array]:
            link = Link(*at(links, number))
            platforms = put_if(live, tables[0], link.minute * lanes + link.origin, number)
            return platforms, put(tables[1], link.minute, at(tables[1], link.minute) + live)

        empty = jnp.full(self.cycle * lanes + 1, none, jnp.int32), jnp.zeros(self.cycle, jnp.int32)
        platforms, in_minute = repeat(count, enter, empty)
        platforms = platforms[:-1].reshape(self.cycle, lanes)

        def look_ahead(later: Array, now: Array) -> tuple[Array, Array]:
            return (jnp.where(now < none, now, later),) * 2

        earliest = lax.scan(look_ahead, platforms[0], platforms, reverse=True)[0]
        platforms = lax.scan(look_ahead, earliest, platforms, reverse=True)[1].ravel()
        ends = lax.scan(lambda total, n: (total + n, total + n), jnp.int32(0), in_minute, reverse=True)[1]

        def next_platform(station: Array, time: Array) -> tuple[Array, Array]:
            minute = lax.rem(time, self.cycle)
            platform = at(platforms, minute * lanes + station)
            return platform, lax.rem(Link(*at(links, platform)).minute - minute + self.cycle, self.cycle)

        def arrange(number: Array, live: Array, tables: tuple[Array, Array]) -> tuple[Array, Array]:
            link = Link(*at(links, number))
            change, wait = next_platform(link.destination, link.minute + link.ride + link.transfer)
            later, gap = next_platform(link.origin, link.minute + 1)
            step = _Step(
                link=number,
                destination=link.destination,
                ride=jnp.minimum(link.ride, cap),
                onward=jnp.where(link.onward < 0, cap, jnp.minimum(link.onward, cap)),
                change=change,
                change_minutes=jnp.minimum(link.ride + link.transfer + wait, cap),
                platform=at(platforms, link.minute * lanes + link.origin),
                later=later,
                later_minutes=gap + 1,
                origin=link.origin,
            )
            ends = put(tables[1], link.minute, at(tables[1], link.minute) - live)
            return put_if(live, tables[0], at(ends, link.minute), jnp.stack(step)), ends

        steps = jnp.zeros((len(links), len(_Step._fields)), jnp.int32)
        return repeat(count, arrange, (steps, ends))[0], earliest < none

    def _journeys(self, steps: Array, count: Array) -> Array:
        """[platforms, lanes]: minutes from each platform to each station. Each lap finds journeys a cycle longer."""
        cap, lane = self.unserved, jnp.arange(len(self.demand), dtype=self.unserved.dtype)

        def on_board(aboard: Array, waiting: Array, step: _Step, cap: Array, lane: Array) -> Array:
            stays = at(aboard, step.link + 1) + step.onward.astype(cap.dtype)
            changes = at(waiting, step.change) + step.change_minutes.astype(cap.dtype)
            arrives = lane == step.destination.astype(cap.dtype)
            return jnp.where(arrives, step.ride.astype(cap.dtype), jnp.minimum(jnp.minimum(stays, changes), cap))

        def on_platform(waiting: Array, step: _Step, boards: Array) -> Array:
            waits = at(waiting, step.later) + step.later_minutes.astype(boards.dtype)
            return jnp.minimum(jnp.minimum(at(waiting, step.platform), boards), waits)

        def relax(number: Array, live: Array, state: tuple) -> tuple:
            aboard, waiting, total = state
            step = _Step(*at(steps, number))
            boards = unfused(on_board, aboard, waiting, step, cap, lane)
            best = unfused(on_platform, waiting, step, boards)
            rows = put_if(live, aboard, step.link, boards), put_if(live, waiting, step.platform, best)
            return *rows, total + jnp.where(live, boards + best, 0)

        def lap(live: Array, state: tuple) -> tuple:
            aboard, waiting, total = repeat(live * count, relax, (*state[:2], jnp.zeros(len(lane), jnp.int32)))
            return aboard, waiting, total, live & jnp.any(total != state[2])

        # The row before the spare one stays unserved, for stations that no train leaves.
        unserved = jnp.full((len(steps) + 1, len(lane)), cap)
        start = unserved, unserved, jnp.full(len(lane), -1, jnp.int32), jnp.bool_(True)
        return while_live(lambda state: state[3], lap, start)[1]

    def minutes(self, links: Array, count: Array) -> Array:
        """A day's passenger minutes."""
        steps, served = self._order(links, count)
        journeys, cap = self._journeys(steps, count), self.unserved.astype(jnp.float32)

        def add(number: Array, live: Array, total: Array) -> Array:
            step = _Step(*at(steps, number))
            gap = jnp.where(live & (step.platform == step.link), step.later_minutes, 0).astype(jnp.float32)
            # Those who come in the `gap` minutes after this departure wait 0, 1, 2, ... for the next.
            journey = at(journeys, step.later).astype(jnp.float32)
            uncapped = jnp.minimum(cap - journey, gap)
            minutes = uncapped * (journey + (uncapped - 1) / 2) + (gap - uncapped) * cap
            return total + at(self.demand, step.origin) * minutes

        carried = repeat(count, add, jnp.zeros(len(self.demand), jnp.float32)) / self.cycle
        return total_in_turn(carried + cap * jnp.where(served, 0, self.leaving))
