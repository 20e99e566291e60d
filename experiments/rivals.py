"""`auto` against pymoo's GA and OR-Tools' CP-SAT, from one start and at equal time. The checker gives every cost."""

import jax
import numpy as np

import jaxrail
from experiments.common import Bench, part
from experiments.tables import Row, Rows

CASES = [  # the data folder's file, or else a bundled instance
    ("", "ta041"),
    ("dispatch/dispatch-1-20-30.json", "ore-line-large"),
    ("yard/woippy-10.json", "yard-week"),
]


def _start(problem: jaxrail.Problem, seed: int) -> np.ndarray:
    """What `auto` begins with: profile fitting; first come, first served; or one ant."""
    rngs = jaxrail.CounterRng.from_key(jax.random.key(seed), np.arange(1))
    return np.asarray(jax.jit(type(problem.model).construct)(problem.model, rngs)[0])


def _cost(problem: jaxrail.Problem, schedule: Rows) -> float | None:
    verdict = problem.check(schedule)
    if not verdict.valid:
        raise RuntimeError(f"a baseline's schedule for {problem.name} is not valid: {verdict.broken[0]}")
    return verdict.cost


def _ours(bench: Bench, case: Row, problem: jaxrail.Problem) -> None:
    """With its compiling before the seconds, and within them. The process must not have compiled it yet."""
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
        problem, limit = jaxrail.load((file and bench.file(file)) or bundled), bench.seconds(10)
        case = {"instance": problem.name, "seconds": limit}
        for run in bench.due(case | {"search": "the start"}):
            bench.add(run | {"cost": _cost(problem, problem.decode(_start(problem, run["seed"])))})
        _ours(bench, case, problem)
        for run in bench.due(case | {"search": "pymoo GA"}):
            schedule = pymoo_ga.solve(problem, limit, _start(problem, run["seed"]), run["seed"])
            bench.add(run | {"cost": _cost(problem, schedule)})
        for run in bench.due(case | {"search": "CP-SAT"}):
            start = problem.decode(_start(problem, run["seed"]))
            bench.add(
                run | {"cost": _cost(problem, cp_sat.solve(problem, limit, start, run["seed"]).schedule or start)}
            )


PARTS = {"equal-time": equal_time}
