"""Finds passengers' earliest arrivals, by a backward connection scan around the cycle, all destinations at once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.xla.indexing import at, put


class Link(NamedTuple):
    """A train's ride from one passenger stop to its next. Its onward link, if any, is the next in the list."""

    origin: Array
    minute: Array
    destination: Array
    ride: Array
    onward: Array  # minutes from this departure to the train's next, or -1
    transfer: Array


def links_of_trains(links: Array, fitted: Array) -> Array:
    """Marks the links of each train, as bool[trains, links].

    Links are in the order of the trains that fit, and a train's last has no onward one.
    """
    is_last = (Link(*links.T).onward < 0).astype(jnp.int32)
    owner = is_last.cumsum() - is_last
    place = fitted.astype(jnp.int32).cumsum() - 1
    return fitted[:, None] & (place[:, None] == owner)


class Step(NamedTuple):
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


class Lap(NamedTuple):
    """Minutes to each station."""

    aboard: Array  # [links + 2, columns]: for those who board each link
    waiting: Array  # [links + 2, columns]: for those on each platform
    total: Array  # int32[columns]: of both, to tell whether a lap changed anything
    changed: Array  # bool[]


class _Platforms(NamedTuple):
    link: Array  # int32[cycle * columns + 1]: the one that stands for each minute and station
    in_minute: Array  # int32[cycle]: how many links leave


class _Sorted(NamedTuple):
    steps: Array  # int32[links + 1, Step]
    ends: Array  # int32[cycle]: where the free rows of each minute end


class Passengers(PyTree):
    demand: Array  # float32[columns, columns]: a column for each passenger station, and padding
    leaving: Array  # float32[columns]: the sums of its rows
    unserved: Array  # int16[] where twice its value fits, else int32[]
    cycle: int = static()

    def ordered(self, links: Array, count: Array) -> tuple[Array, Array]:
        """Returns the steps, latest departure first, and which stations have any departure."""
        columns = len(self.demand)
        none = len(links) - 1
        cap = self.unserved.astype(jnp.int32)

        def enter(number: Array, seen: _Platforms) -> _Platforms:
            link = Link(*at(links, number))
            platforms = put(seen.link, link.minute * columns + link.origin, number)
            return _Platforms(platforms, put(seen.in_minute, link.minute, at(seen.in_minute, link.minute) + 1))

        empty = _Platforms(jnp.full(self.cycle * columns + 1, none, jnp.int32), jnp.zeros(self.cycle, jnp.int32))
        platforms, in_minute = lax.fori_loop(0, count, enter, empty)
        platforms = platforms[:-1].reshape(self.cycle, columns)

        def look_ahead(later: Array, now: Array) -> tuple[Array, Array]:
            return (jnp.where(now < none, now, later),) * 2

        earliest = lax.scan(look_ahead, platforms[0], platforms, reverse=True)[0]
        platforms = lax.scan(look_ahead, earliest, platforms, reverse=True)[1].ravel()
        ends = lax.scan(lambda total, n: (total + n, total + n), jnp.int32(0), in_minute, reverse=True)[1]

        def next_platform(station: Array, time: Array) -> tuple[Array, Array]:
            minute = lax.rem(time, self.cycle)
            platform = at(platforms, minute * columns + station)
            return platform, lax.rem(Link(*at(links, platform)).minute - minute + self.cycle, self.cycle)

        def arrange(number: Array, done: _Sorted) -> _Sorted:
            link = Link(*at(links, number))
            change, wait = next_platform(link.destination, link.minute + link.ride + link.transfer)
            later, gap = next_platform(link.origin, link.minute + 1)
            step = Step(
                link=number,
                destination=link.destination,
                ride=jnp.minimum(link.ride, cap),
                onward=jnp.where(link.onward < 0, cap, jnp.minimum(link.onward, cap)),
                change=change,
                change_minutes=jnp.minimum(link.ride + link.transfer + wait, cap),
                platform=at(platforms, link.minute * columns + link.origin),
                later=later,
                later_minutes=gap + 1,
                origin=link.origin,
            )
            ends = put(done.ends, link.minute, at(done.ends, link.minute) - 1)
            return _Sorted(put(done.steps, at(ends, link.minute), jnp.stack(step)), ends)

        steps = jnp.zeros((len(links), len(Step._fields)), jnp.int32)
        return lax.fori_loop(0, count, arrange, _Sorted(steps, ends)).steps, earliest < none

    def journeys(self, steps: Array, count: Array, cap: Array) -> Lap:
        """Scans the journeys, in the unit of the steps and the type of `cap`.

        Each lap finds journeys a cycle longer.
        """
        column = jnp.arange(len(self.demand), dtype=cap.dtype)

        def on_board(aboard: Array, waiting: Array, step: Step, cap: Array, column: Array) -> Array:
            stays = at(aboard, step.link + 1) + step.onward.astype(cap.dtype)
            changes = at(waiting, step.change) + step.change_minutes.astype(cap.dtype)
            arrives = column == step.destination.astype(cap.dtype)
            return jnp.where(arrives, step.ride.astype(cap.dtype), jnp.minimum(jnp.minimum(stays, changes), cap))

        def on_platform(waiting: Array, step: Step, boards: Array) -> Array:
            waits = at(waiting, step.later) + step.later_minutes.astype(boards.dtype)
            return jnp.minimum(jnp.minimum(at(waiting, step.platform), boards), waits)

        def relax(number: Array, lap: Lap) -> Lap:
            step = Step(*at(steps, number))
            boards = on_board(lap.aboard, lap.waiting, step, cap, column)
            best = on_platform(lap.waiting, step, boards)
            aboard = put(lap.aboard, step.link, boards)
            waiting = put(lap.waiting, step.platform, best)
            return Lap(aboard, waiting, lap.total + (boards + best), lap.changed)

        def next_lap(last: Lap) -> Lap:
            lap = lax.fori_loop(0, count, relax, last._replace(total=jnp.zeros(len(column), jnp.int32)))
            return lap._replace(changed=jnp.any(lap.total != last.total))

        # The row before the spare one stays unserved, for stations that no train leaves.
        unserved = jnp.full((len(steps) + 1, len(column)), cap)
        start = Lap(unserved, unserved, jnp.full(len(column), -1, jnp.int32), jnp.bool_(True))
        return lax.while_loop(lambda lap: lap.changed, next_lap, start)

    def waited(self, gap: Array, journeys: Array) -> Array:
        """Returns the journey minutes of those who come in the `gap` minutes after a departure, and wait 0, 1, 2, ...

        for the next.
        """
        gap, journeys, cap = (x.astype(jnp.float32) for x in (gap, journeys, self.unserved))
        uncapped = jnp.minimum(cap - journeys, gap)
        return uncapped * (journeys + (uncapped - 1) / 2) + (gap - uncapped) * cap

    def whole_day(self, carried: Array, served: Array) -> Array:
        """Returns a day's minutes, from a cycle's sums by destination and the stations that any train leaves."""
        stranded = self.unserved.astype(jnp.float32) * jnp.where(served, 0, self.leaving)
        return jnp.sum(carried / self.cycle + stranded)

    def minutes(self, links: Array, count: Array) -> Array:
        """Returns a day's passenger minutes."""
        steps, served = self.ordered(links, count)
        journeys = self.journeys(steps, count, self.unserved).waiting

        def add(number: Array, total: Array) -> Array:
            step = Step(*at(steps, number))
            gap = jnp.where(step.platform == step.link, step.later_minutes, 0)
            return total + at(self.demand, step.origin) * self.waited(gap, at(journeys, step.later))

        return self.whole_day(lax.fori_loop(0, count, add, jnp.zeros(len(self.demand), jnp.float32)), served)
