"""The beam: what width buys, its speed against numba, and `auto` against the local search alone."""

import functools
import statistics
from typing import Any

import numpy as np

import jaxrail
from experiments import charts, gpu, gpu_model
from experiments.common import Bench, Rows, gap, seconds_of, spread
from experiments.multitrack import records

_WIDTHS = 256, 4096, 65_536
_CLASSES = {"100 x 20": range(81, 84), "200 x 10": range(91, 94), "200 x 20": range(101, 104)}
# Trains, and the tracks of each segment.
_LINES = [(200, [3] * 10), (50, [3] * 10), (1000, [3] * 10), (100, [2, 1, 3, 2, 4, 1, 2, 3]), (500, [2, 3, 2, 4, 2])]


def line_of(trains: int, tracks: list[int], seed: int) -> jaxrail.Problem:
    """Times from 1 to 99."""
    widest = jaxrail.generate(
        "multitrack", trains=trains, segments=len(tracks), tracks=max(tracks), seed=seed
    ).to_dict()
    for segment, count in zip(widest["segments"], tracks):
        segment["tracks"] = count
    for train in widest["trains"]:
        train["times"] = [times[:count] for times, count in zip(train["times"], tracks)]
    return jaxrail.load(widest)


def width(bench: Bench) -> None:
    """One pass, which draws no random numbers."""
    table, rows = records(bench), []
    for size, numbers in list(_CLASSES.items())[: bench.scale(None, 1) if table else 0]:
        names = [f"ta{number:03}" for number in numbers][: bench.scale(None, 1)]
        for nodes in bench.scale(_WIDTHS, (8, 16)):
            results = [jaxrail.solve(name, "beam", population=nodes, generations=1) for name in names]
            gaps = [gap(result.cost, int(table[name]["record"])) for name, result in zip(names, results)]
            seconds = statistics.median(result.history.seconds[-1] for result in results)
            rows.append({"problem": size, "width": nodes, "CPU seconds": seconds} | spread(gaps, "gap %"))
            if gpu_model.is_installed():
                rows[-1]["modelled GPU seconds"] = gpu.modelled(jaxrail.load(names[0]), "beam", nodes)[0].seconds
            print(rows[-1], flush=True)
    bench.report("beam-width", rows)
    if rows:
        costs = [column for column in rows[0] if column == "width" or column.endswith("seconds")]
        charts.trade_off(bench.out / "beam-width.png", rows, costs, "gap % mean")


def for_a_gpu(bench: Bench) -> None:
    """`auto` with a GPU's defaults, run on a CPU. Of 100 x 20 the last `--seeds` instances; we tuned on the first."""
    table, rows = records(bench), []
    for number in [90 - seed for seed in bench.seeds][: bench.scale(None, 0) if table else 0]:
        problem = jaxrail.load(name := f"ta{number:03}")
        method: Any = jaxrail.make_method(problem, platform="gpu")
        result = jaxrail.solve(problem, method, seed=number)
        rows.append({"instance": name, "gap %": gap(result.cost, int(table[name]["record"])), "CPU s": result.seconds})
        if gpu_model.is_installed():
            sizes = {key: getattr(method, key) for key in ("rounds", "steps", "tries")}
            one_pass, _ = gpu.modelled(problem, "beam", method.width)
            chains, _ = gpu.modelled(problem, "wide", method.population, **sizes)
            generations = len(result.history) - method.passes
            rows[-1]["modelled GPU s"] = method.passes * one_pass.seconds + generations * chains.seconds
        print(rows[-1], flush=True)
    bench.report("beam-gpu", rows)


def speed(bench: Bench) -> None:
    """The two take turns, and the median counts."""
    from experiments.baselines.multitrack_beam import run_pass

    rows: Rows = []
    for name, nodes in bench.scale([("ta081", 4096), ("ta101", 4096), ("ta111", 1024)], [("ta001", 16)]):
        problem = jaxrail.load(name)
        ours = functools.partial(jaxrail.solve, problem, "beam", population=nodes, generations=1)
        theirs = functools.partial(run_pass, np.asarray(problem.model.times), nodes)  # type: ignore[attr-defined]
        costs = {"cost": ours().cost, "numba's cost": theirs()[1]}
        turns = [(ours().history.seconds[-1], seconds_of(theirs)) for _ in range(bench.scale(5, 1))]
        ratios = [other / own for own, other in turns]
        rows.append({"instance": name, "width": nodes, "seconds": statistics.median(own for own, _ in turns)})
        rows[-1] |= {"x numba": statistics.median(ratios), "least": min(ratios), "most": max(ratios)} | costs
    bench.report("beam-speed", rows)


def _against_anneal(bench: Bench, problems: list[jaxrail.Problem], method: str, seconds: float) -> dict[str, float]:
    """Each instance has a seed of its own."""
    changes = []
    for seed, problem in enumerate(problems):
        solve = functools.partial(jaxrail.solve, problem, time_limit=bench.seconds(seconds), seed=seed)
        plain, cost = solve("anneal").cost, solve(method).cost
        print(problem.size, plain, cost, flush=True)
        changes.append(gap(cost, plain))
    return {"seconds": bench.seconds(seconds)} | spread(changes, "change %")


def tracks(bench: Bench) -> None:
    rows: Rows = []
    for trains, counts in bench.scale(_LINES, [(30, [2, 1])]):
        problems = [line_of(trains, counts, seed) for seed in bench.seeds]
        rows.append({"trains": trains, "tracks": str(counts)} | _against_anneal(bench, problems, "auto", 60))
    bench.report("beam-tracks", rows)


def grain(bench: Bench) -> None:
    rows: Rows = []
    for silos, trains, trips in bench.scale([(2, 4, 100), (4, 5, 60), (8, 7, 100), (8, 10, 400)], [(2, 2, 10)]):
        problems = [jaxrail.generate("grain", silos=silos, trains=trains, trips=trips, seed=s) for s in bench.seeds]
        for method in ("beam", "auto"):
            rows.append({"instance": problems[0].size, "method": method} | _against_anneal(bench, problems, method, 3))
    bench.report("beam-grain", rows)


PARTS = {"width": width, "gpu": for_a_gpu, "speed": speed, "tracks": tracks, "grain": grain}
