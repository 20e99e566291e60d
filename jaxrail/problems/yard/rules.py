"""Joins a yard instance to its checker, and to the figures of its schedules."""

from jaxrail.core.exact import plain
from jaxrail.problems.common.checking import totals
from jaxrail.problems.common.rules import Breakdown, Rules, Schedule
from jaxrail.problems.yard import check, generate, plot, tables
from jaxrail.problems.yard.instance import ROLL_OUT, Instance, Row, validate
from jaxrail.problems.yard.lengths import Metres
from jaxrail.problems.yard.windows import Windows

_MOST_REASONS = 20


class YardRules(Rules):
    kind = "yard"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("yards", plot.draw_yards), ("mixing", plot.draw_mixing))
    time_columns = ("time",)
    lower_bound = 0

    instance: Instance

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.windows = Windows(instance, validate(instance))
        self._metres = Metres(instance, self.windows) if instance.has_lengths_or_pull_backs else None

    @property
    def size(self) -> str:
        inbound = self.instance.inbound
        outbound = self.instance.outbound
        cars = self.instance.cars
        return f"{len(inbound)} inbound and {len(outbound)} outbound trains, {sum(c.count for c in cars)} cars"

    @property
    def cost_unit(self) -> str:
        return "car-minutes" if self.instance.minutes.pull_back is None else "car pull-backs"

    def obstacles(self) -> list[str]:
        reasons = [*(self._metres.obstacles() if self._metres else ()), *self.windows.obstacles()]
        more = len(reasons) - _MOST_REASONS
        return [*reasons[:_MOST_REASONS], f"and {more} more"] if more > 0 else reasons

    def summary(self, rows: list[Row]) -> list[str]:
        instance = self.instance
        mixed = list(check.mixed_cars(self.instance, rows))
        lines = [
            f"cars on the mixing track: {sum(m.cars.count for m in mixed)} of {sum(c.count for c in instance.cars)}",
            f"bowl tracks used: {len({row.track for row in rows if row.event == ROLL_OUT})}",
        ]
        if instance.minutes.pull_back is not None:
            lines.append(f"pull-backs: {len(check.pull_backs(rows))}; the cost is in car pull-backs")
        if instance.metres.mixing is not None:
            most = max((metres for _, metres in check.on_mixing_track(instance, mixed)), default=0)
            lines.append(f"the mixing track at its fullest: {plain(most)} of {instance.metres.mixing} m")
        return lines

    def tables(self, rows: list[Row]) -> dict[str, Schedule]:
        return {
            "Roll-ins": tables.inbound_trains(self.instance, rows),
            "Roll-outs": tables.outbound_trains(self.instance, rows),
        }

    def assumptions(self) -> list[str]:
        given = {
            "Every train fits every bowl track (no lengths.bowl).": self.instance.metres.bowl,
            "The mixing track holds any number of cars (no lengths.mixing).": self.instance.metres.mixing,
            "Mixed cars reach their bowl track by themselves (no minutes.pull_back).": self.instance.minutes.pull_back,
        }
        days = ["Day 1 starts at minute 0, which is shown as midnight."] if self.timeline.counts_days else []
        return ["The yard starts empty.", *days, *(sentence for sentence, value in given.items() if value is None)]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        mixed = list(check.mixed_cars(self.instance, rows))
        trains = totals((group.cars.outbound, group.cost) for group in mixed)
        cars = sum(group.cars.count for group in mixed)
        cost = plain(sum(group.cost for group in mixed))
        if self.instance.minutes.pull_back is None:
            parts = {"car-minutes on the mixing track": cost}
            return Breakdown(parts, {"mixed cars": cars}, {"car-minutes by train": trains})
        parts = {"cars pulled back to their track": cars, "cars pulled back to wait on": cost - cars}
        return Breakdown(parts, {"pull-backs": len(check.pull_backs(rows))}, {"car pull-backs by train": trains})
