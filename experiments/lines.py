"""lines: `ce` and `auto` against the best known, the thesis' experiments, and speed and memory."""

import copy
from functools import partial
from typing import Any

import jaxrail
from experiments.common import Bench, Rows, gap, peak_memory, race

BEST_KNOWN = {0: 170_902, 100: 238_785, 200: 283_382}  # on israel.json, by weight
# Rook's settings for each weight, and the results on the thesis' own data.
SETTINGS: dict[int, dict[str, Any]] = {0: {"alpha": 0.7, "keep_elite": True}, 100: {}, 200: {}}
THESIS = {0: (102_956, 99_734, 28.8), 100: (156_353, 155_191, 21.25), 200: (188_744, 187_148, 22.63)}
THESIS_VARIANTS = {("dwell", 2): 170_445, ("transfer", 3): 155_062, ("transfer", 5): 155_131}


def paper(bench: Bench) -> None:
    problem, rows, costs = bench.instance("lines/israel.json", "lines-national", "lines-toy"), [], {}
    sizes = bench.scale({}, {"population": 20, "generations": 2})
    for weight, (first, second, lead) in list(THESIS.items())[bench.scale(slice(None), slice(1, 2))]:
        spoiled, skipped = (
            jaxrail.solve(problem, "ce", weight=weight, option=option, **SETTINGS[weight], **sizes) for option in (1, 2)
        )
        control = jaxrail.solve(problem, "random", weight=weight, evaluations=skipped.evaluations)
        costs[weight] = skipped.cost or 0
        rows.append(
            {"weight": weight, "ce": skipped.cost, "evaluations": skipped.evaluations, "seconds": skipped.seconds}
            | {"gap %": gap(skipped.cost, BEST_KNOWN[weight]) if problem.name == "israel" else None}
            | {"option 1, % above": gap(spoiled.cost, costs[weight]), "thesis' option 1": gap(first, second)}
            | {"% below random": -(gap(skipped.cost, control.cost or 0) or 0), "thesis' lead": lead}
        )
        print(rows[-1], flush=True)
    bench.report("lines-paper", rows)

    rows = []
    for (field, minutes), thesis in THESIS_VARIANTS.items():
        changed = copy.deepcopy(problem.to_dict())
        for station in changed["stations"]:
            station[field] = minutes
        cost = jaxrail.solve(changed, "ce", weight=100, **sizes).cost
        change = {"change %": gap(cost, costs[100]), "thesis' change %": gap(thesis, THESIS[100][1])}
        rows.append({"variant": f"{field} {minutes}", "ce": cost} | change)
    bench.report("lines-variants", rows)


def quality(bench: Bench) -> None:
    path, rows = bench.file("lines/israel.json"), []
    for weight, best in BEST_KNOWN.items() if path else ():
        cost = jaxrail.solve(path or "", weight=weight, time_limit=bench.scale(120, 0.2)).cost
        rows.append({"weight": weight, "best known": best, "auto": cost, "gap %": gap(cost, best)})
    bench.report("lines-quality", rows)


def speed(bench: Bench) -> None:
    from experiments.baselines.lines import search

    problem = bench.instance("lines/israel.json", "lines-national", "lines-toy")
    rates = race(bench, problem, "ce", bench.scale(10_000, 20), partial(search, problem), generations=2)
    rows: Rows = [{"instance": problem.size} | rates]
    if not bench.quick:
        rows[0]["peak MiB"] = peak_memory(problem, "--method", "ce", "--population", 10_000, "--generations", 2)
    bench.report("lines-speed", rows)


PARTS = {"paper": paper, "quality": quality, "speed": speed}
