"""Runs a numba search until its limits, and turns its best genome into a schedule."""

import itertools
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from jaxrail.baselines.contract import Course, Found, Request
from jaxrail.core.errors import unknown
from jaxrail.core.ranking import FAILED
from jaxrail.problems.dispatch.matrix import NO_COIN

# The first of each problem is the default. Each has the name of the same method of ours.
ALGORITHMS = {
    "multitrack": {"eda": "search"},
    "grain": {"ce": "search"},
    "lines": {"ce": "search"},
    "yard": {"aco": "search"},
    "dispatch": {"ga": "search", "random": "random_search"},
    "network": {"random": "search"},
}
_KEPT = 20  # of the latest best genomes


def _as_ours(model: Any, genome: np.ndarray) -> np.ndarray:
    if genome.size != np.prod(model.genome_shape):  # a matrix of `ga` lacks the column of our coins
        genome = np.pad(genome, [(0, 0), (0, 1)], constant_values=NO_COIN)
    return genome.astype(np.int32).reshape(model.genome_shape)


def search(request: Request) -> Found:
    problem = request.problem
    algorithms = ALGORITHMS[problem.kind]
    algorithm = request.algorithm or next(iter(algorithms))
    if algorithm not in algorithms:
        raise unknown("algorithm", algorithm, algorithms)
    defaults = problem.method_defaults()[algorithm]
    population = request.population or defaults.population
    model = problem.encoding(defaults.encoding)

    began = time.perf_counter()
    module = import_module(f"jaxrail.baselines.numba_searches.{problem.kind}")
    begin: Callable[..., Any] = getattr(module, algorithms[algorithm])
    begin(problem, 2, itertools.count())()
    step = begin(problem, population, itertools.count(request.seed * 1_000_003 % 2**31))
    compile_seconds = time.perf_counter() - began

    course = Course(request)
    scale = float(model.scale)
    best: list[np.ndarray] = []
    stopped_by = ""
    while not stopped_by:
        drawn, scaled = step()
        has_failed = scaled == FAILED if scaled.dtype.kind == "i" else False
        costs = np.where(has_failed, np.inf, scaled / scale)
        if course.add(costs):
            best = [drawn[costs.argmin()].copy(), *best[:_KEPT]]
        stopped_by = course.stop_reason()

    # The coin of `ga` is not in its genome, so our decoder may settle a meet in another way. The best few get a chance.
    genomes = [_as_ours(model, each) for each in best[: _KEPT if algorithm == "ga" else 1]]
    schedules = [problem.decode(genome, model) for genome in genomes]
    checked = [(problem.check(schedule).cost, number) for number, schedule in enumerate(schedules)]
    _, chosen = min((pair for pair in checked if pair[0] is not None), default=(None, None))
    return Found(
        course=course,
        schedule=None if chosen is None else schedules[chosen],
        genome=None if chosen is None else genomes[chosen],
        stopped_by=stopped_by,
        compile_seconds=compile_seconds,
        parameters={"population": population, "algorithm": algorithm},
    )
