"""Runs CP-SAT on a problem's model, and reports its solutions, its bound and its proof."""

import math
import time
from concurrent import futures
from importlib import import_module

import numpy as np
from ortools.sat.python import cp_model

from jaxrail.baselines.contract import Course, Found, Request
from jaxrail.baselines.cp_sat.model import Built
from jaxrail.parallel.devices import usable_cores

WORKERS = max(usable_cores(), 8)  # with fewer, CP-SAT leaves out most of its strategies
_POLL_SECONDS = 0.05


class _Recorder(cp_model.CpSolverSolutionCallback):
    def __init__(self, built: Built, course: Course) -> None:
        super().__init__()
        self._built = built
        self._course = course

    def on_solution_callback(self) -> None:
        self._course.add(np.array([self._built.cost_of(self.objective_value)]), counts=False)


def _solve(solver: cp_model.CpSolver, built: Built, course: Course, request: Request) -> object:
    """Solves in a thread, as Python handles a signal only while the main thread runs its code."""
    with futures.ThreadPoolExecutor(1) as pool:
        running = pool.submit(solver.solve, built.model, _Recorder(built, course))
        try:
            while not futures.wait([running], _POLL_SECONDS).done:
                course.report()
                if request.interrupted.is_set():
                    solver.stop_search()
        finally:
            solver.stop_search()
        return running.result()


def search(request: Request) -> Found:
    began = time.perf_counter()
    built = import_module(f"jaxrail.baselines.cp_sat.{request.problem.kind}").build(request.problem, request.start)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = request.limits.seconds
    solver.parameters.num_workers = WORKERS
    solver.parameters.random_seed = request.seed % 2**31
    solver.parameters.catch_sigint_signal = False
    compile_seconds = time.perf_counter() - began

    course = Course(request)
    status = _solve(solver, built, course, request)
    if status == cp_model.MODEL_INVALID:
        raise RuntimeError(f"a bug in jaxrail: CP-SAT refuses the model: {built.model.validate()}")
    course.seconds = solver.wall_time
    is_proved = status in (cp_model.OPTIMAL, cp_model.INFEASIBLE)
    return Found(
        course=course,
        schedule=built.schedule(solver) if status in (cp_model.OPTIMAL, cp_model.FEASIBLE) else None,
        stopped_by="proof" if is_proved else "signal" if request.interrupted.is_set() else "time limit",
        compile_seconds=compile_seconds,
        parameters={},
        bound=math.inf if status == cp_model.INFEASIBLE else built.cost_of(solver.best_objective_bound),
        is_optimal=status == cp_model.OPTIMAL,
    )
