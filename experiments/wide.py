"""`wide` with its defaults, what its width buys, and how it does beside `anneal` on a CPU."""

import csv
import time
from typing import Any, NamedTuple

import jaxrail
from experiments import dispatch, grain, lines, yard
from experiments.common import Bench, Rows, gap, spread


class Case(NamedTuple):
    problem: jaxrail.Problem
    best: float  # the record, or the best known
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        return self.problem.name + "".join(f", {key} {value}" for key, value in self.settings.items())

    def gap(self, method: str, **options: Any) -> float | None:
        return gap(jaxrail.solve(self.problem, method, **self.settings, **options).cost, self.best)


def _cases(bench: Bench, weights: tuple[int, ...] = (100,)) -> list[Case]:
    if bench.quick:
        return [Case(jaxrail.load("wadhawan-10-10"), 153.36, {})]
    cases = [Case(jaxrail.load("wadhawan-50-50"), grain.BEST_KNOWN, {})]
    if path := bench.file("multitrack/taillard-blocking-records.csv"):
        records = {row["instance"]: int(row["record"]) for row in csv.DictReader(path.read_text().splitlines())}
        cases.append(Case(jaxrail.load("ta081"), records["ta081"], {}))
    if path := bench.file("lines/israel.json"):
        cases += [Case(jaxrail.load(path), lines.BEST_KNOWN[weight], {"weight": weight}) for weight in weights]
    if path := bench.file("yard/yard-1-7.json"):
        cases.append(Case(jaxrail.load(path), yard.BEST_KNOWN[path.stem], {}))
    if path := bench.file("dispatch/dispatch-1-20-30.json"):
        cases.append(Case(jaxrail.load(path), dispatch.REFERENCE[path.stem], {}))
    return [case for case in cases if bench.only in (None, case.problem.kind)]


def _usual_generations(problem: jaxrail.Problem) -> int:
    return int(problem.method_defaults()["wide"].limits["generations"])


def quality(bench: Bench) -> None:
    """With the default number of generations; `gpu-model` has the modelled time of each."""
    rows: Rows = []
    for case in _cases(bench, tuple(lines.BEST_KNOWN)):
        generations = bench.scale(_usual_generations(case.problem), 2)
        options, began = {"population": bench.scale(256, 8), "generations": generations}, time.process_time()
        gaps = [case.gap("wide", seed=seed, **options) for seed in bench.seeds]
        row = {"instance": case.name, "generations": generations} | spread(gaps, "gap %")
        rows.append(row | {"core seconds": round((time.process_time() - began) / len(gaps))})
        print(rows[-1], flush=True)
    bench.report("wide-quality", rows)


def width(bench: Bench) -> None:
    """About a tenth of the default work. The launches do not grow with the population."""
    rows: Rows = []
    for case in _cases(bench):
        generations, fewer = bench.scale(_usual_generations(case.problem) // 10, 2), {}
        if case.problem.kind == "dispatch":  # its window needs every generation to sweep the day
            generations, fewer = _usual_generations(case.problem), {"rounds": 3, "tries": 8}
        rows.append(row := {"instance": case.name, "generations": generations})
        for population in bench.scale((64, 256, 1024), (8,)):
            gaps = [
                case.gap("wide", population=population, generations=generations, seed=seed, **fewer)
                for seed in bench.seeds
            ]
            row |= spread(gaps, f"gap % at {population:,}")
        print(row, flush=True)
    bench.report("wide-width", rows)


def on_a_cpu(bench: Bench) -> None:
    rows: Rows = []
    for case in _cases(bench):
        rows.append(row := {"instance": case.name, "seconds": (seconds := bench.scale(15, 0.05))})
        for method in ("anneal", "wide"):
            options = {"time_limit": seconds, "backend": "cpu", "population": bench.scale(None, 8)}
            gaps = [case.gap(method, seed=seed, **options) for seed in bench.seeds]
            row |= spread(gaps, f"{method} gap %")
        print(row, flush=True)
    bench.report("wide-cpu", rows)


PARTS = {"quality": quality, "width": width, "cpu": on_a_cpu}
