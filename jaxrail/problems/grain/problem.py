"""Joins a grain instance to its decoders, which turn a genome into a schedule and back."""

import heapq
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxrail.problems.common import defaults
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults, cooling
from jaxrail.problems.grain.decode import TripSequence
from jaxrail.problems.grain.instance import Instance, Row
from jaxrail.problems.grain.rules import GrainRules
from jaxrail.xla.compiling import for_tables

_simulate = for_tables(TripSequence.simulate)


class Grain(GrainRules, Problem):
    model: TripSequence
    front_defaults = Defaults(256, {"generations": 1000}, cooling(0.5, 0.03, steps=20, lag=10.0), gpu_population=512)

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        ticks = self.ticks
        silos = instance.silos
        trips = sum(silo.trips for silo in instance.silos)
        trips_of: Any = np.array([silo.trips for silo in silos], np.int32)
        self._fleet = sorted(instance.trains, key=lambda train: train.available)[:trips]
        self.model = jax.device_put(
            TripSequence(
                scale=np.float32(ticks.scale),
                out=ticks.array([silo.out for silo in silos]),
                load=ticks.array([silo.load for silo in silos]),
                back=ticks.array([silo.back for silo in silos]),
                trips=trips_of,
                available=ticks.array([train.available for train in self._fleet]),
                unload=ticks.array(instance.unload),
                all_trips=trips,
            )
        )

    def method_defaults(self) -> dict[str, Defaults]:
        anneal = defaults.anneal(cooling(0.2, 0.02, steps=20))
        wide = defaults.wide(100, cooling(0.2, 0.02, steps=10, tries=16, rounds=10), on_gpu=defaults.FULL_WARP)
        silos = self.model.symbols
        trains = len(self._fleet)
        beam = {"passes": 10, "beam_share": 0.3}, self.model.length, 20 * silos * (silos + trains)
        return {
            "anneal": anneal,
            "wide": wide,
            "beam": defaults.BEAM,
            "beam-anneal": defaults.after_beam(anneal, *beam),
            "beam-wide": defaults.after_beam(wide, *beam),
            **defaults.FOR_SEQUENCES,
        }

    def default_method(self, budget: float | None, platform: str) -> str:
        """Says what `auto` runs. Chains alone solve a short sequence."""
        return ("beam-" if self.model.length >= 50 else "") + super().default_method(budget, platform)

    def tabulate(self, model: TripSequence, genome: np.ndarray) -> list[Row]:
        """Returns a sequence's trips as rows.

        The scan gives the times; following the port's queue gives each trip its train and its unloading.
        """
        trips = _simulate(model, genome)[1]
        unused = iter(self._fleet)
        number = self.ticks.number
        unload = int(model.unload)
        rows: list[Row] = []
        queue: list[tuple[int, int]] = []
        port_free = 0

        def unload_next() -> str:
            nonlocal port_free
            arrive, trip = heapq.heappop(queue)
            port_free = max(arrive, port_free) + unload
            rows[trip].unload = number(port_free - unload)
            return rows[trip].train

        for silo, is_unused, depart, load, arrive in zip(genome, *trips):
            train = next(unused).name if is_unused else unload_next()
            heapq.heappush(queue, (int(arrive), len(rows)))
            rows.append(Row(train, self.instance.silos[silo].name, number(depart), number(load), 0))
        while queue:
            unload_next()
        return rows

    def encode(self, model: TripSequence, rows: list[Row]) -> np.ndarray:
        number = {silo.name: index for index, silo in enumerate(self.instance.silos)}
        return np.array([number[row.silo] for row in sorted(rows, key=lambda row: row.depart)], np.int32)

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields the same sequence, fitted to the silos.

        A silo with too many trips loses its last, and new trips go at the end.
        """
        left = {silo.name: silo.trips for silo in self.instance.silos}
        sequence = []
        number = {name: index for index, name in enumerate(left)}
        for row in sorted(rows, key=lambda row: row.depart):
            if left.get(row.silo):
                left[row.silo] -= 1
                sequence.append(number[row.silo])
        sequence += [number[name] for name, trips in left.items() for _ in range(trips)]
        yield self.tabulate(self.model, np.array(sequence, np.int32))

    def symbol_name(self, symbol: int) -> str:
        return self.instance.silos[symbol].name
