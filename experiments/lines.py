"""lines: `ce` and `auto` against the best known, the thesis' experiments, and speed and memory."""

import statistics
from functools import partial
from typing import Any

import jaxrail
from experiments.common import Bench, gap, gaps, race, spread

BEST_KNOWN = {0: 170_902, 100: 238_785, 200: 283_382}  # on israel.json, by weight
# Rook's settings for each weight, and the results on the thesis' own data: option 1, option 2 and random sampling.
SETTINGS: dict[int, dict[str, Any]] = {0: {"alpha": 0.7, "keep_elite": True}, 100: {}, 200: {}}
THESIS = {0: (102_956, 99_734, 130_249.5), 100: (156_353, 155_191, 188_560), 200: (188_744, 187_148, 229_915)}
THESIS_VARIANTS = {("dwell", 2): 170_445, ("transfer", 3): 155_062, ("transfer", 5): 155_131}
_REPLICATIONS = 4  # as in the thesis


def _runs(bench: Bench, problem: Any, **parameters: Any) -> list[jaxrail.Result]:
    sizes = bench.scale({}, {"population": 20, "generations": 2})
    return [jaxrail.solve(problem, "ce", seed=seed, **parameters, **sizes) for seed in bench.seeds[:_REPLICATIONS]]


def _mean(runs: list[jaxrail.Result]) -> float | None:
    return spread(run.cost for run in runs)["mean"]


def paper(bench: Bench) -> None:
    """Random sampling gets as many evaluations as a run of option 2 took on average."""
    problem, rows = bench.instance("lines/israel.json", "lines-national", "lines-toy"), []
    for weight, (first, second, random) in list(THESIS.items())[bench.scale(slice(None), slice(1, 2))]:
        spoiled, skipped = (
            _runs(bench, problem, weight=weight, option=option, **SETTINGS[weight]) for option in (1, 2)
        )
        evaluations = round(statistics.fmean(run.evaluations or 0 for run in skipped))
        control = jaxrail.solve(problem, "random", weight=weight, evaluations=evaluations).cost
        costs = [run.cost for run in skipped]
        rows.append(
            {"weight": weight, "evaluations": evaluations}
            | (gaps(costs, BEST_KNOWN[weight]) if problem.name == "israel" else spread(costs))
            | spread((gap(run.cost, _mean(skipped)) for run in spoiled), "option 1, % above")
            | {"thesis' option 1": gap(first, second)}
            | {"% above random": gap(_mean(skipped), control), "thesis, % above random": gap(second, random)}
        )
        print(rows[-1], flush=True)
    bench.report("lines-paper", rows)


def variants(bench: Bench) -> None:
    problem, rows = bench.instance("lines/israel.json", "lines-national", "lines-toy"), []
    usual = _mean(_runs(bench, problem, weight=100))
    for (field, minutes), thesis in THESIS_VARIANTS.items():
        changed = problem.to_dict()
        for station in changed["stations"]:
            station[field] = minutes
        changes = spread((gap(run.cost, usual) for run in _runs(bench, changed, weight=100)), "change %")
        rows.append({"variant": f"{field} {minutes}"} | changes | {"thesis' change %": gap(thesis, THESIS[100][1])})
    bench.report("lines-variants", rows)


def quality(bench: Bench) -> None:
    path, seconds, rows = bench.file("lines/israel.json"), bench.seconds(120), []
    for weight, best in BEST_KNOWN.items() if path else ():
        costs = bench.costs(path, weight=weight, time_limit=seconds)
        rows.append({"weight": weight, "best known": best, "seconds": seconds} | gaps(costs, best))
    bench.report("lines-quality", rows)


def speed(bench: Bench) -> None:
    from experiments.baselines.lines import search

    problem = bench.instance("lines/israel.json", "lines-national", "lines-toy")
    rates = race(bench, problem, "ce", bench.scale(4096, 20), partial(search, problem), generations=2)
    bench.report("lines-speed", [{"instance": problem.size} | rates])


PARTS = {"paper": paper, "variants": variants, "quality": quality, "speed": speed}
