"""CP-SAT sets out to prove one of our schedules optimal."""

import jaxrail
from experiments.common import Bench, part

proof_part = part(["instance", "cost", "lower bound", "search s", "proved"])


def prove(bench: Bench, problem: jaxrail.Problem, seconds: float) -> None:
    """Gives CP-SAT the seconds, from the plan that needs no search."""
    for run in bench.due({"instance": problem.name}, [0]):
        found = jaxrail.baseline(problem, "cp-sat", time_limit=bench.time_share * seconds)
        proved = "yes" if found.status == "optimal" else "no"
        figures = {"cost": found.cost, "lower bound": found.lower_bound, "search s": found.seconds}
        bench.add(run | figures | {"proved": proved})
