"""Compares `auto` with pymoo's GA, CP-SAT and PyJobShop, from one kind of start and at equal time."""

import jax

import jaxrail
from experiments import beam, railway
from experiments.common import Bench, part
from experiments.tables import Row, Rows, grouped

CASES = [  # the data folder's file, or else a bundled instance
    ("", "ta041"),
    ("dispatch/dispatch-1-20-30.json", "ore-line-large"),
    ("yard/woippy-10.json", "yard-week"),
]


def _compare(bench: Bench, problem: jaxrail.Problem, rivals: dict[str, str]) -> Row:
    """Runs `auto` and its rivals in turns, and then `auto` with its compiling taken out of the seconds."""
    case: Row = {"instance": problem.name, "seconds": bench.seconds(10)}
    jax.clear_caches()
    compiling = jaxrail.solve(problem, generations=1, time_limit=case["seconds"]).compile_seconds or 0
    bench.sweep(case, problem, {"auto": "auto"} | rivals)
    for run in bench.due(case | {"search": "auto, compiling counted"}):
        left = case["seconds"] - compiling
        cost = jaxrail.solve(problem, seed=run["seed"], time_limit=left).cost if left > 0 else None
        bench.add(run | {"cost": cost, "compile s": compiling})
    return case


@part(["instance", "seconds"], ["cost"], across="search")
def equal_time(bench: Bench) -> None:
    for file, bundled in bench.scale(CASES, [("", "wang-1")]):
        problem = jaxrail.load((file and bench.file(file)) or bundled)
        _compare(bench, problem, {"pymoo GA": "pymoo", "CP-SAT": "cp-sat"})


def _with_bounds(runs: Rows) -> Rows:
    """Adds the best bound of each instance."""
    bounds = {key: max(x.get("lower bound") or 0 for x in own) for key, own in grouped(runs, ["instance"]).items()}
    return [run | {"its lower bound": bounds[run["instance"],]} for run in runs]


_specialist = part(["instance", "seconds", "its lower bound"], ["cost"], across="search", derive=_with_bounds)


@_specialist
def job_shop(bench: Bench) -> None:
    from experiments.baselines import job_shop

    parallel = beam.line_of(50, [3] * 10, seed=0).to_dict() | {"name": "50 trains, 10 x 3 tracks"}
    for problem in map(jaxrail.load, bench.scale(["ta041", parallel], ["wang-1"])):
        case = _compare(bench, problem, {})
        for run in bench.due(case | {"search": "the specialist"}):
            rngs = jaxrail.CounterRng.from_key(jax.random.key(run["seed"]), jax.numpy.arange(1))
            start = problem.decode(problem.model.construct(rngs)[0])
            found = job_shop.solve(problem, run["seconds"], start, run["seed"])
            cost = problem.check(found.schedule or start).cost
            bench.add(run | {"cost": cost, "lower bound": found.bound, "search s": found.seconds})


@_specialist
def dispatching(bench: Bench) -> None:
    for problem in railway.cases(bench):
        _compare(bench, problem, {"the specialist": "cp-sat"})


PARTS = {"equal-time": equal_time, "multitrack": job_shop, "railway": dispatching}
