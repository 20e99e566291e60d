"""Joins a periodic instance to its model and its search."""

from collections.abc import Iterator
from functools import cached_property

import jax
import numpy as np

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.problems.common import defaults
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults, cooling, coolings_in
from jaxrail.problems.periodic.instance import Row
from jaxrail.problems.periodic.model import EventTimes
from jaxrail.problems.periodic.rules import PeriodicRules
from jaxrail.problems.periodic.search import Sweeps

# A cooling settles so many events in a second, and twice as many in four. A longer one gains less than a further one.
_EVENTS_IN_A_SECOND = 160
# Selection leaves all chains alike. A further cooling must start this hot, or it ends where the last did.
_MELTING = 30


class Periodic(PeriodicRules, Problem):
    @cached_property
    def model(self) -> EventTimes:  # type: ignore[override]
        with jax.ensure_compile_time_eval():
            return EventTimes.of(self.network)

    def local_search(self, model: Model) -> type[LocalSearch]:
        return Sweeps

    def method_defaults(self) -> dict[str, Defaults]:
        wide = cooling(4, 0.05, steps=5, tries=1, rounds=2, cull=0.3)

        def repeats(seconds: float) -> dict[str, float]:
            coolings = coolings_in(seconds, each=(len(self.instance.events) / _EVENTS_IN_A_SECOND) ** 2)
            return {"coolings": coolings, "initial_temperature": _MELTING} if coolings > 1 else {}

        return {
            "anneal": Defaults(None, {"generations": 500}, cooling(3, 0.05, steps=10), gpu_population=512),
            "wide": Defaults(64, {"generations": 60}, wide, by_seconds=repeats, gpu_population=512),
            "random": defaults.FEWER_RANDOM,
        }

    def default_method(self, budget: float | None, platform: str) -> str:
        """Says what `auto` runs. Single chains freeze early and differ widely, so selection pays even on two cores."""
        return "wide"

    def tabulate(self, model: EventTimes, genome: np.ndarray) -> list[Row]:
        return [Row(event.id, time) for event, time in zip(self.instance.events, genome.tolist())]

    def encode(self, model: EventTimes, rows: list[Row]) -> np.ndarray:
        times = {row.event: row.time for row in rows}
        genome = np.array([times.get(event.id, 0) % self.instance.period for event in self.instance.events], np.int32)
        return np.pad(genome, (0, len(model.offsets) - len(genome)))

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields the same times, within the period."""
        yield self.tabulate(self.model, self.encode(self.model, rows))
