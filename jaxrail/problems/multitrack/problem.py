"""A multitrack instance with its decoders: from a genome to a schedule, and back."""

import jax
import numpy as np

from jaxrail.problems.base import Problem
from jaxrail.problems.multitrack.decode import TrainOrder
from jaxrail.problems.multitrack.instance import Instance, Row
from jaxrail.problems.multitrack.moves import GuidedTrainOrder
from jaxrail.problems.multitrack.rules import MultitrackRules
from jaxrail.xla.compiling import for_tables

_simulate = for_tables(TrainOrder.simulate)


class Multitrack(MultitrackRules, Problem):
    model: GuidedTrainOrder

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.model = jax.device_put(
            GuidedTrainOrder(scale=np.float32(self.ticks.scale), times=self._times, tracks=self._tracks)
        )

    def tabulate(self, model: TrainOrder, genome: np.ndarray) -> list[Row]:
        _, (tracks, times) = _simulate(model, genome)
        number = self.ticks.number
        return [
            Row(self.instance.trains[train].name, segment.name, int(track) + 1, number(enter), number(leave))
            for train, taken, passes in zip(genome, tracks, times)
            for segment, track, enter, leave in zip(self.instance.segments, taken, passes, passes[1:])
        ]

    def encode(self, model: TrainOrder, rows: list[Row]) -> np.ndarray:
        number = {train.name: index for index, train in enumerate(self.instance.trains)}
        entering = (row for row in rows if row.segment == self.instance.segments[0].name)
        return np.array([number[row.train] for row in sorted(entering, key=lambda row: row.enter)], np.int32)

    def symbol_name(self, symbol: int) -> str:
        return self.instance.trains[symbol].name
