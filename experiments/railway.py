"""railway: small cases against their optima, a disturbed day of Caltrain, and `stress` against numba."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jaxrail
from experiments import railway_sets
from experiments.common import Bench, part
from experiments.proofs import proof_part, prove
from experiments.references import case_of
from experiments.timing import run_command, seconds_of
from jaxrail.api.stress import sums_over_days
from jaxrail.problems.railway.stress import events_of

_NOW = "07:30"
_DELAY = "217,Palo Alto Caltrain,20"
_CLOSED = ("San Carlos", "Belmont"), ("Bayshore", "South San Francisco"), ("Sunnyvale", "Mountain View")


def _caltrain(bench: Bench) -> Any:
    feed = None if bench.quick else bench.file("gtfs/caltrain-2017.zip")
    return feed and jaxrail.load_gtfs(feed, railway=True)


def _closure(start: str, end: str) -> str:
    return f"{start} Caltrain,{end} Caltrain,08:00,09:00,1"


def _small_railways(bench: Bench) -> Iterator[jaxrail.Problem]:
    return (jaxrail.load(path) for path in bench.files("railway") if not path.name.endswith(".result.json"))


def cases(bench: Bench) -> Iterator[jaxrail.Problem]:
    """The README's late train, the data folder's small railways, and the first of Caltrain's disturbed days."""
    what_ifs = {"now": "08:20", "delay": ["103,Birch,15"], "close": ["Alder,Birch,09:00,09:40,1"]}
    yield jaxrail.load("railway-demo").with_settings(what_ifs)
    yield from bench.scale(_small_railways(bench), [])
    if problem := _caltrain(bench):
        yield problem.with_settings({"now": _NOW, "delay": [_DELAY], "close": [_closure(*_CLOSED[0])]})


@part(["instance", "reference", "kind"], ["gap %", "search s"])
def small(bench: Bench) -> None:
    """With the default limits."""
    for problem in _small_railways(bench):
        bench.solve(case_of(bench, problem.name), problem)


@proof_part
def proofs(bench: Bench) -> None:
    for problem in bench.scale(_small_railways(bench), []):
        prove(bench, problem, 600)


@part(["closed", "without a search"], ["cost", "command s"])
def disturbed(bench: Bench) -> None:
    """Whole commands on the workbook. The undisturbed day comes first, and compiles the program for all."""
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder, "day.xlsx")
        out = Path(folder, "out.json")
        days: dict[str, list[str]] = {}
        if problem := _caltrain(bench):
            jaxrail.save(problem, book)
            days = {"nothing": []} | {
                f"{a} to {b}": ["--now", _NOW, "--delay", _DELAY, "--close", _closure(a, b)] for a, b in _CLOSED
            }
        for name, flags in days.items():
            for run in bench.due({"closed": name}, None if flags else [0]):
                command = ["solve", book, *flags, "--seed", run["seed"], "--out", out, "--quiet"]
                seconds = seconds_of(partial(run_command, command, Path(folder, "cache")))
                result: Any = jaxrail.load_result(problem, out)
                usual = result.problem.judge(result.problem.usual_start()).cost
                bench.add(run | {"without a search": usual, "cost": result.cost, "command s": seconds})


@part(["instance", "events", "days"], ["jaxrail s", "numba s", "x numba"], centre=statistics.median)
def stress(bench: Bench) -> None:
    """The two take turns, both compiled."""
    from experiments.baselines.railway import stress as in_numba

    problem: Any = _caltrain(bench) or jaxrail.load("railway-demo")
    days = bench.scale(100_000, 4)
    events = events_of(problem.layout, problem.situation.order_kept)[0]
    given = {"days": days, "seed": 0, "distribution": "exponential", "share": 0.1, "mean": 1.0}
    sides = (
        partial(sums_over_days, events, given),
        partial(in_numba, events, 0.1, 60.0, days),
    )
    ours, theirs = (side()[:, 2].mean() / days for side in sides)
    case = {"instance": problem.name, "events": len(events.train), "days": days}
    for run in bench.due(case):
        own, other = map(seconds_of, sides)
        lateness = {"mean s late": float(ours), "in numba": float(theirs)}
        bench.add(run | {"jaxrail s": own, "numba s": other, "x numba": other / own} | lateness)


PARTS = {"small": small, "proofs": proofs, "disturbed": disturbed, "stress": stress} | railway_sets.PARTS
