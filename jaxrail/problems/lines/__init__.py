"""lines: the line plan and the cyclic timetable together."""

from collections import Counter
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxrail.encodings.model import Model
from jaxrail.encodings.switched import CHOICE, FLAGS, USED
from jaxrail.problems.base import Problem
from jaxrail.problems.checking import grouped
from jaxrail.problems.lines import arrays, check, generate, plot
from jaxrail.problems.lines.decode import LinePlan
from jaxrail.problems.lines.instance import Instance, Row, lower_bound, validate
from jaxrail.xla.calls import native

_insert = jax.jit(lambda model, genome: native(LinePlan.insert, model, genome))


class Lines(Problem):
    kind = "lines"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("map", plot.draw_map))
    settings = ("weight",)

    instance: Instance
    model: LinePlan

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._paths = validate(instance)
        self._trains = arrays.possible_trains(instance)
        self.model = arrays.build(instance, self._paths)

    @property
    def size(self) -> str:
        stations, blocks, routes = len(self.instance.stations), len(self.instance.blocks), len(self.instance.routes)
        return f"{stations} stations, {blocks} blocks, {routes} routes, up to {len(self._trains)} trains"

    @cached_property
    def lower_bound(self) -> float:
        return lower_bound(self.instance)

    def settings_of(self, model: Model) -> dict[str, Any]:
        if not isinstance(model, LinePlan) or model.train_cost == self.model.train_cost:
            return {}
        # The shortest decimal that the model's float32 stands for.
        cycles = self.instance.cycles
        weights = [float(f"{float(model.train_cost) / cycles:.{digits}g}") for digits in range(1, 18)]
        return {"weight": next((w for w in weights if np.float32(w * cycles) == model.train_cost), weights[-1])}

    def tabulate(self, model: LinePlan, genome: np.ndarray) -> list[Row]:
        timetable, fitted = jax.device_get(_insert(model, genome))
        departs = timetable.departs[:-1].reshape(len(genome), -1).tolist()
        running = [(route.name, times) for route, times, fits in zip(self._trains, departs, fitted) if fits]
        rows, count = [], Counter[str]()
        for route, times in sorted(running, key=lambda train: (train[0], train[1][0])):
            count[route] += 1
            arrive = times[0] - self._paths[route][0].station.dwell
            for leg, depart in zip(self._paths[route], times):
                rows.append(Row(f"{route}/{count[route]}", route, leg.station.name, arrive, depart))
                arrive = depart + leg.minutes
        return rows

    def encode(self, model: LinePlan, rows: list[Row]) -> np.ndarray:
        genome = np.array(model.blank_genome())
        for run in grouped(rows, "train").values():
            gene = next(g for g, route in zip(genome, self._trains) if route.name == run[0].route and not g[USED])
            stops = [row.depart - row.arrive >= leg.station.dwell for row, leg in zip(run, self._paths[run[0].route])]
            words = arrays.words(np.array([False, *stops[1:-1]])).view(np.int32)
            gene[USED], gene[CHOICE], gene[FLAGS : FLAGS + len(words)] = 1, run[0].depart, words
        return genome

    def summary(self, rows: list[Row]) -> list[str]:
        day, trains = check.service(self.instance, rows), grouped(rows, "train").values()
        count = Counter(run[0].route for run in trains)
        return [
            f"trains in a cycle: {len(trains)}",
            *(f"  {route.name}: {count[route.name]}" for route in self.instance.routes if count[route.name]),
            f"routes without trains: {len(self.instance.routes) - len(count)}",
            f"train hours a day: {day.train_hours:.1f}",
            f"mean journey time: {60 * day.passenger_hours / (day.passengers or 1):.1f} min",
            f"passengers at the cap of {self.instance.unserved} min: {day.capped:.0f} of {day.passengers:.0f}",
            f"unserved stations: {', '.join(day.unserved_stations) or 'none'}",
        ]
