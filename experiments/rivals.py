"""`auto` against pymoo's GA, CP-SAT and PyJobShop, from one start and at equal time. The checker gives every cost."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxrail
from experiments import beam, railway
from experiments.common import Bench, part
from experiments.tables import Row, Rows, grouped

CASES = [  # the data folder's file, or else a bundled instance
    ("", "ta041"),
    ("dispatch/dispatch-1-20-30.json", "ore-line-large"),
    ("yard/woippy-10.json", "yard-week"),
]


def _start(problem: jaxrail.Problem, seed: int) -> np.ndarray:
    """What `auto` begins with: profile fitting; first come, first served; or one ant."""
    rngs = jaxrail.CounterRng.from_key(jax.random.key(seed), np.arange(1))
    return np.asarray(jax.jit(type(problem.model).construct)(problem.model, rngs)[0])


def _decoded_start(problem: jaxrail.Problem, seed: int) -> Rows:
    return problem.decode(_start(problem, seed))


def _order_kept(problem: jaxrail.Problem, seed: int) -> Rows:
    return problem.as_schedule(problem.usual_start() or [])


def _cost(problem: jaxrail.Problem, schedule: Rows) -> float | None:
    verdict = problem.check(schedule)
    if not verdict.valid:
        raise RuntimeError(f"a baseline's schedule for {problem.name} is not valid: {verdict.broken[0]}")
    return verdict.cost


def _ours(bench: Bench, case: Row, problem: jaxrail.Problem) -> None:
    """With its compiling before the seconds, and within them."""
    jax.clear_caches()
    compiling = jaxrail.solve(problem, generations=1, time_limit=case["seconds"]).compile_seconds or 0
    bench.solve(case | {"search": "auto"}, problem)
    for run in bench.due(case | {"search": "auto, compiling counted"}):
        left = case["seconds"] - compiling
        cost = jaxrail.solve(problem, seed=run["seed"], time_limit=left).cost if left > 0 else None
        bench.add(run | {"cost": cost, "compile s": compiling})


@part(["instance", "seconds"], ["cost"], across="search")
def equal_time(bench: Bench) -> None:
    from experiments.baselines import cp_sat, pymoo_ga

    for file, bundled in bench.scale(CASES, [("", "wang-1")]):
        problem = jaxrail.load((file and bench.file(file)) or bundled)
        limit = bench.seconds(10)
        case = {"instance": problem.name, "seconds": limit}
        for run in bench.due(case | {"search": "the start"}):
            bench.add(run | {"cost": _cost(problem, _decoded_start(problem, run["seed"]))})
        _ours(bench, case, problem)
        for run in bench.due(case | {"search": "pymoo GA"}):
            schedule = pymoo_ga.solve(problem, limit, _start(problem, run["seed"]), run["seed"])
            bench.add(run | {"cost": _cost(problem, schedule)})
        for run in bench.due(case | {"search": "CP-SAT"}):
            start = _decoded_start(problem, run["seed"])
            bench.add(
                run | {"cost": _cost(problem, cp_sat.solve(problem, limit, start, run["seed"]).schedule or start)}
            )


def _against(bench: Bench, problem: jaxrail.Problem, rival: Any, start_of: Callable[[int], Rows]) -> None:
    case = {"instance": problem.name, "seconds": bench.seconds(10)}
    _ours(bench, case, problem)
    for run in bench.due(case | {"search": "the specialist"}):
        found = rival.solve(problem, run["seconds"], start := start_of(run["seed"]), run["seed"])
        cost = _cost(problem, found.schedule or start)
        bench.add(run | {"cost": cost, "lower bound": found.bound, "search s": found.seconds})


def _with_bounds(runs: Rows) -> Rows:
    """The specialist's best bound, for each instance."""
    bounds = {key: max(x.get("lower bound") or 0 for x in own) for key, own in grouped(runs, ["instance"]).items()}
    return [run | {"its lower bound": bounds[run["instance"],]} for run in runs]


_specialist = part(["instance", "seconds", "its lower bound"], ["cost"], across="search", derive=_with_bounds)


@_specialist
def job_shop(bench: Bench) -> None:
    from experiments.baselines import job_shop

    parallel = beam.line_of(50, [3] * 10, seed=0).to_dict() | {"name": "50 trains, 10 x 3 tracks"}
    for problem in map(jaxrail.load, bench.scale(["ta041", parallel], ["wang-1"])):
        _against(bench, problem, job_shop, partial(_decoded_start, problem))


@_specialist
def dispatching(bench: Bench) -> None:
    """CP-SAT starts, as `auto` does, from the planned order and tracks."""
    from experiments.baselines import railway_cp_sat

    for problem in railway.cases(bench):
        _against(bench, problem, railway_cp_sat, partial(_order_kept, problem))


PARTS = {"equal-time": equal_time, "multitrack": job_shop, "railway": dispatching}
