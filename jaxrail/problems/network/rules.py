"""Joins a network instance to its checker, and to the figures of its schedules."""

import contextlib
from functools import cached_property
from typing import Any

from jaxrail.core.errors import InputError
from jaxrail.problems.common.checking import totals
from jaxrail.problems.common.rules import Breakdown, Rules, Schedule
from jaxrail.problems.network import check, generate, obstacles, plot, tables
from jaxrail.problems.network.instance import Instance, Row, lone_costs, validate
from jaxrail.problems.network.ordering import in_order


class NetworkRules(Rules):
    kind = "network"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("delays", plot.draw_delays))
    cost_unit = "weighted seconds"
    tabular = False

    instance: Instance

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        validate(instance)

    @property
    def size(self) -> str:
        return f"{len(self.instance.trains)} trains, {sum(map(len, self.instance.trains))} operations"

    @cached_property
    def lower_bound(self) -> int:
        return sum(lone_costs(self.instance))

    def to_dict(self) -> dict[str, Any]:
        """Returns the instance in DISPLIB's format.

        DISPLIB allows no other keys, and its own tools expect every `min_duration`.
        """
        data = super().to_dict()
        trains = [[{"min_duration": 0} | operation for operation in train] for train in data["trains"]]
        return {"trains": trains, "objective": data["objective"]}

    def obstacles(self) -> list[str]:
        return list(obstacles.find(self.instance))

    def completed(self, records: Schedule, has_clock_times: bool) -> Schedule:
        """Returns the rows as the checker needs them.

        The order of the events counts, so it changes only if that makes the schedule valid.
        """
        with contextlib.suppress(InputError, IndexError):
            rows = self.rows(records)
            if not self.judge(rows).valid and self.judge(ordered := list(in_order(self.instance, rows))).valid:
                record_of = {id(row): record for row, record in zip(rows, records)}
                return [record_of[id(row)] for row in ordered]
        return records

    def summary(self, rows: list[Row]) -> list[str]:
        late = {term.train for term, time in check.reached_terms(self.instance, rows) if term.cost(time)}
        return [f"trains with a cost: {len(late)} of {len(self.instance.trains)}"]

    def report_table(self, rows: list[Row]) -> Schedule:
        return [tables.record(self.instance, stay) for stay in tables.stays(self.instance, rows)]

    def tables(self, rows: list[Row]) -> dict[str, Schedule]:
        return {"Delays by train": tables.delay_table(self.instance, rows)}

    def assumptions(self) -> list[str]:
        return ["Running times, routes and penalties are the instance's own; a train may wait in any operation."]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        late = [(term, term.cost(time)) for term, time in check.reached_terms(self.instance, rows) if term.cost(time)]
        steps = sum(term.increment for term, _ in late)
        trains = totals((str(term.train), cost) for term, cost in late)
        parts = {"delay": sum(trains.values()) - steps, "fixed penalties": steps}
        return Breakdown(parts, {"trains with a cost": len(trains)}, {"cost by train": trains})
