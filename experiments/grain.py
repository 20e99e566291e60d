"""grain: the paper's Tables 3 and 4, `gradient` beside `ce`, and the speed of a CE generation."""

import statistics
from functools import partial

import jaxrail
from experiments.common import Bench, Rows, gap, race

# Wadhawan et al., in days: by enumeration, and for 50,50 by their search.
TABLE_3 = {"10-10": 6.3927, "8-13": 6.9927, "11-10": 6.7219, "7-18": 8.4319, "11-11": 7.0953, "12-12": 7.5652}
LARGE = {"50-50": 30.0708}
GRID = {"population": [500, 1000, 1500], "alpha": [0.45, 0.55, 0.65], "rho": [0.005, 0.01, 0.03, 0.05]}


def paper(bench: Bench) -> None:
    rows: Rows = []
    for trips, days in list((TABLE_3 | LARGE).items())[: bench.scale(None, 1)]:
        problem = jaxrail.load(f"wadhawan-{trips}")
        rows.append(row := {"instance": problem.name, "paper": round(24 * days, 2)})
        if trips in TABLE_3:
            complete = jaxrail.solve(problem, "enumerate")
            grid = jaxrail.sweep(problem, "ce", **bench.scale(GRID, {"population": 50, "rho": [0.1, 0.2]}))
            gaps = [gap(run["cost"], complete.cost or 0) or 0 for run in grid]
            row |= {"enumerate": complete.cost, "sequences": complete.evaluations, "enumerate s": complete.seconds}
            row |= {"ce mean gap %": statistics.fmean(gaps), "ce worst gap %": max(gaps)}
        limit = bench.scale(1 if trips in TABLE_3 else 10, 0.1)
        costs = [jaxrail.solve(problem, seed=seed, time_limit=limit).cost or 0 for seed in range(bench.scale(3, 1))]
        row |= {"auto s": limit, "auto, worst of 3": max(costs)}
    bench.report("grain-paper", rows)


def gradient(bench: Bench) -> None:
    rows: Rows = []
    for name in bench.scale(["wadhawan-50-50", "grain-network", "ta001"], ["wadhawan-10-10"]):
        for generations in bench.scale([30, 300], [2]):
            rows.append(row := {"instance": name, "evaluations": 1000 * generations})
            for method in ("ce", "gradient", "random"):
                runs = [jaxrail.solve(name, method, seed=s, generations=generations) for s in range(bench.scale(5, 1))]
                row[f"{method} mean"] = statistics.fmean(run.cost or 0 for run in runs)
                if method != "random":
                    row[f"{method} s"] = statistics.fmean(run.seconds or 0 for run in runs)
    bench.report("grain-gradient", rows)


def speed(bench: Bench) -> None:
    from experiments.baselines.grain import search

    rows: Rows = []
    for name in bench.scale(["wadhawan-50-50", "grain-network"], ["wadhawan-10-10"]):
        problem = jaxrail.load(name)
        rates = race(bench, problem, "ce", bench.scale(65_536, 64), partial(search, problem))
        rows.append({"instance": problem.size} | rates)
    bench.report("grain-speed", rows)


PARTS = {"paper": paper, "gradient": gradient, "speed": speed}
