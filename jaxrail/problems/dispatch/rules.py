"""Joins a dispatch instance to its checker, and to the figures of its schedules."""

from jaxrail.core.exact import exact
from jaxrail.problems.common import typed_runs
from jaxrail.problems.common.checking import grouped, totals
from jaxrail.problems.common.rules import Breakdown, Rules, Schedule
from jaxrail.problems.dispatch import check, generate, plot, tables
from jaxrail.problems.dispatch.instance import Instance, Row, validate, ways


class DispatchRules(Rules):
    kind = "dispatch"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw),)
    time_columns = ("arrive", "depart")
    cost_unit = "weighted minutes"
    lower_bound = 0

    instance: Instance

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.ticks = validate(instance)
        self._ways = ways(instance)

    @property
    def size(self) -> str:
        return f"{len(self.instance.places)} places, {len(self.instance.trains)} trains"

    def completed(self, records: Schedule, has_clock_times: bool) -> Schedule:
        trains = {t.name: t for t in self.instance.trains}
        names = [p.name for p in self.instance.places]
        rows = []
        for name, own in typed_runs.by_train(records).items():
            way = (
                typed_runs.Itinerary("place", [names[place] for place in self._ways[name]], trains[name].run)
                if name in trains
                else None
            )
            if way and (whole := typed_runs.completed(own, way, has_clock_times)):
                whole[0].setdefault("arrive", trains[name].depart)
                whole[-1].setdefault("depart", whole[-1]["arrive"])
                own = whole
            rows += own
        return rows

    def summary(self, rows: list[Row]) -> list[str]:
        waits = [row.depart - row.arrive for row in rows if row.depart > row.arrive]
        return [f"waits: {len(waits)}, {sum(waits):g} min in all"]

    def assumptions(self) -> list[str]:
        return [
            "A train runs each section in its given time, whether it has stopped or not.",
            "Each minute of waiting counts its train's delay_cost, and each stop adds its stop_cost.",
        ]

    def tables(self, rows: list[Row]) -> dict[str, Schedule]:
        delays = tables.delay_table(self.instance, rows, dict(self.breakdown(rows).details["cost by train"]))
        return {"Delays": delays, "Meets": tables.meet_table(self.instance, rows)}

    def breakdown(self, rows: list[Row]) -> Breakdown:
        runs = grouped(rows, "train")
        waits = [
            (row, exact(stop), exact(delay) * (exact(row.depart) - exact(row.arrive)))
            for train in self.instance.trains
            for leg, row in enumerate(runs[train.name])
            if exact(row.depart) > exact(row.arrive)
            for stop, delay in [train.costs(leg)]
        ]
        return Breakdown(
            totals([("stops", sum(stop for _, stop, _ in waits)), ("delay", sum(delay for *_, delay in waits))]),
            {"waits": len(waits)},
            {
                f"cost by {column}": totals((getattr(row, column), stop + delay) for row, stop, delay in waits)
                for column in ("train", "place")
            },
        )
