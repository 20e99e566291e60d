"""yard: `auto` against the best known, the paper's update rules, and the ants' speed from one week to ten."""

import statistics
from functools import partial
from typing import Any

import jaxrail
from experiments.common import Bench, Rows, gap, race

BEST_KNOWN = {"woippy": 0, "woippy-10": 2401, "yard-1-7": 208_366}
RULES: dict[str, dict[str, Any]] = {f"{share}%": {"percentage": share} for share in (100, 50, 0)}
RULES["centred"] = {"update": "centred"}


def quality(bench: Bench) -> None:
    rows: Rows = []
    for name, best in BEST_KNOWN.items():
        if path := bench.file(f"yard/{name}.json"):
            result = jaxrail.solve(path, time_limit=bench.scale(60, 0.2))
            ants = jaxrail.solve(path, "random", evaluations=bench.scale(10_000, 1000))
            row = {"instance": name, "best known": best, "auto": result.cost, "gap %": gap(result.cost, best)}
            rows.append(row | {"seconds": result.seconds, "failed ants %": ants.history.failed.mean() / 10})
    bench.report("yard-quality", rows)


def paper(bench: Bench) -> None:
    rows: Rows = []
    generations: Rows = []
    paths = [path for name in BEST_KNOWN if (path := bench.file(f"yard/{name}.json"))]
    for problem in map(jaxrail.load, bench.scale(paths or ["yard-week"], ["yard-day"])):
        for rule, parameters in RULES.items():
            limits = bench.scale({"patience": 100, "generations": 300}, {"generations": 2})
            runs = [jaxrail.solve(problem, "aco", seed=s, **limits, **parameters) for s in range(bench.scale(2, 1))]
            rows.append(
                {"instance": problem.name, "update": rule, "mean cost": statistics.fmean(r.cost or 0 for r in runs)}
                | {"generations": statistics.fmean(r.generations or 0 for r in runs)}
                | {"failed of 50": statistics.fmean(r.history.failed.mean() for r in runs)}
            )
            generations += [
                {"instance": problem.name, "update": rule, "seed": run.seed}
                | {column: row[column] for column in ("generation", "best", "mean", "failed")}
                for run in runs
                for row in run.history
            ]
    bench.report("yard-paper", rows)
    bench.save("yard-paper-generations", generations)


def speed(bench: Bench) -> None:
    from experiments.baselines.yard import search

    rows: Rows = []
    paths = [path for name in ("woippy-10", "yard-1-7") if (path := bench.file(f"yard/{name}.json"))]
    weeks = [jaxrail.generate("yard", days=7 * count) for count in bench.scale((1, 10), ())]
    for problem in map(jaxrail.load, bench.scale([*paths, *weeks], ["yard-day"])):
        rates = race(bench, problem, "aco", bench.scale(1000, 2), partial(search, problem), generations=2)
        model: Any = problem.model
        rows.append({"instance": problem.name, **rates, "pheromones MiB": 4 * len(model.column) * model.band / 2**20})
    bench.report("yard-speed", rows)


PARTS = {"quality": quality, "paper": paper, "speed": speed}
