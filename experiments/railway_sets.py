"""railway: cancellations, short turns and extra paths, against CP-SAT, on real days, and as the day grows."""

import itertools
import math
import random
import statistics
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path
from typing import Any

import jaxrail
from experiments.common import Bench, part
from experiments.timing import run_command, seconds_of

_BLOCKADES = ("San Carlos", "Belmont"), ("Bayshore", "South San Francisco"), ("Sunnyvale", "Mountain View")


def small_case(seed: int) -> Any:
    """Seven trains with turns and connections, one late train and a blockade. Any train may be cancelled."""
    rng = random.Random(seed)
    line = jaxrail.generate("railway", stations=4, trains=7, turnaround=5, connections=3, seed=seed)
    section = rng.randrange(1, 4)
    begins = rng.randrange(370, 440)
    close = [(f"S{section}", f"S{section + 1}", begins, begins + rng.randrange(20, 70))]
    return jaxrail.load(line.to_dict() | {"cancel_cost": 25}).with_settings({"close": close, "allow": "cancel"})


def optimum(problem: Any) -> float:
    """Lets CP-SAT solve each set of cancelled trains whose lower bound leaves it a chance."""
    trains = list(problem.facts.sets.trains.ways)
    subsets = (each for count in range(len(trains)) for each in itertools.combinations(trains, count))
    cases = {}
    for cancelled in subsets:
        try:
            case = problem.with_settings(problem.setting_values() | {"chosen": [list(cancelled), []]})
            cases[case.situation.circulation] = case
        except jaxrail.InputError:  # no train would be left
            continue
    least = math.inf
    for case in sorted(cases.values(), key=lambda case: case.situation.least_cost):
        if case.situation.least_cost / 60 < least:
            found: Any = jaxrail.baseline(case, "cp-sat", time_limit=60)
            assert found.stopped_by != "time limit", "CP-SAT has no proof"
            least = min(least, found.cost)
    return least


@part(["case", "optimum"], ["cost", "gap %", "cancelled", "seconds"])
def sets(bench: Bench) -> None:
    """With the default limits. The seconds are those of the whole call, once its programs are compiled."""
    for case in range(bench.scale(20, 1)):
        problem = small_case(case)
        least = optimum(problem)
        jaxrail.solve(problem)
        for run in bench.due({"case": case, "optimum": least}):
            results: list[Any] = []
            seconds = seconds_of(lambda: results.append(jaxrail.solve(small_case(case), seed=run["seed"])))  # noqa: B023
            cancelled = 7 - len({row["train"] for row in results[0].schedule})
            gap = 100 * (results[0].cost / least - 1)
            bench.add(run | {"cost": results[0].cost, "gap %": gap, "cancelled": cancelled, "seconds": seconds})


@part(["closed", "allow"], ["cost", "command s"])
def blockade(bench: Bench) -> None:
    """Whole commands on Caltrain's workbook, each after one that compiles its program."""
    feed = None if bench.quick else bench.file("gtfs/caltrain-2017.zip")
    with tempfile.TemporaryDirectory() as folder:
        book = Path(folder, "day.xlsx")
        out = Path(folder, "out.json")
        if feed:
            jaxrail.save(jaxrail.load_gtfs(feed, railway=True), book)
        for (a, b), allow in itertools.product(_BLOCKADES if feed else (), ("nothing", "cancel,turn")):
            command = ["solve", book, "--now", "07:00", "--close", f"{a},{b},07:15,09:15", "--out", out, "--quiet"]
            command += [] if allow == "nothing" else ["--allow", allow]
            run_command(command, Path(folder, "cache"))
            for run in bench.due({"closed": f"{a} to {b}", "allow": allow}):
                seconds = seconds_of(partial(run_command, [*command, "--seed", run["seed"]], Path(folder, "cache")))
                bench.add(run | {"cost": jaxrail.load_result(book, out).cost, "command s": seconds})


def against_cp_sat(seed: int) -> tuple[float | None, float | None]:
    """Returns the minutes of a random request's path, by `path` and by CP-SAT."""
    from experiments.baselines.railway_path import quickest

    rng = random.Random(seed)
    sizes = {"stations": rng.randrange(3, 8), "trains": rng.randrange(6, 16), "interval": rng.randrange(20, 60)}
    line: Any = jaxrail.load(jaxrail.generate("railway", seed=seed, **sizes).to_dict() | {"delays": []})
    like = rng.choice(["101", "102"])
    first = rng.randrange(360, 500)
    depart = first, first + rng.choice([0, 10, 60])
    arrive = depart[1] + rng.randrange(30, 150)
    margin = rng.choice([0, 0, 1, 3])
    found = jaxrail.path(line, like, depart=depart, arrive=arrive, margin=margin)
    theirs = quickest(line.instance, line.as_schedule(line.rows_in_force), like, depart, arrive, margin)
    return found.trains[0]["minutes"] if found.trains else None, theirs


@part(["railway", "requests", "with no path", "as CP-SAT", "most s"])
def paths(bench: Bench) -> None:
    """Generated requests against CP-SAT. On SEPTA, each request is the first on a railway that has just been loaded."""
    for run in bench.due({"railway": "generated", "requests": bench.scale(200, 2)}, [0]):
        pairs = [against_cp_sat(seed) for seed in range(run["requests"])]
        agree = sum(ours == theirs or math.isclose(ours or -1, theirs or -2) for ours, theirs in pairs)
        bench.add(run | {"with no path": sum(ours is None for ours, _ in pairs), "as CP-SAT": agree, "most s": None})
    if feed := None if bench.quick else bench.file("gtfs/septa.zip"):
        day = jaxrail.load_gtfs(feed, railway=True).to_dict()
        for run in bench.due({"railway": "SEPTA", "requests": 10}, [0]):
            trains = random.Random(0).sample(sorted({call["train"] for call in day["timetable"]}), run["requests"])
            asks = (partial(jaxrail.path, jaxrail.load(day), train, depart="08:00-10:00") for train in trains)
            timed = [(seconds_of(ask), ask()) for ask in asks]
            figures = {"with no path": sum(not found.trains for _, found in timed), "as CP-SAT": None}
            bench.add(run | figures | {"most s": max(seconds for seconds, _ in timed)})


@part(["trains"], ["seconds", "host MB"], centre=statistics.median)
def growth(bench: Bench) -> None:
    """A two-hour blockade on ever longer days, with short turns allowed: the whole call, once it is compiled."""
    for trains in bench.scale((100, 300, 1000), (10,)):
        day = jaxrail.generate(
            "railway", stations=8, trains=trains, interval=50, turnaround=5, connections=trains // 10
        )
        what_ifs: dict[str, Any] = {"now": 480, "close": [("S4", "S5", 490, 610)], "allow": "cancel,turn"}

        def solve(seed: int, tables: Any = day.to_dict(), given: Any = what_ifs) -> None:  # noqa: B008
            jaxrail.solve(tables, seed=seed, generations=20, **given)

        solve(0)
        tracemalloc.start()
        solve(0)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        for run in bench.due({"trains": trains}):
            bench.add(run | {"seconds": seconds_of(partial(solve, run["seed"])), "host MB": peak})


PARTS = {"sets": sets, "blockade": blockade, "paths": paths, "growth": growth}
