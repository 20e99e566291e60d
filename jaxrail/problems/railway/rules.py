"""A railway with its checker, its what-ifs, and what its schedules come to."""

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, Self

from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import totals
from jaxrail.problems.common.rules import Breakdown, Rules, Schedule
from jaxrail.problems.railway import changes, check, generate, obstacles, order, plot, tracks, what_if
from jaxrail.problems.railway.instance import Instance, Row, validate
from jaxrail.problems.railway.layout import Layout, Plan
from jaxrail.problems.railway.translate import Translation

_MOST_LISTED = 10  # lines of each kind in a summary
_LINES = {
    "Delays": "{train}: {min late at its end:g} min late at its end, {at most:g} at most",
    "Waits": "{train} waits {minutes:g} min at {waits at} for {for}, from {from}",
    "Track changes": "{train} takes track {to track} in place of {from track} at {changes at}, at {time}",
}


def _figure(number: float) -> str:
    return f"{round(number, 2):,.10g}"


class RailwayRules(Rules):
    kind = "railway"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw),)
    time_columns = ("enter", "leave")
    cost_unit = "weighted minutes"
    settings = what_if.NAMES
    settings_are_what_ifs = True

    instance: Instance

    def __init__(self, instance: Instance, what_ifs: Mapping[str, Any] | None = None) -> None:
        validate(instance)
        self._as_filed, self._what_ifs = instance, dict(what_ifs or {})
        super().__init__(what_if.applied(instance, self._what_ifs))
        self.layout = Layout(self.instance)

    def setting_values(self) -> dict[str, Any]:
        return dict(self._what_ifs)

    def with_settings(self, values: Mapping[str, Any]) -> Self:
        what_ifs = self._what_ifs | what_if.normalised(values)
        return self if what_ifs == self._what_ifs else type(self)(self._as_filed, what_ifs)

    @property
    def size(self) -> str:
        return f"{len(self.instance.stations)} stations, {len(self.layout.ways)} trains"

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

    @cached_property
    def planned(self) -> Plan:
        return tracks.planned(self.layout)

    @cached_property
    def order_kept(self) -> Plan | None:
        """With the planned order and tracks, if those can still be run."""
        return order.settled(self.layout, self.planned)

    def obstacles(self) -> list[str]:
        return list(obstacles.find(self.layout))[:_MOST_LISTED]

    def completed(self, records: Schedule, has_clock_times: bool) -> Schedule:
        """Each train's rows in the order of its way."""
        steps = {
            way.train.name: {place: n for n, place in reversed(list(enumerate(way.places)))} for way in self.layout.ways
        }
        numbers = {name: number for number, name in enumerate(steps)}

        def position(row: dict[str, Any]) -> tuple[int, float, float, int]:
            train, place = row.get("train", ""), row.get("place", "")
            return numbers.get(train, -1), row.get("enter", 0), row.get("leave", 0), steps.get(train, {}).get(place, 0)

        places = [place for way in self.layout.ways for place in way.places]
        return records if [row.get("place") for row in records] == places else sorted(records, key=position)

    def tables(self, rows: list[Row]) -> dict[str, Schedule]:
        plan = self.layout.plan_of(rows, self.planned)
        return {
            "Delays": changes.delay_table(self.layout, plan),
            "Waits": changes.wait_table(self.layout, plan),
            "Track changes": changes.track_table(self.layout, plan, self.planned),
        }

    def _gain(self, rows: list[Row]) -> str:
        if self.order_kept is None:
            return "keeping the planned order and tracks: not possible"
        kept, own = (
            self.layout.cost(plan.times) / 60 for plan in (self.order_kept, self.layout.plan_of(rows, self.planned))
        )
        share = f" ({1 - own / kept:.0%})" if kept else ""
        saved = f"this plan saves {_figure(kept - own)}{share}"
        return f"keeping the planned order and tracks would cost {_figure(kept)}; {saved}"

    def summary(self, rows: list[Row]) -> list[str]:
        lines = [self._gain(rows)]
        for heading, table in self.tables(rows).items():
            lines.append(f"{heading.lower()}: {len(table) or 'none'}")
            longest = sorted(table, key=lambda row: -row.get("minutes", 0))[:_MOST_LISTED]
            lines += [
                "  " + _LINES[heading].format_map(row).replace(" at outside ", " outside ")
                for row in table
                if row in longest
            ]
            lines += [f"  and {len(table) - _MOST_LISTED} more, which a report lists"] if table[_MOST_LISTED:] else []
        return lines

    def assumptions(self) -> list[str]:
        return [
            "The cost is in weighted minutes of lateness, at each planned stop and at each train's end.",
            "A train needs its least running time, whether it has stopped or not.",
            "The planned tracks are ours: each train has the first free one, odd in a section's own direction.",
        ]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        weights, tables = {way.train.name: exact(way.train.weight) for way in self.layout.ways}, self.tables(rows)
        late = [(row, weights[row.train] * minutes) for row, minutes in check.lateness(self.instance, rows) if minutes]
        return Breakdown(
            {"lateness": plain(sum(cost for _, cost in late))},
            {name: len(table) for name, table in zip(("late trains", "waits", "track changes"), tables.values())},
            {
                "cost by train": totals((row.train, cost) for row, cost in late),
                "cost by station": totals((row.place, cost) for row, cost in late),
            },
        )
