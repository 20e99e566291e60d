"""dispatch: `auto` against the optima, the paper's three algorithms side by side, and both decoders' speed."""

import statistics
from functools import partial
from typing import Any

import jaxrail
from experiments.common import Bench, Rows, gap, gaps, race, spread

# The first three are given as optimal, which `proofs` can test; the last is the best known.
REFERENCE = {"dispatch-1-12-9": 697, "dispatch-2-12-9": 794, "dispatch-3-12-9": 713, "dispatch-1-20-30": 5302}


def quality(bench: Bench) -> None:
    rows: Rows = []
    for (name, best), limit in zip(REFERENCE.items(), (10, 10, 10, 60)):
        if path := bench.file(f"dispatch/{name}.json"):
            costs = bench.costs(path, time_limit=bench.seconds(limit))
            rows.append({"instance": name, "reference": best, "seconds": bench.seconds(limit)} | gaps(costs, best))
    bench.report("dispatch-quality", rows)


def proofs(bench: Bench) -> None:
    """CP-SAT sets out to prove the optima of the lines with 9 trains, from our schedule. Its own is checked."""
    from experiments.baselines import cp_sat

    paths = [path for name in list(REFERENCE)[:3] if (path := bench.file(f"dispatch/{name}.json"))]
    rows: Rows = []
    for problem in map(
        jaxrail.load, bench.scale(paths or ["ore-line"], [jaxrail.generate("dispatch", places=4, trains=3)])
    ):
        start = jaxrail.solve(problem, "random" if bench.quick else "auto", generations=bench.scale(300, 1))
        found = cp_sat.solve(problem, bench.scale(bench.time_share * 3600, 10), start.schedule)
        cost = problem.check(found.schedule).cost if found.schedule else None
        rows.append({"instance": problem.name, "cost": cost, "lower bound": found.bound, "seconds": found.seconds})
        rows[-1]["proved"] = cost == found.bound
        print(rows[-1], flush=True)
    bench.report("dispatch-proofs", rows)


def _line_and_best(bench: Bench) -> tuple[jaxrail.Problem, float | None]:
    problem = bench.instance("dispatch/dispatch-1-12-9.json", "ore-line", "ore-line")
    return problem, REFERENCE.get(problem.name) or jaxrail.solve(problem, time_limit=bench.seconds(10)).cost


def _ten_runs(bench: Bench, problem: jaxrail.Problem, best: float | None, **options: Any) -> dict[str, Any]:
    runs = [jaxrail.solve(problem, "ga", seed=seed, **options) for seed in range(bench.scale(10, 1))]
    generations = statistics.fmean(run.generations or 0 for run in runs)
    return spread((gap(run.cost, best) for run in runs), "gap %") | {"generations": generations}


def paper(bench: Bench) -> None:
    (problem, best), limits = _line_and_best(bench), bench.scale({}, {"generations": 20})
    rows = [{"variant": n} | _ten_runs(bench, problem, best, variant=n, **limits) for n in bench.scale((1, 2, 3), (2,))]
    bench.report("dispatch-paper", rows)


def control(bench: Bench) -> None:
    """The paper's control is its decoder and the rule for meets, without the genetic operators."""
    problem, best = _line_and_best(bench)
    settings: dict[str, dict[str, Any]] = {
        "the first generation alone": {"generations": 1},
        "no crossover or mutation": {"crossover": 0, "mutation": 0, "generations": bench.scale(30_000, 2)},
        "Algorithm One": {"generations": bench.scale(30_000, 2)},
    }
    rows = [{"run": name} | _ten_runs(bench, problem, best, variant=1, **own) for name, own in settings.items()]
    bench.report("dispatch-control", rows)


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


PARTS = {"quality": quality, "proofs": proofs, "paper": paper, "control": control, "speed": speed}
