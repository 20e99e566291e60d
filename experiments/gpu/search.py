"""`auto` on a GPU and on two CPU cores: where it ends in equal time, and how soon it comes near the best cost."""

import statistics
from collections.abc import Iterator
from functools import partial

import jaxrail
from experiments.common import Bench, outcome, part
from experiments.gpu import instances, workers
from experiments.gpu.workers import Job
from experiments.references import case_of
from experiments.tables import Row, Rows

_SECONDS = 3
_NEAR = 2  # per cent above the reference
_TO_NEAR = f"s to within {_NEAR}%"


def seconds_to(result: jaxrail.Result, cost: float) -> float | None:
    """When the run first had a schedule that costs no more than this; None if it never did."""
    reached = result.history.seconds[result.history.best <= cost]
    return float(reached[0]) if len(reached) else None


def _runs(name: str, reference: float | None, seconds: float, seeds: range) -> Iterator[Row]:
    solve = partial(jaxrail.solve, instances.load(name), time_limit=seconds)
    compile_seconds = solve().compile_seconds

    def rows() -> Iterator[Row]:
        for seed in seeds:
            result = solve(seed=seed)
            near = None if reference is None else seconds_to(result, reference * (1 + _NEAR / 100))
            yield {"seed": seed} | outcome(result, reference) | {_TO_NEAR: near, "compile s": compile_seconds}

    return rows()


def _in_order(runs: Rows) -> Rows:
    names = [*instances.USUAL, *instances.OTHERS]
    return sorted(runs, key=lambda run: (names.index(run["instance"]), run["on"]))


@part(
    ["instance", "seconds"],
    ["gap %", _TO_NEAR],
    across="on",
    centre=statistics.median,
    derive=_in_order,
    needs_gpu=True,
)
def auto(bench: Bench) -> None:
    jobs = []
    for name in instances.wanted(bench, instances.USUAL) if instances.has_gpu() else ():
        case = case_of(bench, name) | {"seconds": bench.seconds(_SECONDS)}
        runs = partial(_runs, name, case.get("reference"), case["seconds"], bench.seeds)
        jobs += [Job(case | {"on": "gpu"}, runs), Job(case | {"on": "cpu"}, runs, is_cpu_side=True)]
    workers.run_in_turn(bench, jobs)
