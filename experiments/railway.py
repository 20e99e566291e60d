"""railway: small cases against their optima, a disturbed day of Caltrain, and `stress` against numba."""

import statistics
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import jaxrail
from experiments.common import Bench, Rows, run_command, seconds_of, spread
from jaxrail.api.stress import sums_over_days
from jaxrail.problems.railway.stress import events_of

_DELAY = "--now", "07:30", "--delay", "217,Palo Alto Caltrain,20"
_CLOSED = ("San Carlos", "Belmont"), ("Bayshore", "South San Francisco"), ("Sunnyvale", "Mountain View")


def _caltrain(bench: Bench) -> Any:
    feed = None if bench.quick else bench.file("gtfs/caltrain-2017.zip")
    return feed and jaxrail.load_gtfs(feed, railway=True)


def small(bench: Bench) -> None:
    """With the default limits. Each case's optimal schedule lies beside it."""
    rows: Rows = []
    for best in sorted(folder.glob("*.result.json")) if (folder := bench.file("railway")) else ():
        problem = jaxrail.load(str(best).replace(".result.json", ".json"))
        results = [jaxrail.solve(problem, seed=seed) for seed in bench.seeds]
        optimum = problem.check(jaxrail.load_result(problem, best).schedule).cost
        row = {"instance": problem.name, "optimum": optimum} | spread((result.cost for result in results), "cost")
        rows.append(row | {"search s": max(result.seconds or 0 for result in results)})
    bench.report("railway-small", rows)


def disturbed(bench: Bench) -> None:
    """Whole commands on the workbook. The undisturbed day comes first, and compiles the program for all."""
    rows: Rows = []
    with tempfile.TemporaryDirectory() as folder:
        book, out, cases = Path(folder, "day.xlsx"), Path(folder, "out.json"), dict[str, list[str]]()
        if problem := _caltrain(bench):
            jaxrail.save(problem, book)
            closures = {f"{a} to {b}": f"{a} Caltrain,{b} Caltrain,08:00,09:00,1" for a, b in _CLOSED}
            cases = {"nothing": []} | {name: [*_DELAY, "--close", closure] for name, closure in closures.items()}
        for name, flags in cases.items():
            seconds, costs = [], []
            for seed in bench.seeds if flags else [0]:
                command = ["solve", book, *flags, "--seed", seed, "--out", out, "--quiet"]
                seconds.append(seconds_of(partial(run_command, command, Path(folder, "cache"))))
                result: Any = jaxrail.load_result(problem, out)
                costs.append(result.cost)
            kept = result.problem.order_kept
            row = {"closed": name, "order kept": kept and result.problem.layout.cost(kept.times) / 60}
            rows.append(row | spread(costs, "cost") | spread(seconds, "s"))
    bench.report("railway-disturbed", rows)


def stress(bench: Bench) -> None:
    """The two take five turns, both compiled."""
    from experiments.baselines.railway import stress as in_numba

    problem: Any = _caltrain(bench) or jaxrail.load("railway-demo")
    days = bench.scale(100_000, 4)
    events = events_of(problem.layout, problem.order_kept)[0]
    given = {"days": days, "seed": 0, "distribution": "exponential", "share": 0.1, "mean": 1.0}
    sides = (
        partial(sums_over_days, events, problem, given),
        partial(in_numba, events, problem.layout.clear, 0.1, 60.0, days),
    )
    ours, theirs = (side()[:, 2].mean() / days for side in sides)
    turns = [[seconds_of(side) for side in sides] for _ in range(bench.scale(5, 1))]
    ratios = [other / own for own, other in turns]
    row = {"instance": problem.size, "events": len(events.train), "days": days}
    row |= {name: statistics.median(times) for name, times in zip(("jaxrail s", "numba s"), zip(*turns))}
    row |= {"x numba": statistics.median(ratios), "least": min(ratios), "most": max(ratios)}
    bench.report("railway-stress", [row | {"mean s late": float(ours), "in numba": float(theirs)}])


PARTS = {"small": small, "disturbed": disturbed, "stress": stress}
