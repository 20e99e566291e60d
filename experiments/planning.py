"""Measures the search from a feed's own timetable, and the front of two objectives."""

import json
from typing import Any

import numpy as np

import jaxrail
from experiments import lines
from experiments.common import Bench, part
from experiments.tables import Row, Rows, gap

_SPLIT = "trains", "journeys", "crowding", "the cap", "most aboard"


def _split(problem: jaxrail.Problem, result: jaxrail.Result) -> Row:
    found = problem.breakdown(problem.rows(result.schedule))
    return {"cost": sum(found.parts.values())} | dict(found.split or {}) | dict(found.figures)


@part(["feed", "timetable"], ["change %", *_SPLIT])
def today(bench: Bench) -> None:
    """From the feed's own timetable, like for like, with 700 seats."""
    for name, demand in (("bart-2018", "bart-demand.csv"), ("caltrain-2017", None)):
        if feed := bench.file(f"gtfs/{name}.zip"):
            start = jaxrail.load_today(feed, demand and bench.file(f"gtfs/{demand}"), seats=700)
            for run in bench.due({"feed": name, "timetable": "today"}, [0]):
                bench.add(run | _split(start.problem, start))
            options: dict[str, Any] = {"start": start, "like_for_like": True, "time_limit": bench.seconds(30)}
            for run in bench.due({"feed": name, "timetable": f"`auto` after {options['time_limit']:g} s"}):
                result = jaxrail.solve(start.problem, seed=run["seed"], **options)
                bench.add(run | {"change %": gap(result.cost, start.cost)} | _split(start.problem, result))


def _with_hypervolumes(runs: Rows) -> Rows:
    """With both objectives scaled to the points of all runs, and the reference at 1.1."""
    from pymoo.indicators.hv import HV

    fronts = [np.array(json.loads(run["values"])) for run in runs]
    lowest = np.concatenate(fronts).min(axis=0)
    span = np.ptp(np.concatenate(fronts), axis=0)
    volumes = (HV(ref_point=np.full(2, 1.1))((values - lowest) / np.maximum(span, 1e-9)) for values in fronts)
    return [run | {"hypervolume %": 100 * float(volume) / 1.1**2} for run, volume in zip(runs, volumes)]


@part(
    ["search", "seconds"],
    ["points", "hypervolume %", *(f"gap % at {weight}" for weight in lines.WEIGHTS)],
    derive=_with_hypervolumes,
)
def front(bench: Bench) -> None:
    from experiments.baselines import nsga

    problem = lines.network(bench)
    seconds = bench.seconds(300)
    searches: dict[str, Any] = {
        "front": lambda seed: [values for values, _ in jaxrail.front(problem, seed=seed, time_limit=seconds).points],
        "NSGA-II": lambda seed: nsga.front(problem, seconds, seed),
    }
    for name, search in searches.items():
        for run in bench.due({"search": name, "seconds": seconds}):
            values = np.array(search(run["seed"]), float)
            for weight in lines.WEIGHTS:
                best = lines.case_at(bench, problem, weight).get("reference")
                run[f"gap % at {weight}"] = gap(float(np.min(values @ [weight, 1])), best)
            bench.add(run | {"points": len(values), "values": json.dumps(values.round(2).tolist())})


PARTS = {"today": today, "front": front}
