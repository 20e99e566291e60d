"""What planners add to the papers' models: pull-backs, a fleet, seats, today's timetable, and the front."""

import json
import statistics
from typing import Any

import jax
import numpy as np

import jaxrail
from experiments import lines
from experiments.common import Bench, part
from experiments.tables import Row, Rows, gap
from experiments.timing import seconds_of

_SPLIT = "trains", "journeys", "crowding", "the cap", "most aboard"


@part(["method", "seconds"], ["cost"])
def pull_backs(bench: Bench) -> None:
    if path := bench.file("yard/woippy-11-pull-backs.json"):
        for method, seconds in (("auto", 120), ("wide", 60), ("aco", 30)):
            bench.solve({"method": method, "seconds": bench.seconds(seconds)}, path, method)


@part(["sets", "seconds"], ["gap %"])
def fleet(bench: Bench) -> None:
    for problem in map(jaxrail.load, filter(None, [bench.file("lines/israel.json")])):
        for sets in (35, 28):
            case = lines.case_at(bench, problem, 100) | {"sets": sets, "seconds": bench.seconds(120)}
            bench.solve(case, problem.to_dict() | {"fleet": {"sets": sets, "turnaround": 10}}, weight=100)


def _split(problem: jaxrail.Problem, result: jaxrail.Result) -> Row:
    found = problem.breakdown(problem.rows(result.schedule))
    return {"cost": sum(found.parts.values())} | dict(found.split or {}) | dict(found.figures)


def _with_seats(bench: Bench) -> tuple[jaxrail.Problem, jaxrail.Result] | None:
    """israel, with seats for 60% of the fullest ride of our best timetable without them; and that timetable."""
    if (path := bench.file("lines/israel.json")) and (stored := bench.file("lines/israel-w100.result.json")):
        known = jaxrail.load_result(path, stored)
        train = round(0.6 * max(ride["passengers"] for ride in known.loads()))
        return jaxrail.load(known.problem.to_dict() | {"seats": {"train": train}}), known
    return None


@part(["timetable"], ["cost", *_SPLIT])
def seats(bench: Bench) -> None:
    for problem, known in filter(None, [_with_seats(bench)]):
        for run in bench.due({"timetable": "our best without seats"}, [0]):
            bench.add(run | _split(problem, known))
        for run in bench.due({"timetable": f"`auto` after {(seconds := bench.seconds(120)):g} s"}):
            bench.add(run | _split(problem, jaxrail.solve(problem, seed=run["seed"], time_limit=seconds)))


def _decoding_seconds(problem: jaxrail.Problem, genomes: jax.Array) -> float:
    return seconds_of(lambda: np.asarray(jaxrail.evaluate(problem, genomes)))


@part(["genomes"], ["times as long"], centre=statistics.median)
def decoding_seats(bench: Bench) -> None:
    for problem, known in filter(None, [_with_seats(bench)]):
        genomes = known.problem.sample(jax.random.key(0), bench.scale(4096, 8))
        for own in (problem, known.problem):
            _decoding_seconds(own, genomes)  # compiles
        for run in bench.due({"genomes": len(genomes)}):
            seated, plain = (_decoding_seconds(own, genomes) for own in (problem, known.problem))
            bench.add(run | {"times as long": seated / plain})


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
    lowest, span = np.concatenate(fronts).min(axis=0), np.ptp(np.concatenate(fronts), axis=0)
    volumes = (HV(ref_point=np.full(2, 1.1))((values - lowest) / np.maximum(span, 1e-9)) for values in fronts)
    return [run | {"hypervolume %": 100 * float(volume) / 1.1**2} for run, volume in zip(runs, volumes)]


@part(
    ["search", "seconds"],
    ["points", "hypervolume %", *(f"gap % at {weight}" for weight in lines.WEIGHTS)],
    derive=_with_hypervolumes,
)
def front(bench: Bench) -> None:
    from experiments.baselines import nsga

    problem, seconds = lines.network(bench), bench.seconds(300)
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


PARTS = {
    "pull-backs": pull_backs,
    "fleet": fleet,
    "seats": seats,
    "decoding-seats": decoding_seats,
    "today": today,
    "front": front,
}
