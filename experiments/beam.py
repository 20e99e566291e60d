"""Measures what a beam gains over the local search alone."""

import functools
from collections.abc import Callable
from typing import Any

import jaxrail
from experiments.common import Bench, part
from experiments.tables import Row, Rows, changes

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


PARTS = {"tracks": tracks, "dispatch": dispatch}
