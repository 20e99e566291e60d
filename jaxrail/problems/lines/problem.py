"""Joins a lines instance to its decoders, which turn a genome into a schedule and back."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.encodings.switched import CHOICE, FLAGS, USED
from jaxrail.problems.common import defaults
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.defaults import Defaults, cooling
from jaxrail.problems.lines import arrays, holds
from jaxrail.problems.lines.instance import Instance, Row
from jaxrail.problems.lines.model import LinePlan
from jaxrail.problems.lines.rules import LinesRules
from jaxrail.problems.lines.search import PlanSearch
from jaxrail.xla.compiling import for_tables

_insert = for_tables(LinePlan.insert)


class Lines(LinesRules, Problem):
    model: LinePlan
    front_defaults = Defaults(16, {"generations": 1000}, cooling(4.0, 0.1, steps=50, lag=30.0), gpu_population=512)

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._trains = arrays.possible_trains(instance)
        self.model = arrays.build(instance, self._paths)

    def local_search(self, model: Model) -> type[LocalSearch]:
        return PlanSearch

    def method_defaults(self) -> dict[str, Defaults]:
        trains = self.model.genome_shape[0]  # that may run; `wide` gets ten steps for each
        shallow = cooling(1.5, 0.1, steps=1, tries=3, rounds=10, cull=0.015)
        return {
            "anneal": defaults.anneal(cooling(6.0, 0.1, steps=200, lag=60.0)),
            "wide": defaults.wide(max(trains, 40), shallow, on_gpu={"tries": 8}),
            "ce": Defaults(1000, {"patience": 30, "generations": 2000, "time_limit": 600}, algorithm="switched ce"),
            "random": defaults.RANDOM,
        }

    def settings_of(self, model: Model) -> dict[str, Any]:
        if not isinstance(model, LinePlan) or model.train_cost == self.model.train_cost:
            return {}
        # The shortest decimal that the model's float32 stands for.
        cycles = self.instance.cycles
        weights = [float(f"{float(model.train_cost) / cycles:.{digits}g}") for digits in range(1, 18)]
        return {"weight": next((w for w in weights if np.float32(w * cycles) == model.train_cost), weights[-1])}

    def tabulate(self, model: LinePlan, genome: np.ndarray) -> list[Row]:
        timetable, fitted = _insert(model, genome)
        departs = timetable.departs[:-1].reshape(len(genome), -1).tolist()
        running = [(route.name, times) for route, times, fits in zip(self._trains, departs, fitted) if fits]
        rows = []
        count: Counter[str] = Counter()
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
            stations = [leg.station for leg in self._paths[run[0].route]]
            inner = [(row.depart - row.arrive, station) for row, station in zip(run[1:-1], stations[1:])]
            stops = [stay >= station.dwell and (station.passenger or not model.has_holds) for stay, station in inner]
            words = arrays.words(np.array([False, *stops])).view(np.int32)
            gene[USED], gene[CHOICE], gene[FLAGS : FLAGS + len(words)] = 1, run[0].depart, words
            if model.has_holds:
                held = np.zeros(4 * holds.columns(model.railway.most_stops), np.int32)
                held[1 : len(run) - 1] = [stay - stop * station.dwell for (stay, station), stop in zip(inner, stops)]
                gene[holds.first_column(model.railway.most_stops) :] = holds.packed(held)
        return genome

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields the same stops and first departures, for as many trains as their routes still have and as fit."""
        left = Counter(route.name for route in self._trains)
        kept = []
        for run in grouped(rows, "train").values():
            route = run[0].route
            stays = {row.station: row.depart - row.arrive for row in run}
            if left[route]:
                left[route] -= 1
                start = round(run[0].depart) % self.instance.cycle
                stations = (leg.station.name for leg in self._paths[route])
                kept += [Row(run[0].train, route, name, start - stays.get(name, 0), start) for name in stations]
        yield self.tabulate(self.model, self.encode(self.model, kept))
