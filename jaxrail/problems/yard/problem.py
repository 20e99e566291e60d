"""A yard instance with its decoders: from a genome to a schedule, and back."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxrail.encodings.model import Model
from jaxrail.problems.base import Problem
from jaxrail.problems.yard import arrays, genomes, pulled_arrays
from jaxrail.problems.yard.decode import EventOrder
from jaxrail.problems.yard.instance import PULL_BACK, ROLL_IN, ROLL_OUT, Instance, Row
from jaxrail.problems.yard.moves import Timing
from jaxrail.problems.yard.rules import YardRules


class Yard(YardRules, Problem):
    model: EventOrder

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._events = arrays.Events(self.windows)
        self.model = arrays.event_order(self.windows, self._events)
        if self._metres:
            self.model = pulled_arrays.event_order(instance, self.windows, self._metres, self._events, self.model)

    @cached_property
    def _timing(self) -> Timing:
        timing = arrays.timing(self.windows, self._events, self.model)
        return pulled_arrays.timing(self.instance, self.windows, self._metres, timing) if self._metres else timing

    @property
    def _track_numbers(self) -> list[int]:
        return [number + 1 for number in (self._metres.track_numbers if self._metres else range(self.windows.bowl))]

    def encoding(self, name: str) -> Model:
        return self._timing if name == "timing" else self.model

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
