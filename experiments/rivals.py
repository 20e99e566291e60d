"""`auto` against pymoo's GA and OR-Tools' CP-SAT, from one start and at equal time. The checker gives every cost."""

import jax
import numpy as np

import jaxrail
from experiments.common import Bench, Rows, spread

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


def equal_time(bench: Bench) -> None:
    from experiments.baselines import cp_sat, pymoo_ga

    rows: Rows = []
    for file, bundled in bench.scale(CASES, [("", "wang-1")]):
        problem, limit = jaxrail.load((file and bench.file(file)) or bundled), bench.seconds(10)
        compiling = jaxrail.solve(problem, generations=1).compile_seconds or 0
        starts = {seed: _start(problem, seed) for seed in bench.seeds}
        schedules = {seed: problem.decode(genome) for seed, genome in starts.items()}
        costs = {
            "the start": [_cost(problem, schedule) for schedule in schedules.values()],
            "auto": bench.costs(problem, time_limit=limit),
            "auto, compiling counted": bench.costs(problem, time_limit=limit - compiling)
            if compiling < limit
            else [None] * len(starts),
            "pymoo GA": [_cost(problem, pymoo_ga.solve(problem, limit, start, seed)) for seed, start in starts.items()],
            "CP-SAT": [
                _cost(problem, cp_sat.solve(problem, limit, s, seed).schedule or s) for seed, s in schedules.items()
            ],
        }
        common = {"instance": problem.name, "seconds": limit, "compile s": compiling}
        rows += [common | {"search": name} | spread(own) for name, own in costs.items()]
        print(costs, flush=True)
    bench.report("rivals-equal-time", rows)


PARTS = {"equal-time": equal_time}
