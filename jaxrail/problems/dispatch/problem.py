"""Joins a dispatch instance to its decoders, which turn a genome into a schedule and back."""

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.problems.common import defaults
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.defaults import Defaults, cooling, coolings_in
from jaxrail.problems.common.sizes import shared
from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.dispatch import line
from jaxrail.problems.dispatch.instance import Instance, Row
from jaxrail.problems.dispatch.matrix import NO_COIN, StopMatrix
from jaxrail.problems.dispatch.meets import arrays as meet_arrays
from jaxrail.problems.dispatch.meets.tree import Meets
from jaxrail.problems.dispatch.model import Priorities
from jaxrail.problems.dispatch.rules import DispatchRules
from jaxrail.problems.dispatch.search import SweepSearch, wide_generations
from jaxrail.problems.dispatch.traffic import AVOID, FLAG_BITS, STAY
from jaxrail.xla.compiling import for_tables

_MOST_SIDINGS = 8  # of one place that the paper's decoder uses
_LONG_DAY = 150  # sections run in all, from which the search sweeps through time
_BEAM_SHARE = 0.5  # the most of a run's time
# The work of the beam, in simple steps, for each node and for each slot in it.
_NODE_WORK = 1000
_SLOT_WORK = 40
# Defaults for `wide`. A meet shows its worth only hours later, so chains must outlive generations.
_TRIES = 20
_CULL = 0.015
_TRY_SECONDS = 0.1  # that each try adds to a generation on a CPU; fixed, so that a run can be repeated

_matrix_waits = for_tables(StopMatrix.waits)
_waits = for_tables(Priorities.waits)


def _sweep_in_time(generations: int, seconds: float) -> dict[str, Any]:
    """Returns the tries and the selection with which a sweep fits these seconds.

    A CPU makes the tries one by one. With too many, the window jumps over hours that are then never searched.

    Below `_TRIES` their number is a power of two, so that similar limits share a program. With few tries, resampling
    must select more.
    """
    tries = min(2 ** round(math.log2(max(seconds / (generations * _TRY_SECONDS), 2))), _TRIES)
    return {"tries": tries, "cull": max(0.2 / tries, _CULL)}


class Dispatch(DispatchRules, Problem):
    model: Priorities

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        arrays = line.build(instance, self.ticks, min(self.ticks.of(train.depart) for train in instance.trains))
        real = np.asarray(arrays.legs)[arrays.legs[:, 0] >= 0]
        sizes: dict[str, Any] = {
            "typical_run": np.int32(max(real[:, 2].mean(), 1)),
            "last_departure": real[:, 3].max(),
            "sweeps": np.bool_(len(real) > _LONG_DAY),
        }
        self.model = jax.device_put(Priorities(scale=np.float32(1), line=arrays, **sizes))

    @cached_property
    def _matrix(self) -> StopMatrix:
        places = self.instance.places
        legs = line.Leg(*np.asarray(self.model.line.legs).T)
        capacities = np.array([place.capacity for place in places])
        sidings = np.arange(shared("sidings", int(np.clip(capacities[1:-1].max(initial=1), 1, _MOST_SIDINGS))))
        arrays: dict[str, Any] = {
            "mutable": np.array([[place in way[1:-1] for place in range(len(places))] for way in self._ways.values()]),
            "runs": (4 * legs.run + 2 * (legs.capacity == FAR) + (np.roll(legs.section, -1) < 0)).astype(np.int32),
            "sidings": np.where(sidings < capacities[:, None], 0, FAR).astype(np.int32),
        }
        return jax.device_put(StopMatrix(scale=np.float32(1), line=self.model.line, **arrays))

    @cached_property
    def _meets(self) -> Meets:
        with jax.ensure_compile_time_eval():
            return meet_arrays.build(self.model)

    def encoding(self, name: str) -> Model:
        if name == "meets":
            return self._meets
        return self._matrix if name == "matrix" else self.model

    def local_search(self, model: Model) -> type[LocalSearch]:
        return SweepSearch

    def method_defaults(self) -> dict[str, Defaults]:
        def repeats(seconds: float) -> dict[str, Any]:
            # Each chain fades the costs in its own way, so here they go on apart, and the best sweep of any wins.
            return cooling(0.2, 0.2, lag=1e9, coolings=coolings_in(seconds, int(self.model.line.steps) / 100))

        # A sweep needs no falling temperature: it cools each hour in turn, as its costs fade in.
        sweeps = bool(self.model.sweeps)
        deep = cooling(0.3, 0.3, lag=10.0) if sweeps else cooling(1.0, 0.1, lag=30.0)
        shallow = cooling(0.35, 0.35) if sweeps else cooling(1.0, 0.1)
        sizes = {"steps": 1, "tries": _TRIES, "rounds": 12, "cull": _CULL}
        anneal = defaults.anneal({"steps": 100}, by_size=deep, by_seconds=repeats if sweeps else None)
        generations = wide_generations(self.model)
        in_time = partial(_sweep_in_time, generations) if sweeps else None
        wide = defaults.wide(generations, sizes, by_size=shallow, by_cpu_seconds=in_time)

        def width(limit: float | None, platform: str) -> int:
            work = _NODE_WORK + _SLOT_WORK * len(self._meets.no_trains)
            return defaults.beam_width(limit, platform, _BEAM_SHARE, self._meets.levels, work)

        return {
            "anneal": anneal,
            "wide": wide,
            "beam": dataclasses.replace(defaults.BEAM, encoding="meets", algorithm="decision beam"),
            "beam-anneal": dataclasses.replace(anneal, encoding="meets", algorithm="decision beam-anneal", width=width),
            "beam-wide": dataclasses.replace(wide, encoding="meets", algorithm="decision beam-wide", width=width),
            "ga": Defaults(100, {"generations": 30_000}, encoding="matrix"),
            "random": defaults.RANDOM,
        }

    def default_method(self, budget: float | None, platform: str) -> str:
        """Says what `auto` runs. On a short day chains alone do as well, and compile sooner."""
        has_beam = self.model.sweeps and meet_arrays.fits(self.model)
        return ("beam-" if has_beam else "") + super().default_method(budget, platform)

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        waits = (_matrix_waits if isinstance(model, StopMatrix) else _waits)(model, genome).reshape(len(genome), -1)
        rows = []
        number = self.ticks.number
        for train, way, own in zip(self.instance.trains, self._ways.values(), waits):
            time = self.ticks.of(train.depart)
            for place, wait, run in zip(way, own.tolist(), [*train.run, 0]):
                rows.append(Row(train.name, self.instance.places[place].name, number(time), number(time + wait)))
                time += wait + self.ticks.of(run)
        return rows

    def encode(self, model: Any, rows: list[Row]) -> np.ndarray:
        genome = np.array(model.blank_genome())
        runs = grouped(rows, "train")
        for genes, (name, way) in zip(genome, self._ways.items()):
            waits = self.ticks.array([row.depart - row.arrive for row in runs[name]])
            if isinstance(model, StopMatrix):
                genes[:], genes[-1], genes[way[1:-1]] = 1, NO_COIN, waits[1:-1] == 0
            else:
                genes[: len(way)] = (waits << FLAG_BITS) + np.where(waits > 0, STAY, AVOID)
        return genome

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields repairs of a schedule that no longer fits.

        Each train asks to leave each place at its old time, or as soon after it as it can.
        """
        departs = {(row.train, row.place): row.depart for row in rows}
        wanted = []
        for train, way in zip(self.instance.trains, self._ways.values()):
            time = train.depart
            for place, run in zip((self.instance.places[place].name for place in way), [*train.run, 0]):
                wanted.append(Row(train.name, place, time, max(departs.get((train.name, place), time), time)))
                time = wanted[-1].depart + run
        yield self.tabulate(self.model, self.encode(self.model, wanted))
