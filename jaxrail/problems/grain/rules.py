"""Joins a grain instance to its checker, and to the figures of its schedules."""

from functools import cached_property

from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import totals
from jaxrail.problems.common.rules import Breakdown, Rules
from jaxrail.problems.grain import check, generate, plot
from jaxrail.problems.grain.instance import Instance, Row, lower_bound, validate


class GrainRules(Rules):
    kind = "grain"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw),)
    time_columns = ("depart", "load", "unload")
    cost_unit = "hours"
    objectives = ("span", "hours queueing")

    instance: Instance

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.ticks = validate(instance)

    @property
    def size(self) -> str:
        silos = self.instance.silos
        return f"{len(silos)} silos, {len(self.instance.trains)} trains, {sum(silo.trips for silo in silos)} trips"

    @cached_property
    def lower_bound(self) -> int | float:
        return self.ticks.number(lower_bound(self.instance, self.ticks))

    def assumptions(self) -> list[str]:
        return ["The line holds any number of trains; only the silos and the port take one at a time."]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        waits = check.queueing(self.instance, rows)
        last = max(rows, key=lambda row: row.unload)
        own = [(row, sum(wait)) for row, wait in zip(rows, waits) if row.train == last.train]
        span = exact(last.unload) + exact(self.instance.unload)
        queued = sum(wait for _, wait in own)
        working = sum(exact(row.unload) + exact(self.instance.unload) - exact(row.depart) for row, _ in own) - queued
        parts = {"the last train's trips": working, "its queueing": queued, "its standing by": span - working - queued}
        return Breakdown(
            totals(parts.items()),
            totals(zip(("queueing at silos", "queueing at the port"), map(sum, zip(*waits)))),
            {
                "queueing by train": totals((row.train, sum(wait)) for row, wait in zip(rows, waits)),
                "queueing by silo": totals((row.silo, at_silo) for row, (at_silo, _) in zip(rows, waits)),
            },
        )

    def objective_values(self, rows: list[Row]) -> tuple[float, float]:
        span = max(exact(row.unload) for row in rows) + exact(self.instance.unload)
        return plain(span), plain(sum(map(sum, check.queueing(self.instance, rows))))
