"""yard: `auto` against the best known, the paper's update rules, and the ants' speed from one week to ten."""

from functools import partial
from typing import Any

import jaxrail
from experiments.common import Bench, Rows, gaps, race, spread

BEST_KNOWN = {"woippy": 0, "woippy-10": 2401, "yard-1-7": 208_366}
FEWER_TRACKS = {9: 4680, 8: 7812, 7: 13_583}  # the best known for woippy, by bowl tracks
RULES: dict[str, dict[str, Any]] = {f"{share}%": {"percentage": share} for share in (100, 50, 0)}
RULES["centred"] = {"update": "centred"}


def quality(bench: Bench) -> None:
    """Gaps are to the best known, or to the best of these runs if that is lower."""
    cases = {
        name: (jaxrail.load(path), best)
        for name, best in BEST_KNOWN.items()
        if (path := bench.file(f"yard/{name}.json"))
    }
    for tracks, known in FEWER_TRACKS.items() if "woippy" in cases else ():
        instance = cases["woippy"][0].to_dict()
        cases[f"woippy-{tracks}"] = jaxrail.load(instance | {"tracks": instance["tracks"] | {"bowl": tracks}}), known
    rows: Rows = []
    for name, (problem, known) in cases.items():
        costs = bench.costs(problem, time_limit=bench.seconds(60))
        best = min(cost for cost in [known, *costs] if cost is not None)
        rows.append({"instance": name, "best known": best, "seconds": bench.seconds(60)} | gaps(costs, best))
        print(rows[-1], costs, flush=True)
    bench.report("yard-quality", rows)


def paper(bench: Bench) -> None:
    """Each rule beside no update at all, seed by seed, at equally many ants."""
    rows: Rows = []
    paths = [path for name in ("woippy-10", "yard-1-7") if (path := bench.file(f"yard/{name}.json"))]
    days = [jaxrail.generate("yard", days=days, bowl=6, seed=days) for days in bench.scale((1, 2), ())]
    weeks = map(jaxrail.load, bench.scale(paths or ["yard-week"], []))
    for problem in (jaxrail.load("yard-day"), *days, *weeks):
        costs = {
            rule: bench.costs(problem, "aco", generations=bench.scale(100, 2), **own) for rule, own in RULES.items()
        }
        for rule, own in costs.items():
            wins = sum(a is not None and (b is None or a < b) for a, b in zip(own, costs["0%"]))
            rows.append({"instance": problem.name, "update": rule} | spread(own) | {"seeds won against 0%": wins})
            print(rows[-1], flush=True)
    bench.report("yard-paper", rows)


def speed(bench: Bench) -> None:
    from experiments.baselines.yard import search

    rows: Rows = []
    paths = [path for name in ("woippy-10", "yard-1-7") if (path := bench.file(f"yard/{name}.json"))]
    weeks = [jaxrail.generate("yard", days=7 * count) for count in bench.scale((10,), ())]
    for problem in map(jaxrail.load, bench.scale([*paths, *weeks], ["yard-day"])):
        rates = race(bench, problem, "aco", bench.scale(1000, 2), partial(search, problem), generations=1)
        model: Any = problem.model
        rows.append({"instance": problem.name, **rates, "pheromones MiB": 4 * len(model.column) * model.band / 2**20})
    bench.report("yard-speed", rows)


PARTS = {"quality": quality, "paper": paper, "speed": speed}
