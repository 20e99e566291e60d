"""Joins a multitrack instance to its checker, and to the figures of its schedules."""

from functools import cached_property
from typing import Any

from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import totals
from jaxrail.problems.common.rules import Breakdown, Rules
from jaxrail.problems.multitrack import check, generate, plot
from jaxrail.problems.multitrack.instance import Instance, Row, lower_bound, travel_ticks, validate


class MultitrackRules(Rules):
    kind = "multitrack"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw),)
    time_columns = ("enter", "leave")
    cost_unit = "minutes"

    instance: Instance
    _times: Any  # int32[trains, all tracks]

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        validate(instance)
        self.ticks, self._times = travel_ticks(instance)
        self._tracks = tuple(segment.tracks for segment in instance.segments)

    @property
    def size(self) -> str:
        return f"{len(self._times)} trains, {len(self._tracks)} segments, {sum(self._tracks)} tracks"

    @cached_property
    def lower_bound(self) -> int | float:
        return self.ticks.number(lower_bound(self._times, self._tracks))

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
