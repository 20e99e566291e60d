"""What planners add to the papers' models: pull-backs, a fleet, seats, today's timetable, and the front."""

from typing import Any

import jax
import numpy as np

import jaxrail
from experiments.common import Bench, Rows, gap, gaps, seconds_of, spread
from experiments.lines import BEST_KNOWN


def pull_backs(bench: Bench) -> None:
    rows: Rows = []
    if path := bench.file("yard/woippy-11-pull-backs.json"):
        for method, seconds in (("auto", bench.seconds(120)), ("wide", bench.seconds(60)), ("aco", bench.seconds(30))):
            rows.append({"method": method, "seconds": seconds} | spread(bench.costs(path, method, time_limit=seconds)))
    bench.report("planning-pull-backs", rows)


def fleet(bench: Bench) -> None:
    path, seconds, rows = bench.file("lines/israel.json"), bench.seconds(120), []
    for sets in (35, 28) if path else ():
        instance = jaxrail.load(path or "").to_dict() | {"fleet": {"sets": sets, "turnaround": 10}}
        costs = bench.costs(instance, weight=100, time_limit=seconds)
        rows.append({"sets": sets, "seconds": seconds} | gaps(costs, BEST_KNOWN[100]))
    bench.report("planning-fleet", rows)


def seats(bench: Bench) -> None:
    """israel, with seats for 60% of the fullest ride of its best known timetable."""
    rows: Rows = []
    if (path := bench.file("lines/israel.json")) and (stored := bench.file("lines/israel-w100.result.json")):
        plain, known = jaxrail.load(path), jaxrail.load_result(path, stored)
        train = round(0.6 * max(ride["passengers"] for ride in known.loads()))
        problem = jaxrail.load(plain.to_dict() | {"seats": {"train": train}})
        genomes = plain.sample(jax.random.key(0), bench.scale(4096, 8))

        def decoding(problem: jaxrail.Problem) -> float:
            return seconds_of(lambda: np.asarray(jaxrail.evaluate(problem, genomes)))

        ratios = [decoding(problem) / decoding(plain) for _ in range(6)][1:]  # the first turn compiles
        bench.report("planning-seats-decoding", [spread(ratios, "times as long")])
        runs = {
            f"seed {seed}": jaxrail.solve(problem, seed=seed, time_limit=bench.seconds(120)) for seed in bench.seeds
        }
        for name, result in ({"best known without seats": known} | runs).items():
            found = problem.breakdown(problem.rows(result.schedule))
            rows.append({"timetable": name, "seats": train, "cost": sum(found.parts.values())} | dict(found.parts))
            rows[-1]["most aboard"] = found.figures["most aboard"]
    bench.report("planning-seats", rows)


def today(bench: Bench) -> None:
    """From the feed's own timetable, like for like, with 700 seats. Each part of the cost is a mean over the seeds."""
    rows: Rows = []
    for name, demand in (("bart-2018", "bart-demand.csv"), ("caltrain-2017", None)):
        if feed := bench.file(f"gtfs/{name}.zip"):
            start = jaxrail.load_today(feed, demand and bench.file(f"gtfs/{demand}"), seats=700)
            options: dict[str, Any] = {"start": start, "like_for_like": True, "time_limit": bench.seconds(30)}
            found = [
                jaxrail.compare(start.problem, start, jaxrail.solve(start.problem, seed=seed, **options))
                for seed in bench.seeds
            ]
            row = {"feed": name, "today": start.cost} | spread(
                (gap(each.b.cost, start.cost) for each in found), "change %"
            )
            for own in zip(*(each.parts + each.figures for each in found)):
                row |= {
                    own[0]["name"]: own[0]["a"],
                    f"{own[0]['name']}, after": float(np.mean([x["b"] or 0 for x in own])),
                }
            rows.append(row)
    bench.report("planning-today", rows)


def _hypervolume(values: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> float:
    """With both objectives scaled to the points of all runs, and the reference at 1.1."""
    from pymoo.indicators.hv import HV

    return float(HV(ref_point=np.full(2, 1.1))((values - lowest) / np.maximum(highest - lowest, 1e-9)))


def front(bench: Bench) -> None:
    from experiments.baselines import nsga

    problem, seconds = bench.instance("lines/israel.json", "lines-national", "lines-toy"), bench.seconds(300)
    searches: dict[str, Any] = {
        "front": lambda seed: [values for values, _ in jaxrail.front(problem, seed=seed, time_limit=seconds).points],
        "NSGA-II": lambda seed: nsga.front(problem, seconds, seed),
    }
    runs = {(name, seed): np.array(search(seed)) for seed in bench.seeds for name, search in searches.items()}
    everything = np.concatenate(list(runs.values()))
    rows: Rows = []
    for (name, seed), values in runs.items():
        rows.append({"search": name, "seed": seed, "seconds": seconds, "points": len(values)})
        rows[-1]["hypervolume %"] = 100 * _hypervolume(values, everything.min(axis=0), everything.max(axis=0)) / 1.1**2
        for weight, best in BEST_KNOWN.items() if problem.name == "israel" else ():
            rows[-1][f"gap % at {weight}"] = gap(float(np.min(values @ [weight, 1])), best)
    bench.report("planning-front", rows)


PARTS = {"pull-backs": pull_backs, "fleet": fleet, "seats": seats, "today": today, "front": front}
