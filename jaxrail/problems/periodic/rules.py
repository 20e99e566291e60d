"""Joins a periodic instance to its checker, its bound, and the figures of its timetables."""

import math
from functools import cached_property

from jaxrail.core.errors import require
from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import totals
from jaxrail.problems.common.rules import Breakdown, Rules
from jaxrail.problems.periodic import check, generate, plot
from jaxrail.problems.periodic.instance import Instance, Row, travelling, validate
from jaxrail.problems.periodic.network import Network


class PeriodicRules(Rules):
    kind = "periodic"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw),)

    instance: Instance

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        validate(instance)
        self.network = Network(instance)
        least = {activity.id: activity.lower for activity in instance.activities}
        self._least_journeys = check.journey_times(instance, least) if instance.demand else []
        for pair, time in zip(travelling(instance), self._least_journeys):
            require(math.isfinite(time), f"demand: no way leads from stop {pair.origin} to stop {pair.destination}")

    @property
    def size(self) -> str:
        instance = self.instance
        return f"{len(instance.events):,} events, {len(instance.activities):,} activities, period {instance.period}"

    @property
    def cost_unit(self) -> str:
        return "passenger minutes" if self.instance.demand else "weighted minutes of slack"

    @cached_property
    def lower_bound(self) -> int | float:
        """With demand, each journey at its least times. Else each pair of nodes on its own."""
        if self.instance.demand:
            journeys = zip(travelling(self.instance), self._least_journeys)
            return plain(sum(exact(pair.customers) * int(time) for pair, time in journeys))
        return plain(sum(cost or 0 for cost in self.network.pair_costs.values()))

    def obstacles(self) -> list[str]:
        return [
            f"activity {self.instance.activities[number].id} cannot hold together with the others that tie its events"
            for number, cost in self.network.pair_costs.items()
            if cost is None
        ]

    def assumptions(self) -> list[str]:
        return ["Every passenger takes the shortest way, whenever it leaves."] if self.instance.demand else []

    def breakdown(self, rows: list[Row]) -> Breakdown:
        instance = self.instance
        lasts = check.durations(instance, rows)
        if not instance.demand:
            slacks = ((each, exact(each.weight) * (lasts[each.id] - each.lower)) for each in instance.activities)
            return Breakdown(totals((f"slack of {each.type or 'activities'}", cost) for each, cost in slacks), {}, {})
        journeys = zip(travelling(instance), check.journey_times(instance, lasts), self._least_journeys)
        lost = [(pair.origin, exact(pair.customers) * int(time - least)) for pair, time, least in journeys]
        parts = {"least travel time": self.lower_bound, "time lost": plain(sum(time for _, time in lost))}
        return Breakdown(parts, {}, {"time lost by origin": totals(lost)})
