"""grain: the sequence of trips between a port and its silos."""

import heapq
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from jaxrail.problems.base import Breakdown, Problem
from jaxrail.problems.checking import exact, plain, totals
from jaxrail.problems.grain import check, generate, plot
from jaxrail.problems.grain.decode import TripSequence
from jaxrail.problems.grain.instance import Instance, Row, lower_bound, validate
from jaxrail.problems.grain.trade_off import SpanOrQueueing

_simulate = jax.jit(TripSequence.simulate)


class Grain(Problem):
    kind = "grain"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw),)
    objectives = ("span", "hours queueing")

    instance: Instance
    model: TripSequence

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.ticks = ticks = validate(instance)
        silos, trips = instance.silos, sum(silo.trips for silo in instance.silos)
        self._fleet = sorted(instance.trains, key=lambda train: train.available)[:trips]
        self.model = jax.device_put(
            TripSequence(
                scale=np.float32(ticks.scale),
                out=ticks.array([silo.out for silo in silos]),
                load=ticks.array([silo.load for silo in silos]),
                back=ticks.array([silo.back for silo in silos]),
                trips=jnp.array([silo.trips for silo in silos], jnp.int32),
                available=ticks.array([train.available for train in self._fleet]),
                unload=ticks.array(instance.unload),
                all_trips=trips,
            )
        )

    @property
    def size(self) -> str:
        return f"{len(self.instance.silos)} silos, {len(self.instance.trains)} trains, {self.model.length} trips"

    @cached_property
    def lower_bound(self) -> int | float:
        return self.ticks.number(lower_bound(self.instance, self.ticks))

    def tabulate(self, model: TripSequence, genome: np.ndarray) -> list[Row]:
        """The scan gives the times; following the port's queue gives each trip its train and its unloading."""
        trips = jax.device_get(_simulate(model, genome))[1]
        unused, number, unload = iter(self._fleet), self.ticks.number, int(model.unload)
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

    def assumptions(self) -> list[str]:
        return ["The line holds any number of trains; only the silos and the port take one at a time."]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        waits, last = check.queueing(self.instance, rows), max(rows, key=lambda row: row.unload)
        own = [(row, sum(wait)) for row, wait in zip(rows, waits) if row.train == last.train]
        span, queued = exact(last.unload) + exact(self.instance.unload), sum(wait for _, wait in own)
        working = sum(exact(row.unload) + exact(self.instance.unload) - exact(row.depart) for row, _ in own) - queued
        parts = {"the last train's trips": working, "its queueing": queued, "its standing by": span - working - queued}
        return Breakdown(
            totals(parts.items()),
            totals(zip(("queueing at silos", "queueing at the port"), map(sum, zip(*waits)))),
            {
                "queueing by train": totals((row.train, sum(wait)) for row, wait in zip(rows, waits)),
                "queueing by silo": totals((row.silo, at_silo) for row, (at_silo, _) in zip(rows, waits)),
            },
        )

    def trade_off(self) -> SpanOrQueueing:
        return SpanOrQueueing(model=self.model)

    def objective_values(self, rows: list[Row]) -> tuple[float, float]:
        span = max(exact(row.unload) for row in rows) + exact(self.instance.unload)
        return plain(span), plain(sum(map(sum, check.queueing(self.instance, rows))))

    def symbol_name(self, symbol: int) -> str:
        return self.instance.silos[symbol].name
