"""Joins a multitrack instance to its decoders, which turn a genome into a schedule and back."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.problems.common import defaults
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults, cooling
from jaxrail.problems.multitrack.instance import Instance, Row
from jaxrail.problems.multitrack.model import TrainOrder
from jaxrail.problems.multitrack.rules import MultitrackRules
from jaxrail.problems.multitrack.search import BlockSearch
from jaxrail.xla.compiling import for_tables

_MOST_BEAM_TRACKS = 256

_simulate = for_tables(TrainOrder.simulate)


class Multitrack(MultitrackRules, Problem):
    model: TrainOrder

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        model = TrainOrder(scale=np.float32(self.ticks.scale), times=self._times, tracks=self._tracks)
        self.model = jax.device_put(model)

    def local_search(self, model: Any) -> type[LocalSearch] | None:
        return BlockSearch if model.single_track else None

    def method_defaults(self) -> dict[str, Defaults]:
        # The longer the order, the more the beam gains and the less a chain does.
        trains = self.model.length
        size = self.model.times.size
        if self.model.single_track:
            # Longer orders get fewer sweeps in the same time, so they cannot afford to be as hot.
            factor = min(10 / trains**0.5, 2.5)
            steps = min(max(400_000 // size, 1), trains**2)
            temperatures = cooling(round(0.09 * factor, 4), round(0.022 * factor, 4))
            share = round(min(0.15 + trains / 800, 0.8), 2)
            beam = cooling(round(0.05 * factor, 4), round(0.018 * factor, 4), passes=40, beam_share=share)
            wide_beam = beam | cooling(round(0.065 * factor, 4), round(0.025 * factor, 4))
            wide_beam["passes"] = min(max(trains // 6, 10), 40)
        else:
            temperatures = cooling(0.3, 0.06)
            steps = min(max(12_000 // size, 1), trains)
            beam = wide_beam = {"passes": 10, "beam_share": min(trains / 100, 0.9)}
        anneal = defaults.anneal({}, by_size=temperatures | {"steps": steps})
        sizes = {"steps": 10, "tries": 4, "rounds": 4, "cull": 0.02}
        on_gpu = {} if self.model.single_track else defaults.FULL_WARP
        wide = defaults.wide(max(4 * trains, 100), sizes, by_size=temperatures, on_gpu=on_gpu)
        wide_after_beam = wide
        if self.model.single_track:  # near a beam's order few moves are accepted, so tries pay better than chains
            sizes = {"steps": 10, "tries": 16, "rounds": 4, "cull": 0.03}
            wide_after_beam = Defaults(128, {"generations": 136}, sizes)
        return {
            "anneal": anneal,
            "wide": wide,
            "beam": defaults.BEAM,
            "beam-anneal": defaults.after_beam(anneal, beam, levels=trains, work=size),
            "beam-wide": defaults.after_beam(wide_after_beam, wide_beam, levels=trains, work=size),
            "eda": defaults.EDA,
            **defaults.FOR_SEQUENCES,
        }

    def default_method(self, budget: float | None, platform: str) -> str:
        """Says what `auto` runs.

        Chains alone do as well on a short order. For a long line, the beam's score is slow to compile.
        """
        fewest = 100 if self.model.single_track else 30
        has_beam = self.model.length >= fewest and sum(self.model.tracks) <= _MOST_BEAM_TRACKS
        return ("beam-" if has_beam else "") + super().default_method(budget, platform)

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

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields the same order, with any new trains at its end."""
        number = {train.name: index for index, train in enumerate(self.instance.trains)}
        known = (number[row.train] for row in sorted(rows, key=lambda row: row.enter) if row.train in number)
        yield self.tabulate(self.model, np.array(list(dict.fromkeys([*known, *number.values()])), np.int32))

    def symbol_name(self, symbol: int) -> str:
        return self.instance.trains[symbol].name
