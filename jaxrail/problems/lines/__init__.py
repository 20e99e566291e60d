"""lines: the line plan and the cyclic timetable together."""

from collections import Counter
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxrail.encodings.model import Model
from jaxrail.encodings.switched import CHOICE, FLAGS, USED
from jaxrail.problems.base import Breakdown, Problem
from jaxrail.problems.checking import grouped
from jaxrail.problems.lines import arrays, check, generate, plot
from jaxrail.problems.lines.decode import LinePlan
from jaxrail.problems.lines.instance import Fleet, Instance, Row, lower_bound, validate
from jaxrail.problems.lines.journeys import Journeys
from jaxrail.problems.lines.trade_off import TrainsOrPassengers
from jaxrail.xla.calls import native

_insert = jax.jit(lambda model, genome: native(LinePlan.insert, model, genome))


class Lines(Problem):
    kind = "lines"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("map", plot.draw_map), ("loads", plot.draw_loads))
    settings = ("weight",)
    objectives = ("train hours", "passenger hours")
    load_columns = ("train", "route", "from", "to", "depart", "arrive", "passengers")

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

    def _fleet_needed(self, rows: list[Row]) -> str:
        if stations := check.unbalanced(rows):
            counts = (f"{name} ({starts} start, {ends} end)" for name, (starts, ends) in stations.items())
            return f"stations that do not balance: {', '.join(counts)}"
        fleet = self.instance.fleet or Fleet()
        of = "" if fleet.sets is None else f" of {fleet.sets}"
        return f"sets needed: {check.sets_needed(self.instance, rows)}{of}, with a turnaround of {fleet.turnaround} min"

    def loads(self, rows: list[Row]) -> list[dict[str, Any]]:
        return [
            dict(zip(self.load_columns, (a.train, a.route, a.station, b.station, a.depart, b.arrive, round(count, 2))))
            for a, b, count in Journeys(self.instance, rows).loads()
        ]

    def summary(self, rows: list[Row]) -> list[str]:
        journeys, trains = Journeys(self.instance, rows), grouped(rows, "train").values()
        day, count = journeys.service(), Counter(run[0].route for run in trains)
        fullest = sorted(journeys.loads(), key=lambda load: -load.passengers)[:1]
        return [
            f"trains in a cycle: {len(trains)}",
            *(f"  {route.name}: {count[route.name]}" for route in self.instance.routes if count[route.name]),
            f"routes without trains: {len(self.instance.routes) - len(count)}",
            f"train hours a day: {day.train_hours:.1f}",
            f"mean journey time: {60 * day.passenger_hours / (day.passengers or 1):.1f} min",
            f"passengers at the cap of {self.instance.unserved} min: {day.capped:.0f} of {day.passengers:.0f}",
            f"unserved stations: {', '.join(day.unserved_stations) or 'none'}",
            self._fleet_needed(rows),
            *(f"most aboard: {count:.0f}, on {a.train} from {a.station} to {b.station}" for a, b, count in fullest),
        ]

    def assumptions(self) -> list[str]:
        return [
            f"A train hour costs {self.instance.weight:g} passenger hours.",
            "One cycle repeats all day, and passengers come evenly: there is no peak hour.",
            "Passengers take the earliest arrival. Seats do not limit boarding.",
            *["There are sets enough, and the directions need not balance (no fleet)."] * (not self.instance.fleet),
        ]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        day = Journeys(self.instance, rows).service()
        figures = {
            "trains in a cycle": len(grouped(rows, "train")),
            "train hours": day.train_hours,
            "mean journey, min": 60 * day.passenger_hours / (day.passengers or 1),
            "passengers at the cap": day.capped,
        }
        return Breakdown(
            {"train hours, weighted": self.instance.weight * day.train_hours, "passenger hours": day.passenger_hours},
            figures | ({} if check.unbalanced(rows) else {"sets needed": check.sets_needed(self.instance, rows)}),
            {"passenger hours by station of origin": day.hours_by_origin},
        )

    def trade_off(self) -> TrainsOrPassengers:
        return TrainsOrPassengers(model=self.model, cycles=np.float32(self.instance.cycles))

    def objective_values(self, rows: list[Row]) -> tuple[float, float]:
        day = Journeys(self.instance, rows).service()
        return day.train_hours, day.passenger_hours
