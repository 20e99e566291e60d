"""Works out what a railway's instance implies: the plan in force, the past, and the plans that need no search."""

from collections.abc import Iterable
from functools import cached_property

from jaxrail.problems.railway import first_come, least_change, order, tracks
from jaxrail.problems.railway.instance import Instance, Row
from jaxrail.problems.railway.layout import Layout, Plan


class Situation:
    """Each part is worked out when it is first asked for."""

    def __init__(self, instance: Instance, filed: "Situation | None" = None) -> None:
        """`filed` is the same railway without its what-ifs, so the two have one timetable."""
        self.instance = instance
        self._filed = filed

    @cached_property
    def timetable(self) -> Layout:
        """The layout without a past."""
        return Layout(self.instance)

    @cached_property
    def planned(self) -> Plan:
        return self._filed.planned if self._filed else tracks.planned(self.timetable)

    @cached_property
    def in_force(self) -> Plan:
        """The instance's `plan`. The timetable stands in for each train that it lacks."""
        return self.timetable.plan_of(self.instance.plan, self.planned)

    @cached_property
    def forward(self) -> Plan:
        """The plan in force, run forward. Its part before now is the past."""
        return order.run_forward(self.timetable, self.in_force)

    @cached_property
    def layout(self) -> Layout:
        return self.timetable if self.instance.now is None else self.timetable.with_past(self.forward)

    def plan_of(self, rows: Iterable[Row]) -> Plan:
        return self.layout.plan_of(rows, self.in_force)

    def settled(self, plan: Plan) -> Plan | None:
        return order.settled(self.layout, plan, self.in_force)

    @cached_property
    def order_kept(self) -> Plan | None:
        """The order and the tracks of the plan in force, if those can still be run."""
        return self.settled(self.in_force)

    @cached_property
    def first_come(self) -> Plan | None:
        plan = first_come.dispatched(self.layout, self.in_force)
        return plan and self.settled(plan)

    def with_least_change(self, plan: Plan) -> Plan:
        return least_change.nearest(self.layout, plan, self.in_force, self.order_kept)

    @cached_property
    def least_cost(self) -> float:
        """In weighted seconds, with each train alone."""
        return self.layout.cost([way.earliest for way in self.layout.ways])

    @cached_property
    def without_a_search(self) -> Plan | None:
        """The cheaper of keeping the order and first come, first served."""
        cost = self.layout.cost
        kept = self.order_kept
        if kept and cost(kept.times) == self.least_cost:
            return kept
        served = self.first_come
        return served if served and (not kept or cost(served.times) < cost(kept.times)) else kept
