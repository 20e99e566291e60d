"""CP-SAT sets out to prove one of our schedules optimal."""

from typing import Any

import jaxrail
from experiments.common import Bench, part

proof_part = part(["instance", "cost", "lower bound", "search s", "proved"])


def prove(bench: Bench, problem: jaxrail.Problem, solver: Any, seconds: float) -> None:
    """The solver starts from `auto`'s schedule, and the checker gives the cost of its own."""
    for run in bench.due({"instance": problem.name}, [0]):
        start = jaxrail.solve(problem, "random" if bench.quick else "auto", generations=bench.scale(300, 1))
        found = solver.solve(problem, bench.scale(bench.time_share * seconds, 10), start.schedule)
        cost = problem.check(found.schedule).cost if found.schedule else None
        proved = "yes" if cost == found.bound else "no"
        bench.add(run | {"cost": cost, "lower bound": found.bound, "search s": found.seconds, "proved": proved})
