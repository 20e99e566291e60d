"""lines: `ce` and `auto` against our best, the thesis' experiments, and speed."""

import statistics
from typing import Any

import jaxrail
from experiments.common import Bench, part
from experiments.references import case_of
from experiments.tables import Row, changes, gap
from experiments.timing import race, speed_part

WEIGHTS = 0, 100, 200
# Rook's settings for each weight, and the results on the thesis' own data: option 1, option 2 and random sampling.
SETTINGS: dict[int, dict[str, Any]] = {0: {"alpha": 0.7, "keep_elite": True}, 100: {}, 200: {}}
THESIS = {0: (102_956, 99_734, 130_249.5), 100: (156_353, 155_191, 188_560), 200: (188_744, 187_148, 229_915)}
THESIS_VARIANTS = {("dwell", 2): 170_445, ("transfer", 3): 155_062, ("transfer", 5): 155_131}


def network(bench: Bench) -> jaxrail.Problem:
    return bench.instance("lines/israel.json", "lines-national", "lines-toy")


def case_at(bench: Bench, problem: jaxrail.Problem, weight: int) -> Row:
    return case_of(bench, f"{problem.name}, weight {weight}") | {"weight": weight}


def _cross_entropy(bench: Bench, case: Row, problem: Any, **parameters: Any) -> None:
    sizes = bench.scale({}, {"population": 20, "generations": 2})
    bench.solve(case, problem, "ce", weight=case["weight"], **parameters, **sizes)


@part(["weight", "search", "thesis' change %"], ["change %", "gap %"], derive=changes("search", "option 2", ["weight"]))
def paper(bench: Bench) -> None:
    """Random sampling gets as many evaluations as a run of option 2 took on average."""
    problem = network(bench)
    for weight, costs in list(THESIS.items())[bench.scale(slice(None), slice(1, 2))]:
        first, second, control = (
            case_at(bench, problem, weight) | {"search": name, "thesis' change %": round(gap(cost, costs[1]) or 0, 1)}
            for name, cost in zip(("option 1", "option 2", "random"), costs)
        )
        _cross_entropy(bench, second, problem, option=2, **SETTINGS[weight])
        _cross_entropy(bench, first, problem, option=1, **SETTINGS[weight])
        evaluations = round(statistics.fmean(run["evaluations"] for run in bench.runs_of(second)))
        bench.solve(control, problem, "random", weight=weight, evaluations=evaluations)


@part(["variant", "thesis' change %"], ["change %"], derive=changes("variant", "as it is"))
def variants(bench: Bench) -> None:
    problem = network(bench)
    _cross_entropy(bench, {"variant": "as it is", "weight": 100}, problem)
    for (field, minutes), cost in THESIS_VARIANTS.items():
        changed = problem.to_dict()
        thesis = round(gap(cost, THESIS[100][1]) or 0, 1)
        for station in changed["stations"]:
            station[field] = minutes
        _cross_entropy(bench, {"variant": f"{field} {minutes}", "weight": 100, "thesis' change %": thesis}, changed)


@part(["instance", "reference", "kind", "seconds"], ["gap %"])
def quality(bench: Bench) -> None:
    for problem in map(jaxrail.load, filter(None, [bench.file("lines/israel.json")])):
        for weight in WEIGHTS:
            bench.solve(case_at(bench, problem, weight) | {"seconds": bench.seconds(60)}, problem, weight=weight)


@speed_part
def speed(bench: Bench) -> None:
    problem = network(bench)
    race(bench, problem, "ce", bench.scale(4096, 20), generations=2)


PARTS = {"paper": paper, "variants": variants, "quality": quality, "speed": speed}
