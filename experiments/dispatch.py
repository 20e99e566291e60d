"""dispatch: `auto` against the optima, the paper's three algorithms side by side, and both decoders' speed."""

import statistics
from functools import partial

import jaxrail
from experiments.common import Bench, Rows, gap, race

# The first three are optimal (CP-SAT); the last is the best known.
REFERENCE = {"dispatch-1-12-9": 697, "dispatch-2-12-9": 794, "dispatch-3-12-9": 713, "dispatch-1-20-30": 5302}


def quality(bench: Bench) -> None:
    rows: Rows = []
    for (name, best), limit in zip(REFERENCE.items(), (10, 10, 10, 60)):
        if path := bench.file(f"dispatch/{name}.json"):
            cost = jaxrail.solve(path, time_limit=bench.scale(limit, 0.1)).cost
            rows.append({"instance": name, "reference": best, "seconds": limit, "auto": cost, "gap %": gap(cost, best)})
    bench.report("dispatch-quality", rows)


def paper(bench: Bench) -> None:
    problem = bench.instance("dispatch/dispatch-1-12-9.json", "ore-line", "ore-line")
    best = REFERENCE.get(problem.name) or jaxrail.solve(problem, time_limit=bench.scale(10, 0.1)).cost or 0
    rows: Rows = [{"seed": seed} for seed in range(bench.scale(10, 1))]
    means: Rows = []
    for variant in bench.scale((1, 2, 3), (2,)):
        limits = bench.scale({}, {"generations": 20})
        runs = [jaxrail.solve(problem, "ga", variant=variant, seed=row["seed"], **limits) for row in rows]
        for row, run in zip(rows, runs):
            row |= {f"{variant}: minimum": run.cost, f"{variant}: iterations": run.generations}
        gaps = [gap(run.cost, best) or 0 for run in runs if run.cost is not None]
        means.append(
            {"variant": variant, "feasible runs": len(gaps), "best gap %": min(gaps, default=None)}
            | {"mean gap %": statistics.fmean(gaps) if gaps else None}
            | {key: statistics.fmean(getattr(run, key) for run in runs) for key in ("generations", "seconds")}
        )
    bench.report("dispatch-paper-runs", rows)
    bench.report("dispatch-paper", means)


def speed(bench: Bench) -> None:
    from experiments.baselines.dispatch import random_search, search

    rows: Rows = []
    for name, population in bench.scale([("ore-line", 16_384), ("ore-line-large", 2048)], [("ore-line", 100)]):
        problem = jaxrail.load(name)
        rates = race(bench, problem, "ga", population, partial(search, problem), variant=2)
        rows.append({"instance": problem.size, "generation of": "ga"} | rates)
        rates = race(bench, problem, "random", population, partial(random_search, problem), generations=2)
        rows.append({"instance": problem.size, "generation of": "random (auto's decoder)"} | rates)
    bench.report("dispatch-speed", rows)


PARTS = {"quality": quality, "paper": paper, "speed": speed}
