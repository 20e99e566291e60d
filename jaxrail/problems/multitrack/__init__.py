"""multitrack: the order of trains through segments of parallel tracks."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.problems.base import Problem
from jaxrail.problems.multitrack import check, generate, plot
from jaxrail.problems.multitrack.decode import TrainOrder
from jaxrail.problems.multitrack.instance import Instance, Row, lower_bound, travel_ticks, validate
from jaxrail.problems.multitrack.moves import GuidedTrainOrder

_simulate = jax.jit(TrainOrder.simulate)


class Multitrack(Problem):
    kind = "multitrack"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw),)

    instance: Instance
    model: GuidedTrainOrder

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        validate(instance)
        self.ticks, times = travel_ticks(instance)
        tracks = tuple(segment.tracks for segment in instance.segments)
        self.model = GuidedTrainOrder(scale=np.float32(self.ticks.scale), times=jnp.asarray(times), tracks=tracks)

    @property
    def size(self) -> str:
        return f"{self.model.length} trains, {len(self.model.tracks)} segments, {sum(self.model.tracks)} tracks"

    @cached_property
    def lower_bound(self) -> int | float:
        return self.ticks.number(lower_bound(np.asarray(self.model.times), self.model.tracks))

    def tabulate(self, model: TrainOrder, genome: np.ndarray) -> list[Row]:
        _, (tracks, times) = jax.device_get(_simulate(model, genome))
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
