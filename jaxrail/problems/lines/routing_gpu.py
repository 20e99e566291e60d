"""Passengers' earliest arrivals for a GPU: the same backward scan, with several links in each step.

A step takes the next links up to the first that needs the result of another among them. Each genome goes at its
own pace, until a lap changes nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.problems.lines.routing import Lap, Link, Passengers, Step
from jaxrail.xla.indexing import running, take
from jaxrail.xla.loops import while_active

_LINKS_IN_STEP = 12
_STEPS_IN_BLOCK = 32
_TERMS_UNROLLED = 16


class _Hop(NamedTuple):
    """From each link to a later one. Both are int32[links + 1]."""

    link: Array  # the spare link, which leads nowhere, if there is none
    minutes: Array


class _Step(NamedTuple):
    """A link with its three ways on: to stay aboard, to change, or to wait for a later train. Each is int32[]."""

    link: Array
    platform: Array  # the link that stands for all that leave its station in its minute
    destination: Array
    ride: Array
    onward: Array
    onward_minutes: Array
    change: Array
    change_minutes: Array
    later: Array
    later_minutes: Array
    needs: Array  # the last step before it whose result it reads, or -1


class _Scan(NamedTuple):
    aboard: Array  # [links + 1, destinations]: minutes for those who board each link
    waiting: Array  # the same for those on each platform
    next_step: Array  # int32[]
    total: Array  # int32[]: of this lap's results, to tell whether it changed anything
    last_total: Array  # int32[]
    changed: Array  # bool[]


class _Platforms(NamedTuple):
    """Both are int32[stations, cycle]."""

    link: Array  # the last one that leaves then, or the spare one
    next_minute: Array  # at which any leaves; it may be in the next cycle

    def next_link(self, station: Array, time: Array) -> _Hop:
        cycle = self.link.shape[1]
        minute = self.next_minute[station, time % cycle]
        return _Hop(self.link[station, minute % cycle], minute - time % cycle)


def _platforms(link: Link, real: Array, stations: int, cycle: int) -> _Platforms:
    last = jnp.full((stations, cycle), -1).at[link.origin, link.minute].max(jnp.where(real, jnp.arange(len(real)), -1))
    minutes = jnp.where(last >= 0, jnp.arange(cycle), 2 * cycle)
    minutes = running(jnp.minimum, minutes.T[::-1], 2 * cycle)[::-1].T
    return _Platforms(jnp.where(last >= 0, last, len(real) - 1), jnp.minimum(minutes, minutes[:, :1] + cycle))


def _steps(link: Link, real: Array, platforms: _Platforms, cap: Array) -> Array:
    """int32[links + 1 + padding, _Step], latest departure first. The spare link and the padding lead nowhere."""
    numbers, none = jnp.arange(len(real)), len(real) - 1
    change = platforms.next_link(link.destination, link.minute + link.ride + link.transfer)
    later = platforms.next_link(link.origin, link.minute + 1)
    onward = jnp.where(link.onward >= 0, numbers + 1, none)
    order = jnp.argsort(jnp.where(real, -link.minute, 1), stable=True)
    rank = jnp.zeros_like(order).at[order].set(numbers)
    read = rank[jnp.stack([onward, change.link, later.link])]
    step = _Step(
        link=numbers,
        platform=platforms.link[link.origin, link.minute],
        destination=link.destination,
        ride=jnp.minimum(link.ride, cap),
        onward=onward,
        onward_minutes=jnp.clip(link.onward, 0, cap),
        change=change.link,
        change_minutes=jnp.minimum(link.ride + link.transfer + change.minutes, cap),
        later=later.link,
        later_minutes=jnp.minimum(later.minutes + 1, cap),
        needs=jnp.where(read < rank, read, -1).max(axis=0),
    )
    nowhere = jnp.array(_Step(none, none, -1, 0, none, 0, none, 0, none, 0, -1))  # type: ignore[arg-type]
    steps = jnp.where(real[:, None], jnp.stack(step, axis=1), nowhere)
    return steps[jnp.pad(order, (0, _LINKS_IN_STEP), constant_values=none)]


def _journeys(steps: Array, count: Array, destinations: Array, cap: Array) -> _Scan:
    """In the unit of the steps. Each lap finds journeys a cycle longer."""

    def relax(_: Array, scan: _Scan) -> _Scan:
        step = _Step(*lax.dynamic_slice_in_dim(steps, scan.next_step, _LINKS_IN_STEP, allow_negative_indices=False).T)

        def column(minutes: Array) -> Array:
            return minutes[:, None].astype(cap.dtype)

        stays = take(scan.aboard, step.onward) + column(step.onward_minutes)
        changes = take(scan.waiting, step.change) + column(step.change_minutes)
        ends = jnp.where(destinations == step.destination[:, None], column(step.ride), cap)
        boards = jnp.minimum(jnp.minimum(stays, changes), ends)
        waits = jnp.minimum(boards, take(scan.waiting, step.later) + column(step.later_minutes))
        # Without the barrier XLA reads the tables while it writes there, and so must copy them.
        boards, waits = lax.optimization_barrier((boards, waits))
        aboard = scan.aboard.at[step.link].set(boards, mode="promise_in_bounds", wrap_negative_indices=False)
        waiting = scan.waiting.at[step.platform].min(waits, mode="promise_in_bounds", wrap_negative_indices=False)

        is_premature = step.needs >= scan.next_step
        next_step = scan.next_step + jnp.where(is_premature, jnp.arange(_LINKS_IN_STEP), _LINKS_IN_STEP).min()
        total, ends_lap = scan.total + (boards + waits).sum(dtype=jnp.int32), next_step >= count
        return _Scan(
            aboard=aboard,
            waiting=waiting,
            next_step=jnp.where(ends_lap, 0, next_step),
            total=jnp.where(ends_lap, 0, total),
            last_total=jnp.where(ends_lap, total, scan.last_total),
            changed=jnp.where(ends_lap, total != scan.last_total, scan.changed),
        )

    unserved = jnp.full((len(steps) - _LINKS_IN_STEP, len(destinations)), cap)
    start = _Scan(unserved, unserved, jnp.int32(0), jnp.int32(0), jnp.int32(-1), jnp.bool_(True))
    return while_active(lambda scan: scan.changed, relax, start, block=_STEPS_IN_BLOCK)


class Routing:
    """What `Passengers` does in its own methods, without most of the padding of its columns."""

    def __init__(self, passengers: Passengers, links: Array, count: Array) -> None:
        self._all, self._count = passengers, count
        self._link, self._real = Link(*links.T), jnp.arange(len(links)) < count
        self._destinations = jnp.append(jnp.arange(passengers.used_columns - 1), len(passengers.demand) - 1)
        self._platforms = _platforms(self._link, self._real, len(self._destinations), passengers.cycle)
        self._steps = _steps(self._link, self._real, self._platforms, passengers.unserved)
        self.passengers = passengers.replace(demand=passengers.demand[:, self._destinations])

    def whole_day(self, carried: Array) -> Array:
        columns, cycle = len(self._all.demand), self._all.cycle
        served = jnp.pad(self._platforms.next_minute[:, 0] < cycle, (0, columns - len(self._destinations)))
        return self._all.whole_day(jnp.zeros(columns).at[self._destinations].set(carried), served)

    def ordered(self) -> Array:
        """int32[links + 1, Step], in the CPU's order. Those after the last link are the spare link's."""
        link, none, cap = self._link, len(self._real) - 1, self._all.unserved.astype(jnp.int32)
        own = _Step(*self._steps[: none + 1].T)
        later = self._platforms.next_link(link.origin[own.link], link.minute[own.link] + 1)
        step = Step(
            **{name: getattr(own, name) for name in ("link", "destination", "ride", "change", "change_minutes")},
            onward=jnp.where(own.onward == none, cap, own.onward_minutes),
            platform=own.platform,
            later=own.later,
            later_minutes=jnp.where(own.link == none, 0, later.minutes + 1),
            origin=link.origin[own.link],
        )
        when = jnp.where(own.link == none, -1, link.minute[own.link] * len(self._real) + own.link)
        return jnp.stack(step, axis=1)[jnp.argsort(-when)]

    def journeys(self, in_ticks: Callable[[Array, bool], Array], cap: Array) -> Lap:
        """`in_ticks(minutes, is_change)` gives the unit of `cap`."""
        step = _Step(*self._steps.T)
        spans = {name: in_ticks(getattr(step, name), False) for name in ("ride", "onward_minutes", "later_minutes")}
        steps = jnp.stack(step._replace(**spans, change_minutes=in_ticks(step.change_minutes, True)), axis=1)
        scan = _journeys(steps, self._count, self._destinations, cap)
        return Lap(scan.aboard, scan.waiting, scan.total, scan.changed)

    def minutes(self) -> Array:
        link, platforms, passengers = self._link, self._platforms, self.passengers
        journeys = _journeys(self._steps, self._count, self._destinations, passengers.unserved).waiting
        later, is_platform = platforms.next_link(link.origin, link.minute + 1), platforms.link[link.origin, link.minute]
        gaps = jnp.where(self._real & (is_platform == jnp.arange(len(self._real))), later.minutes + 1, 0)

        def add(total: Array, term: Array) -> tuple[Array, None]:
            origin, gap, later = term
            return total + take(passengers.demand, origin) * passengers.waited(gap, take(journeys, later)), None

        # The sum runs in the CPU's order, as floats would otherwise round differently.
        terms = jnp.stack([link.origin, gaps, later.link], axis=1)[jnp.argsort(link.minute, stable=True)[::-1]]
        return self.whole_day(lax.scan(add, jnp.zeros(len(self._destinations)), terms, unroll=_TERMS_UNROLLED)[0])


def minutes(passengers: Passengers, links: Array, count: Array) -> Array:
    return Routing(passengers, links, count).minutes()
