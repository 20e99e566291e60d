"""grain: the paper's Tables 3 and 4, `gradient` beside `ce`, and the speed of a CE generation."""

from typing import Any

import jaxrail
from experiments.common import Bench, part
from experiments.references import PROVED, case_of
from experiments.tables import gap
from experiments.timing import race, speed_part

# Wadhawan et al., in days: by enumeration, and for 50,50 by their search.
TABLE_3 = {"10-10": 6.3927, "8-13": 6.9927, "11-10": 6.7219, "7-18": 8.4319, "11-11": 7.0953, "12-12": 7.5652}
LARGE = {"50-50": 30.0708}
GRID = {"population": [500, 1000, 1500], "alpha": [0.45, 0.55, 0.65], "rho": [0.005, 0.01, 0.03, 0.05]}


_against_the_paper = part(["instance", "paper", "reference", "kind"], ["gap %"], across="method")


def _solve_each(bench: Bench, spans: dict[str, float], seconds: float) -> None:
    """`ce` runs each setting of the paper's Table 4."""
    for trips, days in list(spans.items())[: bench.scale(None, 1)]:
        problem = jaxrail.load(f"wadhawan-{trips}")
        case = case_of(bench, problem.name) | {"paper": round(24 * days, 2)}
        if trips in TABLE_3:
            case |= {"reference": jaxrail.solve(problem, "enumerate").cost, "kind": PROVED}
        settings: dict[str, Any] = bench.scale(GRID, {"population": 50, "rho": [0.1, 0.2]})
        for run in bench.due(case | {"method": "ce"}, [0]):
            for found in jaxrail.sweep(problem, "ce", **settings):
                own = {name: found[name] for name in (*settings, "cost")}
                bench.add(run | own | {"gap %": gap(found["cost"], case.get("reference"))})
        bench.solve(case | {"method": "auto", "seconds": bench.seconds(seconds)}, problem)


@_against_the_paper
def paper(bench: Bench) -> None:
    _solve_each(bench, TABLE_3, 1)


@_against_the_paper
def large(bench: Bench) -> None:
    _solve_each(bench, bench.scale(LARGE, {}), 10)


@part(["instance", "evaluations"], ["cost"], across="method")
def gradient(bench: Bench) -> None:
    for name in bench.scale(["wadhawan-50-50", "grain-network", "ta001"], ["wadhawan-10-10"]):
        for generations in bench.scale([30, 300], [2]):
            for method in ("ce", "gradient", "random"):
                case = {"instance": name, "generations": generations, "method": method}
                bench.solve(case, name, method, generations=generations)


@speed_part
def speed(bench: Bench) -> None:
    for problem in map(jaxrail.load, bench.scale(["wadhawan-50-50", "grain-network"], ["wadhawan-10-10"])):
        race(bench, problem, "ce", bench.scale(65_536, 64))


PARTS = {"paper": paper, "large": large, "gradient": gradient, "speed": speed}
