"""Joins a railway to its checker, its what-ifs, and the figures of its schedules."""

import dataclasses
import hashlib
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

from jaxrail.core.errors import InputError
from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import Verdict, totals
from jaxrail.problems.common.rules import Breakdown, Rules, Schedule
from jaxrail.problems.railway import (
    account,
    changes,
    check,
    check_sets,
    choosing,
    generate,
    handouts,
    obstacles,
    plot,
    what_if,
    what_if_text,
    workings,
)
from jaxrail.problems.railway.circulation import NoCirculation
from jaxrail.problems.railway.instance import Instance, Row, calls_by_train, seconds, validate
from jaxrail.problems.railway.layout import Layout
from jaxrail.problems.railway.situation import Facts, Situation
from jaxrail.problems.railway.translate import Translation
from jaxrail.problems.railway.what_if import WhatIfs


class RailwayRules(Rules):
    kind = "railway"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    pictures = (("schedule", plot.draw),)
    time_columns = ("enter", "leave")
    cost_unit = "weighted minutes"
    settings = what_if.NAMES
    settings_are_what_ifs = True

    instance: Instance

    def __init__(self, instance: Instance, filed: Facts | None = None, what_ifs: WhatIfs | None = None) -> None:
        """`filed` and `what_ifs` say what the instance was made from, if it is not as its file has it."""
        if filed is None:
            validate(instance)
            workings.validate(instance, calls_by_train(instance))
        super().__init__(instance)
        self.facts = Facts(instance, filed)
        self._filed = filed or self.facts
        self._what_ifs = what_ifs or WhatIfs()
        if instance.cancellations or instance.short_turns:
            self.situation  # noqa: B018  # so that a contradiction shows at once

    @cached_property
    def situation(self) -> Situation:
        """The trains that run, and their sets. Those are the search's choice, once it has made one."""
        try:
            given = self.facts.given
            chosen = self._what_ifs.chosen
            if chosen is None or chosen == self.facts.sets.decisions_of(given.circulation):
                return given
            return self.facts.under(self.facts.sets.of_decisions(chosen))
        except NoCirculation as fault:
            raise InputError(str(fault)) from None

    @property
    def has_choices(self) -> bool:
        return bool(self.instance.allow) and self._what_ifs.chosen is None

    def choices(self) -> list[tuple[Self, float, float]]:
        found = []
        for cost, bound, situation in choosing.candidates(self.facts):
            chosen = type(self).__new__(type(self))
            vars(chosen).update({name: vars(self)[name] for name in ("instance", "facts", "_filed")})
            decisions = self.facts.sets.decisions_of(situation.circulation)
            chosen._what_ifs = dataclasses.replace(self._what_ifs, chosen=decisions)
            found.append((chosen, cost / 60, bound / 60))
        return found

    @property
    def layout(self) -> Layout:
        return self.situation.layout

    def as_filed(self) -> Self:
        """Returns the railway without any what-if."""
        return self._with(WhatIfs())

    def _with(self, what_ifs: WhatIfs) -> Self:
        if what_ifs == self._what_ifs:
            return self
        return type(self)(what_if.applied(self._filed, what_ifs), self._filed, what_ifs)

    def _read(self, values: Mapping[str, Any], known: WhatIfs, literal: bool = False) -> WhatIfs:
        return what_if_text.Reader(self._filed, known, literal).read(values)

    def _without(self, values: Mapping[str, Any]) -> WhatIfs:
        """Returns the own what-ifs, but for those of the kinds that `values` has."""
        given = [name for name in what_if.NAMES if values.get(name) is not None and name not in ("now", "reopen")]
        return dataclasses.replace(self._what_ifs, **{name: getattr(WhatIfs(), name) for name in given})

    def setting_values(self) -> dict[str, Any]:
        return what_if_text.recorded(self._filed.instance, self._what_ifs)

    def with_settings(self, values: Mapping[str, Any]) -> Self:
        return self._with(self._read(values, self._without(values)))

    def with_news(self, values: Mapping[str, Any]) -> Self:
        return self._with(self._read(values, self._what_ifs))

    def as_stored(self, parameters: Mapping[str, Any], searched: Schedule | None) -> Self:
        """Returns the railway of a stored result.

        A search of release 0.3 recorded no plan in force. Its own schedule is all that is known of its past.
        """
        what_ifs = self._read(parameters, self._without(parameters), literal=True)
        has_now = what_ifs.now is not None or self._filed.instance.now is not None
        if searched and has_now and "plan" not in parameters:
            what_ifs = dataclasses.replace(what_ifs, plan=what_if.differing(self._filed, self.rows(searched)))
        return self._with(what_ifs)

    def following(self, earlier: Rules | None, schedule: Schedule | None, news: Mapping[str, Any]) -> Self:
        inherited = earlier._what_ifs if isinstance(earlier, RailwayRules) else WhatIfs()
        known = what_if.of_trains_in(self._filed.instance, inherited)
        known = what_if.with_news(known, self._what_ifs) if earlier else self._without(news)
        if schedule:
            cancelled = earlier._cancelled() if isinstance(earlier, RailwayRules) else ()
            known = dataclasses.replace(known, plan=what_if.differing(self._filed, self.rows(schedule), cancelled))
        what_ifs = self._read(news, known)
        if what_ifs.plan is None and (what_ifs.now is not None or self._filed.instance.now is not None):
            # A result names its plan in force, so that `check` can hold it to the tracks of its past.
            what_ifs = dataclasses.replace(what_ifs, plan=())
        return self._with(what_ifs)

    def _cancelled(self) -> set[str]:
        """Returns the trains that a schedule of this railway may lack. Any other that it lacks is new."""
        if not self.instance.may_cancel:
            return set()
        if self.has_choices:
            return set(self.facts.sets.trains.ways)
        situations = self.situation, self.facts.given, self.facts.running
        return {train for each in situations for train in self.facts.sets.decisions_of(each.circulation).cancelled}

    def past(self) -> str | None:
        """Returns a digest of what can no longer change.

        A delay at a train's last station counts too, as release 0.3 did not hold the arrival for it.
        """
        fixed = [
            (way.earliest[: way.happened], [stay.tracks[0] for stay in way.stays], way.earliest[-2])
            for way in self.layout.ways
            if self.instance.now is not None or len(way.places) - 1 in way.delayed
        ]
        return hashlib.sha256(repr(fixed).encode()).hexdigest()[:16] if fixed else None

    @property
    def size(self) -> str:
        return f"{len(self.instance.stations)} stations, {len(calls_by_train(self.instance))} trains"

    @cached_property
    def lower_bound(self) -> int | float:
        """Each set alone. Where trains may be cancelled, only the cancellations that are asked for count."""
        instance = self.instance
        if instance.may_cancel:
            ways = [self.facts.sets.trains.ways[each.train] for each in instance.cancellations]
            stops = sum(exact(way.train.weight) * len(way.stops) for way in ways)
            return plain(stops * Fraction(seconds(instance.cancel_cost), 60))
        late = (
            exact(weight) * max(way.earliest[event] - way.planned[event], 0)
            for way in self.layout.ways
            for event, weight in way.weights.items()
        )
        return plain(Fraction(sum(late), 60))

    @cached_property
    def translation(self) -> Translation:
        return Translation(self.layout)

    @cached_property
    def rows_in_force(self) -> list[Row]:
        running = self.facts.running
        return list(running.timetable.rows(running.in_force))

    def judge(self, rows: list[Row]) -> Verdict:
        is_needed = self.instance.now is not None or self.instance.plan
        return check.check(self.instance, rows, self.rows_in_force if is_needed else [])

    def obstacles(self) -> list[str]:
        if self.instance.now is not None:
            running = self.facts.running
            if circle := list(obstacles.in_a_circle(running.layout, running.in_force, self.facts.forward)):
                return circle
        return list(obstacles.find(self.layout))[: account.MOST_LISTED]

    def completed(self, records: Schedule, has_clock_times: bool) -> Schedule:
        """Returns each train's rows in the order of its way."""
        steps = {
            way.train.name: {place: n for n, place in reversed(list(enumerate(way.places)))}
            for way in self.facts.sets.trains.ways.values()
        }
        numbers = {name: number for number, name in enumerate(steps)}

        def position(row: dict[str, Any]) -> tuple[int, float, float, int]:
            train = row.get("train", "")
            place = row.get("place", "")
            return numbers.get(train, -1), row.get("enter", 0), row.get("leave", 0), steps.get(train, {}).get(place, 0)

        places = [place for way in self.facts.sets.trains.ways.values() for place in way.places]
        return records if [row.get("place") for row in records] == places else sorted(records, key=position)

    def tables(self, rows: list[Row]) -> dict[str, Schedule]:
        layout, plan, in_force = view = self.facts.view(rows)
        of_sets = {
            "Short turns": handouts.short_turn_table(view),
            "Cancellations": handouts.cancellation_table(view),
            "Other sets": handouts.other_set_table(view, self.facts.as_planned),
            "Missed connections": handouts.missed_table(view),
        }
        return {heading: table for heading, table in of_sets.items() if table} | {
            "New times": changes.time_table(layout, plan, in_force),
            "Track changes": changes.track_table(layout, plan, in_force),
            "Delays": changes.delay_table(layout, plan),
            "Waits": changes.wait_table(layout, plan),
        }

    def orders(self, rows: list[Row]) -> Schedule:
        return handouts.orders(self.facts.view(rows))

    def board(self, rows: list[Row]) -> Schedule:
        return handouts.board(self.facts.view(rows))

    def differences(self, rows: list[Row], other: Rules, others: list[Row]) -> list[str]:
        assert isinstance(other, RailwayRules)
        return list(handouts.differences(self.facts.view(rows), other.facts.view(others)))

    def opening(self, rows: list[Row]) -> list[str]:
        changed = [account.what_changed(self.facts, self.facts.view(rows))] if rows else []
        return [*account.incident(self.instance), *changed]

    def summary(self, rows: list[Row]) -> list[str]:
        situation = self.facts.of_rows(rows)
        cost = situation.layout.cost(situation.plan_of(rows).times)
        lists = (line for heading, table in self.tables(rows).items() for line in account.listed(heading, table))
        sets = account.sets(self.facts, situation.circulation) if self.instance.turns else ()
        return [account.gain(self.facts.given, cost), *sets, *lists]

    def assumptions(self) -> list[str]:
        return [
            "The cost is in weighted minutes of lateness, at each planned stop and at each train's end.",
            *([f"A stop that is not served costs {self.instance.cancel_cost:g} minutes."] * self.instance.may_cancel),
            "A train needs its least running time, whether it has stopped or not.",
            "Where the timetable names no track, a train has the first free one, odd in a section's own direction.",
        ]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        tables = self.tables(rows)
        costs = check.costs_of(self.instance, check_sets.working_of(self.instance, rows))
        parts = {"lateness": costs.lateness, "stops not served": costs.unserved, "missed connections": costs.missed}
        items = [item for own in costs for item in own]
        return Breakdown(
            {name: plain(sum(cost for *_, cost in own)) for name, own in parts.items() if own or name == "lateness"},
            {
                "late trains": len(tables["Delays"]),
                "waits": len(tables["Waits"]),
                "track changes": len(tables["Track changes"]),
            },
            {
                "cost by train": totals((train, cost) for train, _, cost in items),
                "cost by station": totals((station, cost) for _, station, cost in items),
            },
        )


def require_railway(problem: Rules) -> RailwayRules:
    if not isinstance(problem, RailwayRules):
        raise InputError(f"orders and boards are for a railway, and {problem.name} is {problem.kind}")
    return problem
