"""multitrack: the order of trains through segments of parallel tracks."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.problems.base import Breakdown, Problem
from jaxrail.problems.checking import exact, plain, totals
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

    def assumptions(self) -> list[str]:
        return ["Every train is ready at time 0.", "A train that waits blocks its track."]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        segments = {segment.name: number for number, segment in enumerate(self.instance.segments)}
        times = {train.name: train.times for train in self.instance.trains}
        runs = [exact(times[row.train][segments[row.segment]][row.track - 1]) for row in rows]
        waits = [exact(row.leave) - exact(row.enter) - run for row, run in zip(rows, runs)]
        leaves = {row.train: row.leave for row in rows if row.segment == self.instance.segments[-1].name}
        last = max(leaves, key=leaves.__getitem__)
        running, blocked = (sum(t for row, t in zip(rows, each) if row.train == last) for each in (runs, waits))
        parts = {"before the last train enters": exact(leaves[last]) - running - blocked, "its running": running}
        return Breakdown(
            totals([*parts.items(), ("its waiting", blocked)]),
            {"running, all trains": plain(sum(runs)), "waiting, all trains": plain(sum(waits))},
            {
                "time of leaving by train": leaves,
                "waiting by segment": totals((row.segment, wait) for row, wait in zip(rows, waits)),
            },
        )

    def symbol_name(self, symbol: int) -> str:
        return self.instance.trains[symbol].name
