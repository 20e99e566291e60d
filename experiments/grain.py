"""grain: the paper's Tables 3 and 4, `gradient` beside `ce`, and the speed of a CE generation."""

import math
import statistics
from functools import partial
from typing import Any

import jaxrail
from experiments.common import Bench, Rows, gaps, race, spread

# Wadhawan et al., in days: by enumeration, and for 50,50 by their search.
TABLE_3 = {"10-10": 6.3927, "8-13": 6.9927, "11-10": 6.7219, "7-18": 8.4319, "11-11": 7.0953, "12-12": 7.5652}
LARGE = {"50-50": 30.0708}
BEST_KNOWN = 718.26  # for 50,50, on our reconstruction
GRID = {"population": [500, 1000, 1500], "alpha": [0.45, 0.55, 0.65], "rho": [0.005, 0.01, 0.03, 0.05]}


def _against_the_paper(bench: Bench, name: str, spans: dict[str, float]) -> None:
    rows: Rows = []
    for trips, days in list(spans.items())[: bench.scale(None, 1)]:
        problem = jaxrail.load(f"wadhawan-{trips}")
        rows.append(row := {"instance": problem.name, "paper": round(24 * days, 2)})
        best = BEST_KNOWN
        if trips in TABLE_3:
            best = row["enumerate"] = jaxrail.solve(problem, "enumerate").cost or math.nan
        settings: dict[str, Any] = bench.scale(GRID, {"population": 50, "rho": [0.1, 0.2]})
        row |= gaps([run["cost"] for run in jaxrail.sweep(problem, "ce", **settings)], best, "ce gap %")
        row["auto s"] = seconds = bench.seconds(1 if trips in TABLE_3 else 10)
        row |= spread(bench.costs(problem, time_limit=seconds), "auto")
    bench.report(name, rows)


def paper(bench: Bench) -> None:
    _against_the_paper(bench, "grain-paper", TABLE_3)


def large(bench: Bench) -> None:
    _against_the_paper(bench, "grain-large", bench.scale(LARGE, {}))


def gradient(bench: Bench) -> None:
    rows: Rows = []
    for name in bench.scale(["wadhawan-50-50", "grain-network", "ta001"], ["wadhawan-10-10"]):
        for generations in bench.scale([30, 300], [2]):
            rows.append(row := {"instance": name, "evaluations": 1000 * generations})
            for method in ("ce", "gradient", "random"):
                runs = [jaxrail.solve(name, method, seed=s, generations=generations) for s in bench.seeds]
                row |= spread((run.cost for run in runs), method)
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


PARTS = {"paper": paper, "large": large, "gradient": gradient, "speed": speed}
