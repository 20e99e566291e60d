"""yard: roll-ins and roll-outs at a shunting yard."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxrail.encodings.model import Model
from jaxrail.problems.base import Breakdown, Problem
from jaxrail.problems.checking import plain, totals
from jaxrail.problems.yard import arrays, check, generate, genomes, plot, pulled_arrays
from jaxrail.problems.yard.decode import EventOrder
from jaxrail.problems.yard.instance import PULL_BACK, ROLL_IN, ROLL_OUT, Instance, Row, validate
from jaxrail.problems.yard.lengths import Metres
from jaxrail.problems.yard.moves import Timing
from jaxrail.problems.yard.windows import Windows

_MOST_REASONS = 20


class Yard(Problem):
    kind = "yard"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("yards", plot.draw_yards), ("mixing", plot.draw_mixing))
    lower_bound = 0

    instance: Instance
    model: EventOrder

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.windows = Windows(instance, validate(instance))
        self._events = arrays.Events(self.windows)
        self.model = arrays.event_order(self.windows, self._events)
        self._metres = Metres(instance, self.windows) if instance.limits_mixing or instance.metres.bowl else None
        if self._metres:
            self.model = pulled_arrays.event_order(instance, self.windows, self._metres, self._events, self.model)

    @property
    def size(self) -> str:
        inbound, outbound, cars = self.instance.inbound, self.instance.outbound, self.instance.cars
        return f"{len(inbound)} inbound and {len(outbound)} outbound trains, {sum(c.count for c in cars)} cars"

    @cached_property
    def _timing(self) -> Timing:
        timing = arrays.timing(self.windows, self._events, self.model)
        return pulled_arrays.timing(self.instance, self.windows, self._metres, timing) if self._metres else timing

    @property
    def _track_numbers(self) -> list[int]:
        return [number + 1 for number in (self._metres.track_numbers if self._metres else range(self.windows.bowl))]

    def encoding(self, name: str) -> Model:
        return self._timing if name == "timing" else self.model

    def obstacles(self) -> list[str]:
        reasons = [*(self._metres.obstacles() if self._metres else ()), *self.windows.obstacles()]
        return reasons[:_MOST_REASONS] + [f"and {len(reasons) - _MOST_REASONS} more"] * (len(reasons) > _MOST_REASONS)

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        windows, numbers = self.windows, self._track_numbers
        roll_ins, roll_outs, tracks, pull_backs = genomes.read(windows, self._events, model, genome)
        rows = [
            Row(train=name, event=ROLL_IN, time=windows.time(time)) for name, time in zip(windows.ins.names, roll_ins)
        ]
        rows += [
            Row(train=name, event=ROLL_OUT, time=windows.time(time), track=numbers[track])
            for name, time, track in zip(windows.outs.names, roll_outs, tracks)
        ]
        rows += [Row(event=PULL_BACK, time=windows.time(time)) for time in pull_backs]
        return sorted(rows, key=lambda row: row.time)

    def encode(self, model: Any, rows: list[Row]) -> np.ndarray:
        windows, row_of = self.windows, {row.train: row for row in rows}
        ins, outs = ([row_of[name] for name in side.names] for side in (windows.ins, windows.outs))
        # The model may leave out short tracks. So the longest of those in use takes its longest, and so on.
        lengths = self.instance.metres.bowl
        used = sorted({row.track or 0 for row in outs}, key=lambda track: (lengths[track - 1] if lengths else 0, track))
        place = {track: number for number, track in enumerate(used, (windows.bowl - len(used)) * bool(lengths))}
        times = genomes.Times(
            roll_ins=[windows.tick(row.time) for row in ins],
            roll_outs=[windows.tick(row.time) for row in outs],
            tracks=[place[row.track or 0] for row in outs],
            pull_backs=sorted(windows.tick(row.time) for row in rows if row.event == PULL_BACK),
        )
        return genomes.write(windows, self._events, model, times)

    def summary(self, rows: list[Row]) -> list[str]:
        instance, mixed = self.instance, list(check.mixed_cars(self.instance, rows))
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

    def assumptions(self) -> list[str]:
        given = {
            "Every train fits every bowl track (no lengths.bowl).": self.instance.metres.bowl,
            "The mixing track holds any number of cars (no lengths.mixing).": self.instance.metres.mixing,
            "Mixed cars reach their bowl track by themselves (no minutes.pull_back).": self.instance.minutes.pull_back,
        }
        return ["The yard starts empty.", *(sentence for sentence, value in given.items() if value is None)]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        mixed = list(check.mixed_cars(self.instance, rows))
        trains = totals((group.cars.outbound, group.cost) for group in mixed)
        cars, cost = sum(group.cars.count for group in mixed), plain(sum(group.cost for group in mixed))
        if self.instance.minutes.pull_back is None:
            return Breakdown(
                {"car-minutes on the mixing track": cost}, {"mixed cars": cars}, {"car-minutes by train": trains}
            )
        return Breakdown(
            {"cars pulled back to their track": cars, "cars pulled back to wait on": cost - cars},
            {"pull-backs": len(check.pull_backs(rows))},
            {"car pull-backs by train": trains},
        )
