"""The beam: what width buys, its speed against numba, and `auto` against the local search alone."""

import functools
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxrail
from experiments import charts
from experiments.common import Bench, outcome, part
from experiments.references import case_of
from experiments.tables import Row, Rows, changes
from experiments.timing import seconds_of

_WIDTHS = 256, 4096, 65_536
_CLASSES = {"100 x 20": range(81, 91), "200 x 10": range(91, 101), "200 x 20": range(101, 111)}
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


def _plot_widths(path: Path, rows: Rows) -> None:
    charts.trade_off(path, [row | {"problem": row["class"]} for row in rows], ["width", "CPU seconds"], "gap %")


@part(["class", "width"], ["gap %", "CPU seconds"], plot=_plot_widths)
def width(bench: Bench) -> None:
    """One pass, which draws no random numbers, on each instance of a class."""
    for size, numbers in bench.scale(_CLASSES, {"20 x 5": [1]}).items():
        for nodes in bench.scale(_WIDTHS, (8, 16)):
            problems = [jaxrail.load(f"ta{number:03}") for number in numbers]
            for problem in problems:
                for run in bench.due({"class": size, "width": nodes} | case_of(bench, problem.name), [0]):
                    result = jaxrail.solve(problem, "beam", population=nodes, generations=1)
                    seconds = {"CPU seconds": float(result.history.seconds[-1])}
                    bench.add(run | outcome(result, run["reference"]) | seconds)


@part(["instance", "width", "cost", "numba's cost"], ["search s", "x numba"], centre=statistics.median)
def speed(bench: Bench) -> None:
    """The two take turns."""
    from experiments.baselines.multitrack_beam import run_pass

    for name, nodes in bench.scale([("ta081", 4096), ("ta101", 4096), ("ta111", 1024)], [("ta001", 16)]):
        problem = jaxrail.load(name)
        ours = functools.partial(jaxrail.solve, problem, "beam", population=nodes, generations=1)
        theirs = functools.partial(run_pass, np.asarray(problem.model.times), nodes)  # type: ignore[attr-defined]
        for run in bench.due({"instance": name, "width": nodes, "cost": ours().cost, "numba's cost": int(theirs()[1])}):
            own, other = float(ours().history.seconds[-1]), seconds_of(theirs)
            bench.add(run | {"search s": own, "x numba": other / own})


def _against_anneal(bench: Bench, case: Row, make: Callable[[int], jaxrail.Problem], *methods: str) -> None:
    """Each seed has an instance of its own."""
    for seed in bench.seeds:
        problem = make(seed)
        for method in ("anneal", *methods):
            bench.solve(case | {"method": method}, problem, method, [seed])


def _changes_by(*sizes: str) -> Any:
    def derive(runs: Rows) -> Rows:
        return [run for run in changes("method", "anneal", sizes)(runs) if run["method"] != "anneal"]

    return part([*sizes, "seconds"], ["change %"], across="method", derive=derive)


@_changes_by("trains", "tracks")
def tracks(bench: Bench) -> None:
    for trains, counts in bench.scale(_LINES, [(30, [2, 1])]):
        case = {"trains": trains, "tracks": ", ".join(map(str, counts)), "seconds": bench.seconds(60)}
        _against_anneal(bench, case, functools.partial(line_of, trains, counts), "auto")


def _grain_of(sizes: Row, seed: int) -> jaxrail.Problem:
    return jaxrail.generate("grain", seed=seed, **sizes)


@_changes_by("silos", "trains", "trips")
def grain(bench: Bench) -> None:
    for counts in bench.scale([(2, 4, 100), (4, 5, 60), (8, 7, 100), (8, 10, 400)], [(2, 2, 10)]):
        sizes = dict(zip(("silos", "trains", "trips"), counts))
        make = functools.partial(_grain_of, sizes)
        _against_anneal(bench, sizes | {"seconds": bench.seconds(3)}, make, "beam", "auto")


@_changes_by("places", "trains", "interval")
def dispatch(bench: Bench) -> None:
    """One pass at each width, against `anneal` in its seconds."""
    for counts in bench.scale([(20, 30, 110), (20, 30, 70), (30, 60, 110)], [(4, 4, 50)]):
        sizes: Row = dict(zip(("places", "trains", "interval"), counts))
        case = sizes | {"seconds": bench.seconds(10)}
        for seed in bench.seeds:
            problem = jaxrail.generate("dispatch", seed=seed, **sizes)
            bench.solve(case | {"method": "anneal"}, problem, "anneal", [seed])
            for nodes in bench.scale((256, 16_384), (8,)):
                bench.solve(case | {"method": f"width {nodes:,}"}, problem, "beam", [seed], population=nodes)


PARTS = {"dispatch": dispatch, "width": width, "speed": speed, "tracks": tracks, "grain": grain}
