"""`auto` against pymoo's GA and OR-Tools' CP-SAT, at equal time on all cores. The checker gives every cost."""

import jaxrail
from experiments.common import Bench, Rows

CASES = [  # the data folder's file, or else a bundled instance
    ("", "wang-3"),
    ("", "ta041"),
    ("dispatch/dispatch-1-12-9.json", "ore-line"),
    ("dispatch/dispatch-1-20-30.json", "ore-line-large"),
    ("", "yard-day"),
    ("yard/woippy-10.json", "yard-week"),
]


def equal_time(bench: Bench) -> None:
    from experiments.baselines import cp_sat, pymoo_ga

    rows: Rows = []
    for file, bundled in bench.scale(CASES, [("", "wang-1")]):
        problem, limit = jaxrail.load((file and bench.file(file)) or bundled), bench.scale(10, 0.3)
        ours = jaxrail.solve(problem, time_limit=limit)
        schedule, proved, seconds = cp_sat.solve(problem, limit)
        row = {"instance": problem.name, "seconds": limit, "auto": ours.cost, "compile s": ours.compile_seconds}
        row |= {"pymoo GA": _cost(problem, pymoo_ga.solve(problem, limit)), "CP-SAT": _cost(problem, schedule)}
        rows.append(row | {"CP-SAT proved it in s": seconds if proved else None})
        print(rows[-1], flush=True)
    bench.report("rivals-equal-time", rows)


def _cost(problem: jaxrail.Problem, schedule: Rows | None) -> float | None:
    if schedule is None:
        return None
    verdict = problem.check(schedule)
    if not verdict.valid:
        raise RuntimeError(f"a baseline's schedule for {problem.name} is not valid: {verdict.broken[0]}")
    return verdict.cost


PARTS = {"equal-time": equal_time}
