"""Joins a yard instance to its decoders, which turn a genome into a schedule and back."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.problems.common import defaults
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults, cooling, coolings_in
from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.yard import genomes
from jaxrail.problems.yard.ants import arrays as ant_arrays
from jaxrail.problems.yard.ants.decode import EventOrder
from jaxrail.problems.yard.instance import PULL_BACK, ROLL_IN, ROLL_OUT, Instance, Row
from jaxrail.problems.yard.rules import YardRules
from jaxrail.problems.yard.timing import arrays as timing_arrays
from jaxrail.problems.yard.timing.model import EventTimes
from jaxrail.problems.yard.timing.pull_back_search import PullBackSearch
from jaxrail.problems.yard.timing.search import TimingSearch

_SEVERAL_PARTS = 100  # trains


class Yard(YardRules, Problem):
    model: EventOrder

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._events = ant_arrays.Events(self.windows)
        self.model = ant_arrays.build(instance, self.windows, self._metres, self._events)

    @functools.cached_property
    def _timing(self) -> EventTimes:
        return timing_arrays.build(self.instance, self.windows, self._metres, self._events, self.model)

    @property
    def _track_numbers(self) -> list[int]:
        return [number + 1 for number in (self._metres.track_numbers if self._metres else range(self.windows.bowl))]

    def encoding(self, name: str) -> Model:
        return self._timing if name == "timing" else self.model

    def local_search(self, model: Model) -> type[LocalSearch]:
        return PullBackSearch if self._metres else TimingSearch

    @property
    def _trains(self) -> int:
        return len(self.instance.inbound) + len(self.instance.outbound)

    def default_method(self, budget: float | None, platform: str) -> str:
        has_parts = self._trains >= _SEVERAL_PARTS and not self._metres
        return "reheat" if has_parts else super().default_method(budget, platform)

    def method_defaults(self) -> dict[str, Defaults]:
        one_cooling = max((self._trains / 125) ** 2, 1)  # seconds
        # Hot enough for a group of cars to wait out a typical train's whole slack.
        hot = round(max(float(np.median(np.diff(self.windows.roll_out_windows()))) / self.windows.ins.gap, 8), 1)

        def repeats(seconds: float) -> dict[str, Any]:
            coolings = coolings_in(seconds, one_cooling)
            return cooling(hot, 0.05, coolings=coolings) if coolings > 1 else {}

        def first_share(seconds: float) -> dict[str, Any]:
            return {"first_share": round(min(max(one_cooling / seconds, 0.15), 0.8), 2)}

        sizes = {"final_temperature": 0.1, "steps": 4000, "rounds": 24, "tries": 1, "cull": 0.0}
        reheat = Defaults(None, {"generations": 100}, sizes, {"initial_temperature": hot}, first_share, "timing")
        by_seconds = None if self._metres else repeats
        # A part's chains are compared after several rounds, as the best after one is seldom the best in the end.
        wide = defaults.wide(80, cooling(10.0, 0.1, steps=100, tries=16, rounds=4, cull=0.3), encoding="timing")
        if self._metres:
            wide = defaults.wide(320, cooling(6.0, 0.3, steps=100, tries=16, rounds=1), encoding="timing")

        # A move is so quick that a GPU does best with many chains, each of which stays in its kernel for a round.
        many = functools.partial(dataclasses.replace, gpu_population=defaults.GPU_CHAINS)
        reheat = many(reheat, on_gpu={"steps": 500, "cull": 0.2, "first_share": 0.4})
        wide = many(wide, on_gpu={"tries": 1, "steps": 100 if self._metres else 400, "rounds": 4})
        return {
            "anneal": defaults.anneal(cooling(8.0, 0.1, steps=10_000), encoding="timing", by_seconds=by_seconds),
            "wide": wide,
            "aco": Defaults(50, {"patience": 100}),
            "random": defaults.FEWER_RANDOM,
        } | ({} if self._metres else {"reheat": reheat})

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        windows = self.windows
        numbers = self._track_numbers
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

    def attempt(self, model: Model, genome: np.ndarray) -> list[Row]:
        """Returns the nearest thing to a schedule.

        An event for which the decoder found no time gets the one that its train alone would have.
        """
        minutes = self.instance.minutes
        alone: dict[str | None, float] = {train.name: train.time + minutes.inspect for train in self.instance.inbound}
        alone |= {train.name: train.time - minutes.test for train in self.instance.outbound}
        rows = []
        for row in self.tabulate(model, genome):
            if abs(self.windows.tick(row.time)) < FAR:
                rows.append(row)
            elif row.train in alone:
                rows.append(msgspec.structs.replace(row, time=alone[row.train]))
        return rows

    def encode(self, model: Any, rows: list[Row]) -> np.ndarray:
        windows = self.windows
        row_of = {row.train: row for row in rows}
        ins, outs = ([row_of[name] for name in side.names] for side in (windows.ins, windows.outs))
        # The model may leave out short tracks. So the longest of those in use takes its longest, and so on.
        lengths = self.instance.metres.bowl
        used = sorted({row.track or 0 for row in outs}, key=lambda track: (lengths[track - 1] if lengths else 0, track))
        place = {track: number for number, track in enumerate(used, windows.bowl - len(used) if lengths else 0)}
        times = genomes.Times(
            roll_ins=[windows.tick(row.time) for row in ins],
            roll_outs=[windows.tick(row.time) for row in outs],
            tracks=[place[row.track or 0] for row in outs],
            pull_backs=sorted(windows.tick(row.time) for row in rows if row.event == PULL_BACK),
        )
        return genomes.write(windows, self._events, model, times)

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields repairs of a schedule that no longer fits.

        An ant takes the events in their old order, as far as it may. New trains come in early and go out late.
        """
        old = {row.train: row.time for row in rows}
        ins = {train.name: max(old.get(train.name, train.time), train.time) for train in self.instance.inbound}
        outs = {train.name: min(old.get(train.name, train.time), train.time) for train in self.instance.outbound}
        wanted = [Row(train=name, event=ROLL_IN, time=time) for name, time in ins.items()]
        wanted += [Row(train=name, event=ROLL_OUT, time=time, track=1) for name, time in outs.items()]
        yield self.tabulate(self.model, genomes.nearest_walk(self.model, self.encode(self.model, wanted)))
