"""Makes a problem of a railway. Its genomes and methods are those of the network that it translates to."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.problems.common.base import Problem, content_of
from jaxrail.problems.common.defaults import Defaults
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.network.lns.arrays import Room
from jaxrail.problems.network.problem import Network
from jaxrail.problems.railway import order
from jaxrail.problems.railway.instance import Row
from jaxrail.problems.railway.layout import Plan
from jaxrail.problems.railway.rules import RailwayRules

# Room for closures, so that the what-ifs of one railway share a compiled program.
_CLOSED_TRACKS = 20
_CLOSURES_OF_ONE = 4


class Railway(RailwayRules, Problem):
    @cached_property
    def network(self) -> Network:
        translation = self.translation
        room = Room(len(self.layout.ways) + _CLOSED_TRACKS, max(translation.users.values()) + _CLOSURES_OF_ONE)
        with jax.ensure_compile_time_eval():
            return Network(translation.instance, translation.scale, room)

    @property
    def model(self) -> Model:  # type: ignore[override]
        return self.network.model

    def encoding(self, name: str) -> Model:
        return self.network.encoding(name)

    def local_search(self, model: Model) -> type[LocalSearch]:
        return self.network.local_search(model)

    def method_defaults(self) -> dict[str, Defaults]:
        """Returns the methods that suit a railway.

        Few of a timetable's trains are disturbed, and someone is waiting for the answer.
        """
        for_long_runs = "reheat", "resample"
        offered = {name: own for name, own in self.network.method_defaults().items() if name not in for_long_runs}
        limits = {"generations": min(max(1500 // len(self.facts.sets.trains.ways), 20), 60)}
        parameters = {**offered["wide"].parameters, "remove": 5}  # larger moves find nothing cheaper here
        return offered | {"wide": dataclasses.replace(offered["wide"], limits=limits, parameters=parameters)}

    def default_method(self, budget: float | None, platform: str) -> str:
        return "wide" if self.network.has_room_for_wide else "anneal"

    def cost(self, genome: ArrayLike) -> Array:
        return self.network.cost(genome)

    def decode(self, genome: ArrayLike, model: Model | None = None) -> Schedule:
        return super().decode(genome, self.network.model_of(genome) if model is None else model)

    def _rows(self, plan: Plan | None) -> list[Row]:
        return list(self.layout.rows(plan)) if plan else []

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        """Returns a genome's plan as rows.

        The times and tracks of the plan in force come back wherever they cost no more.
        """
        plan = self.translation.plan_of(self.network.tabulate(model, genome))
        return self._rows(self.situation.with_least_change(plan) if all(plan.times) else plan)

    def encode(self, model: Any, rows: list[Row]) -> np.ndarray | None:
        """Returns a genome for these rows. If they run other trains than this search does, it is the usual start's."""
        situation = self.situation
        plan: Plan | None = situation.plan_of(rows)
        if self.instance.may_cancel and self.facts.of_rows(rows).circulation != situation.circulation:
            plan = situation.without_a_search
        return plan and self.network.encode(model, self.translation.events_of(plan))

    def usual_start(self) -> list[Row] | None:
        return self._rows(self.situation.without_a_search) or None

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields the old order and tracks, with new times. Or else the trains are placed again, in their old order."""
        if self.instance.may_cancel and self.facts.of_rows(rows).circulation != self.situation.circulation:
            yield self.usual_start() or []  # other trains run now, so the old order says little
        plan = self.situation.plan_of(rows)
        yield self._rows(self.situation.settled(plan))
        for events in self.network.repairs(self.translation.events_of(plan)):
            yield self._rows(self.translation.plan_of(events))

    def attempt(self, model: Model, genome: np.ndarray) -> list[Row]:
        in_force = self.situation.in_force
        return self._rows(order.retimed(self.layout, in_force, in_force) or in_force)

    def content(self) -> bytes:
        """Returns what a checkpoint is compared by.

        The plan in force is left out: a search depends only on the past that follows from it.
        """
        data = {key: value for key, value in self.to_dict().items() if key != "plan"}
        return content_of(data | ({"circulation": self.situation.circulation} if self.instance.may_cancel else {}))
