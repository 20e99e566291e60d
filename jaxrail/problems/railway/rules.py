"""Joins a railway to its checker, its what-ifs, and the figures of its schedules."""

import dataclasses
import hashlib
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import Verdict, totals
from jaxrail.problems.common.rules import Breakdown, Rules, Schedule
from jaxrail.problems.railway import account, changes, check, generate, obstacles, plot, what_if, what_if_text
from jaxrail.problems.railway.instance import Instance, Row, calls_by_train, validate
from jaxrail.problems.railway.layout import Layout
from jaxrail.problems.railway.situation import Situation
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

    def __init__(self, instance: Instance, filed: Situation | None = None, what_ifs: WhatIfs | None = None) -> None:
        """`filed` and `what_ifs` say what the instance was made from, if it is not as its file has it."""
        if filed is None:
            validate(instance)
        super().__init__(instance)
        self.situation = Situation(instance, filed)
        self._filed = filed or self.situation
        self._what_ifs = what_ifs or WhatIfs()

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
            known = dataclasses.replace(known, plan=what_if.differing(self._filed, self.rows(schedule)))
        what_ifs = self._read(news, known)
        if what_ifs.plan is None and (what_ifs.now is not None or self._filed.instance.now is not None):
            # A result names its plan in force, so that `check` can hold it to the tracks of its past.
            what_ifs = dataclasses.replace(what_ifs, plan=())
        return self._with(what_ifs)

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
        """Each train alone."""
        late = (
            exact(way.train.weight) * max(way.earliest[event] - way.planned[event], 0)
            for way in self.layout.ways
            for event in way.counted
        )
        return plain(Fraction(sum(late), 60))

    @cached_property
    def translation(self) -> Translation:
        return Translation(self.layout)

    def judge(self, rows: list[Row]) -> Verdict:
        in_force = [] if self.instance.now is None else list(self.situation.timetable.rows(self.situation.in_force))
        return check.check(self.instance, rows, in_force)

    def obstacles(self) -> list[str]:
        if self.instance.now is not None:
            situation = self.situation
            if circle := list(obstacles.in_a_circle(self.layout, situation.in_force, situation.forward)):
                return circle
        return list(obstacles.find(self.layout))[: account.MOST_LISTED]

    def completed(self, records: Schedule, has_clock_times: bool) -> Schedule:
        """Returns each train's rows in the order of its way."""
        steps = {
            way.train.name: {place: n for n, place in reversed(list(enumerate(way.places)))}
            for way in self.situation.timetable.ways
        }
        numbers = {name: number for number, name in enumerate(steps)}

        def position(row: dict[str, Any]) -> tuple[int, float, float, int]:
            train = row.get("train", "")
            place = row.get("place", "")
            return numbers.get(train, -1), row.get("enter", 0), row.get("leave", 0), steps.get(train, {}).get(place, 0)

        places = [place for way in self.situation.timetable.ways for place in way.places]
        return records if [row.get("place") for row in records] == places else sorted(records, key=position)

    def tables(self, rows: list[Row]) -> dict[str, Schedule]:
        plan = self.situation.plan_of(rows)
        return {
            "New times": changes.time_table(self.layout, plan, self.situation.in_force),
            "Track changes": changes.track_table(self.layout, plan, self.situation.in_force),
            "Delays": changes.delay_table(self.layout, plan),
            "Waits": changes.wait_table(self.layout, plan),
        }

    def opening(self, rows: list[Row]) -> list[str]:
        changed = [account.what_changed(self.situation, self.situation.plan_of(rows))] if rows else []
        return [*account.incident(self.instance), *changed]

    def summary(self, rows: list[Row]) -> list[str]:
        lists = (line for heading, table in self.tables(rows).items() for line in account.listed(heading, table))
        return [account.gain(self.situation, self.situation.plan_of(rows)), *lists]

    def assumptions(self) -> list[str]:
        return [
            "The cost is in weighted minutes of lateness, at each planned stop and at each train's end.",
            "A train needs its least running time, whether it has stopped or not.",
            "Where the timetable names no track, a train has the first free one, odd in a section's own direction.",
        ]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        weights = {way.train.name: exact(way.train.weight) for way in self.layout.ways}
        tables = self.tables(rows)
        late = [(row, weights[row.train] * minutes) for row, minutes in check.lateness(self.instance, rows) if minutes]
        return Breakdown(
            {"lateness": plain(sum(cost for _, cost in late))},
            {
                "late trains": len(tables["Delays"]),
                "waits": len(tables["Waits"]),
                "track changes": len(tables["Track changes"]),
            },
            {
                "cost by train": totals((row.train, cost) for row, cost in late),
                "cost by station": totals((row.place, cost) for row, cost in late),
            },
        )
