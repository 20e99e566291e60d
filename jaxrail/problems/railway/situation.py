"""Works out what a railway's instance implies: the plan in force, the past, and the plans that need no search."""

from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

from jaxrail.problems.common.checking import grouped
from jaxrail.problems.railway import first_come, least_change, order, tracks, workings
from jaxrail.problems.railway.circulation import Circulation, Decisions, NoCirculation, Reversal, Sets
from jaxrail.problems.railway.instance import NOT_RUN, Instance, Row
from jaxrail.problems.railway.layout import Layout, Past, Plan
from jaxrail.problems.railway.ways import Trains

Runs = dict[str, list[Any]]  # each train's rows; none for one that is cancelled


def rows_of(runs: Runs) -> list[Any]:
    return [row for own in runs.values() for row in own]


class View(NamedTuple):
    """A schedule as a report shows it, with a way for each part of a train."""

    layout: Layout
    plan: Plan
    in_force: Plan


class Facts:
    """What holds whichever trains are cancelled or turned short. Each part is worked out when it is first asked for."""

    def __init__(self, instance: Instance, filed: "Facts | None" = None) -> None:
        """`filed` is the same railway without its what-ifs, so the two have one timetable."""
        self.instance = instance
        self._filed = filed
        self._situations: dict[Circulation, Situation] = {}

    @cached_property
    def sets(self) -> Sets:
        return Sets(Trains(self.instance))

    def under(self, circulation: Circulation) -> "Situation":
        if circulation not in self._situations:
            self._situations[circulation] = Situation(self, circulation)
        return self._situations[circulation]

    @cached_property
    def as_planned(self) -> Circulation:
        return self.sets.of_decisions(Decisions())

    @cached_property
    def planned(self) -> Plan:
        """The timetable on its planned tracks, in the ways of `as_planned`."""
        return self._filed.planned if self._filed else tracks.planned(self.under(self.as_planned).timetable)

    @cached_property
    def planned_runs(self) -> Runs:
        if self._filed:
            return self._filed.planned_runs
        return grouped(self.under(self.as_planned).timetable.rows(self.planned), "train")

    def overlaid(self, runs: Runs, rows: Iterable[Any]) -> Runs:
        """Returns the runs with these rows in their place, for each train whose rows fit its way."""
        rows = list(rows)
        trains = self.sets.trains
        parts = trains.parts_in(row for row in rows if row.track != NOT_RUN)
        own: Runs = {row.train: [] for row in rows if row.track == NOT_RUN and row.train in runs}
        own |= grouped((row for each in parts.values() for row in each), "train")
        own = {
            train: each for train, each in own.items() if len(each) == len(runs[train]) or train not in self.sets.bound
        }
        if any(part != trains.whole(part.train) for part in parts) or any(not each for each in runs.values()):
            try:
                self.sets.of_rows(trains.parts_in(rows_of(runs | own)))
            except NoCirculation:  # the rows that are missing are then no short turns
                return runs | {part.train: each for part, each in parts.items() if part == trains.whole(part.train)}
        return runs | own

    @cached_property
    def runs_in_force(self) -> Runs:
        """The instance's `plan`. The timetable stands in for each train that it lacks."""
        return self.overlaid(self.planned_runs, self.instance.plan) if self.instance.plan else self.planned_runs

    @cached_property
    def running(self) -> "Situation":
        """The situation of the plan in force."""
        if not self.instance.plan:
            return self.under(self.as_planned)
        return self.under(self.sets.of_rows(self.sets.trains.parts_in(rows_of(self.runs_in_force))))

    @cached_property
    def forward(self) -> Plan:
        """The plan in force, run forward. Its part before now is the past."""
        return order.run_forward(self.running.timetable, self.running.in_force)

    @cached_property
    def past(self) -> Past:
        return self.running.timetable.past_of(self.forward)

    @cached_property
    def ordered(self) -> Decisions:
        """The cancellations and short turns that the instance asks for."""
        calls = self.sets.trains.calls
        ends = [(each, workings.short_turn_calls(each, calls)) for each in self.instance.short_turns]
        reversals = (Reversal(each.origin, end, each.destination, start) for each, (end, start) in ends)
        return Decisions(frozenset(each.train for each in self.instance.cancellations), frozenset(reversals))

    @cached_property
    def given(self) -> "Situation":
        """The situation before any choice of the search: that of the plan in force, with what the instance asks for."""
        in_force = self.running.circulation
        before = self.sets.decisions_of(in_force)
        ordered = self.ordered
        ends = {each[:2] for each in ordered.reversals}
        starts = {each[2:] for each in ordered.reversals}
        kept = {each for each in before.reversals if each[:2] not in ends and each[2:] not in starts}
        kept = {each for each in kept if ordered.cancelled.isdisjoint((each.giver, each.taker))}
        turned = {name for each in ordered.reversals for name in (each.giver, each.taker)}
        decisions = Decisions(before.cancelled - turned | ordered.cancelled, frozenset(kept) | ordered.reversals)
        if decisions == before:
            return self.running
        planned = set(self.as_planned.handovers)
        with_other_sets = [each.taker.train for each in in_force.handovers if each not in planned]
        return self.under(self.sets.of_decisions(decisions, patient=with_other_sets))

    def of_rows(self, rows: Iterable[Row]) -> "Situation":
        """Returns the situation that a schedule is in, or else the given one."""
        try:
            parts = self.sets.trains.parts_in(rows)
            is_complete = self.instance.may_cancel or len(parts) == len(self.sets.trains.ways)
            return self.under(self.sets.of_rows(parts)) if is_complete and parts else self.given
        except NoCirculation:
            return self.given

    def view(self, rows: list[Row]) -> View:
        situation = self.of_rows(rows)
        layout = Layout(self.sets, situation.circulation, ties=False)
        planned = layout.plan_of(rows_of(self.planned_runs), layout.as_planned())
        in_force = layout.plan_of(rows_of(self.runs_in_force), planned)
        return View(layout, layout.plan_of(rows, in_force), in_force)


class Situation:
    """A railway under one circulation."""

    def __init__(self, facts: Facts, circulation: Circulation) -> None:
        self.facts = facts
        self.instance = facts.instance
        self.circulation = circulation

    @cached_property
    def timetable(self) -> Layout:
        """The layout without a past."""
        return Layout(self.facts.sets, self.circulation)

    @cached_property
    def planned(self) -> Plan:
        if self.circulation == self.facts.as_planned:
            return self.facts.planned
        return self.timetable.plan_of(rows_of(self.facts.planned_runs), self.timetable.as_planned())

    @cached_property
    def in_force(self) -> Plan:
        plan = self.planned
        if self.instance.plan:
            plan = self.timetable.plan_of(rows_of(self.facts.runs_in_force), plan)
        if self is self.facts.running:
            return plan
        # A set may be due to leave before it has arrived as another train.
        return plan._replace(times=[list(accumulate(own, max)) for own in plan.times])

    @cached_property
    def layout(self) -> Layout:
        return self.timetable if self.instance.now is None else self.timetable.with_past(self.facts.past)

    def plan_of(self, rows: Iterable[Row]) -> Plan:
        return self.layout.plan_of(rows, self.in_force)

    def settled(self, plan: Plan) -> Plan | None:
        return None if self.layout.undone else order.settled(self.layout, plan, self.in_force)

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
        """In weighted seconds, with each set alone."""
        return self.layout.lateness([way.earliest for way in self.layout.ways]) + self.layout.cancelling_cost

    @cached_property
    def without_a_search(self) -> Plan | None:
        """The cheaper of keeping the order and first come, first served."""
        cost = self.layout.cost
        kept = self.order_kept
        if kept and cost(kept.times) == self.least_cost:
            return kept
        served = self.first_come
        return served if served and (not kept or cost(served.times) < cost(kept.times)) else kept
