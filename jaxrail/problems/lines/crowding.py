"""Costs the passengers without a seat.

They are moved forwards through the cycle along their journeys, all destinations at once.

Ties are broken as the checker breaks them: the fewest changes, then the first train to leave, and a change as soon as
it costs nothing. Of trains that leave together, the first in the genome.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.pytree import PyTree, static
from jaxrail.problems.lines.routing import Lap, Link, Passengers, Step, links_of_trains
from jaxrail.xla.indexing import at, put, take


class _Flow(NamedTuple):
    """A day's passengers, by destination."""

    waiting: Array  # float32[links + 2, columns]: on each platform
    staying: Array  # float32[links + 2, columns]: aboard the train that each link belongs to, before it leaves
    carried: Array  # float32[links + 2, columns]
    laps: Array  # int32[]


def _moved(flow: _Flow, best: Lap, step: Step) -> tuple[Array, ...]:
    """Returns the rows that a link changes.

    They are those of its platform, the next one, that of the change, the onward link, and its load.
    """
    aboard = at(best.aboard, step.link)
    on_platform = at(best.waiting, step.platform)
    present = at(flow.waiting, step.platform)
    boards = aboard == on_platform
    waits = (step.platform == step.link) & (
        at(best.waiting, step.later) + step.later_minutes.astype(aboard.dtype) == on_platform
    )
    changes = at(best.waiting, step.change) + step.change_minutes.astype(aboard.dtype) == aboard
    riding = at(flow.staying, step.link) + jnp.where(boards, present, 0)
    goes_on = jnp.where(jnp.arange(len(riding)) == step.destination, 0, riding)
    left = jnp.where(boards | waits, 0, present)
    waited = jnp.where(~boards & waits, present, 0)
    # Two of the three platforms may be the same.
    later = jnp.where(step.later == step.platform, left, at(flow.waiting, step.later)) + waited
    change = jnp.where(step.change == step.platform, left, at(flow.waiting, step.change))
    change = jnp.where(step.change == step.later, later, change) + jnp.where(changes, goes_on, 0)
    onward = at(flow.staying, step.link + 1) + jnp.where(changes, 0, goes_on)
    return left, later, change, onward, at(flow.carried, step.link) + riding


def _coming(passengers: Passengers, waiting: Array, journeys: Array, step: Step) -> tuple[Array, Array]:
    """Spreads the arriving passengers over the departures.

    Those who come after a departure wait for the next, unless they would reach the cap. Also gives their minutes.
    """
    gap = jnp.where(step.platform == step.link, step.later_minutes, 0)
    demand = at(passengers.demand, step.origin)
    travel = jnp.minimum(passengers.unserved.astype(jnp.int32) - journeys, gap).astype(jnp.float32)
    return at(waiting, step.later) + demand * (travel / passengers.cycle), demand * passengers.waited(gap, journeys)


def _any_left(flow: _Flow, count: Array) -> Array:
    def add(link: Array, left: Array) -> Array:
        return left + at(flow.waiting, link) + at(flow.staying, link)

    return jnp.sum(lax.fori_loop(0, count, add, jnp.zeros(flow.waiting.shape[1]))) > 0


def _standing(carried: Array, seats: Array, link: Array) -> Array:
    """Minutes, of those above the seats."""
    return jnp.maximum(jnp.sum(carried) - seats, 0) * Link(*link).ride


class Crowding(PyTree):
    seats: Array  # float32[trains], or float32[] if all have the same: a day's, over the peak factor
    cost: Array  # float32[]: of a minute for one passenger above those
    cap: Array  # uint16[] where twice its value fits, else int32[]: `unserved` in ticks
    ticks: int = static()  # in a minute: more than any journey has changes. A change costs one tick

    def seats_of_links(self, links: Array, fitted: Array) -> Array:
        if not self.seats.ndim:
            return jnp.full(len(links), self.seats)
        owners = jnp.where(links_of_trains(links, fitted), jnp.arange(len(fitted))[:, None], 0).sum(axis=0)
        return take(self.seats, owners)

    def _in_ticks(self, minutes: Array, is_change: bool) -> Array:
        cap = self.cap.astype(jnp.int32)
        return jnp.minimum(jnp.minimum(minutes, cap // self.ticks) * self.ticks + is_change, cap)

    def _ticked(self, steps: Array) -> Array:
        step = Step(*steps.T)
        spans = {name: self._in_ticks(getattr(step, name), False) for name in ("ride", "onward", "later_minutes")}
        return jnp.stack(step._replace(**spans, change_minutes=self._in_ticks(step.change_minutes, True)), axis=1)

    def _carried(self, passengers: Passengers, steps: Array, count: Array, best: Lap) -> tuple[Array, Array]:
        """Returns by destination the minutes of the journeys, and the passengers on each link."""
        ticked = self._ticked(steps)
        nobody = jnp.zeros((len(steps) + 1, passengers.demand.shape[1]))

        def turn_up(number: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            minutes, waiting = sums
            step = Step(*at(steps, number))
            journeys = lax.div(at(best.waiting, step.later).astype(jnp.int32), self.ticks)
            row, own = _coming(passengers, waiting, journeys, step)
            return minutes + own, put(waiting, step.later, row)

        def move(number: Array, flow: _Flow) -> _Flow:
            step = Step(*at(ticked, count - 1 - number))
            *platforms, onward, carried = _moved(flow, best, step)
            waiting = flow.waiting
            for platform, row in zip((step.platform, step.later, step.change), platforms):
                waiting = put(waiting, platform, row)
            staying = put(flow.staying, step.link, jnp.stack([0 * onward, onward]))
            return _Flow(waiting, staying, put(flow.carried, step.link, carried), flow.laps)

        def lap(flow: _Flow) -> _Flow:
            return lax.fori_loop(0, count, move, flow._replace(laps=flow.laps + 1))

        def under_way(flow: _Flow) -> Array:
            most_laps = passengers.unserved.astype(jnp.int32) // passengers.cycle + self.ticks
            return _any_left(flow, count) & (flow.laps <= most_laps)

        minutes, waiting = lax.fori_loop(0, count, turn_up, (nobody[0], nobody))
        return minutes, lax.while_loop(under_way, lap, _Flow(waiting, nobody, nobody, jnp.int32(0))).carried

    def passenger_minutes(self, passengers: Passengers, links: Array, count: Array, seats: Array) -> Array:
        """Returns a day's passenger minutes, of journeys and of crowding."""
        steps, served = passengers.ordered(links, count)
        best = passengers.journeys(self._ticked(steps), count, self.cap)
        minutes, carried = self._carried(passengers, steps, count, best)

        def add_standing(link: Array, minutes: Array) -> Array:
            return minutes + _standing(at(carried, link), at(seats, link), at(links, link))

        return passengers.whole_day(minutes, served) + self.cost * lax.fori_loop(0, count, add_standing, jnp.float32(0))
