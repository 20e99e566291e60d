"""One search, from a problem to a checked result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrail.search import devices as hardware
from jaxrail.search import loop
from jaxrail.search.configure import Setup, configure, parse_seed
from jaxrail.search.limits import Limits
from jaxrail.search.loading import Source, load
from jaxrail.search.result import Result


def solve(
    problem: Source,
    method: str = "auto",
    *,
    population: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    patience: int | None = None,
    devices: int | None = None,
    backend: str | None = None,
    chunk: int | None = None,
    on_progress: Callable[[loop.Progress], None] | None = None,
    **parameters: Any,
) -> Result:
    """Search for a cheap schedule, and return it once the checker has accepted it.

    The first limit reached ends the run, as does the lower bound or Ctrl-C; with no limit the method's own
    apply. Other keywords are the method's hyperparameters, which `jaxrail list` shows.
    """
    available = hardware.find(backend)
    setup = configure(load(problem), method, population, parameters, available[0].platform)
    limits = Limits(time_limit, generations, evaluations, patience).settled(setup.recipe.limits)
    seed = parse_seed(seed)
    searcher = setup.method
    shards, mesh = hardware.lay_out(
        available, searcher.population, searcher.parallel_work(), searcher.largest_chunk(), devices, chunk
    )
    result = blank_result(setup, limits, seed)
    if result.reasons:
        return result
    course = loop.search(setup, limits, seed, shards, mesh, None, on_progress)
    result.history, result.stopped_by = course.history, course.stopped_by
    result.seconds, result.compile_seconds = course.seconds, course.compile_seconds
    conclude(result, setup, course.run)
    return result


def blank_result(setup: Setup, limits: Limits, seed: int) -> Result:
    return Result(
        problem=setup.problem,
        lower_bound=setup.problem.lower_bound,
        method=setup.name,
        parameters=setup.parameters | limits.given(),
        seed=seed,
        reasons=setup.problem.obstacles(),
    )


def conclude(result: Result, setup: Setup, run: Any) -> None:
    """Decode the run's best genome into `result`, and have the checker confirm it."""
    problem, model = setup.problem, setup.method.model
    result.generations = int(run.generation)
    result.evaluations = int(setup.method.priced_in(result.generations))
    claimed = float(loop.as_costs(np.asarray(run.price), model.scale))
    if not math.isfinite(claimed):
        return
    genome = np.asarray(run.genome)
    schedule = problem.schedule(model, genome)
    verdict = problem.check(schedule)
    # Less is no fault: building the table may polish what the decoder priced.
    if verdict.cost is None or verdict.cost > claimed + 1e-5 * max(abs(claimed), 1):
        raise RuntimeError(f"a bug in jaxrail: the decoder claims {claimed}, but the checker finds {verdict}")
    result.accept(schedule, verdict.cost)
    result.genome = genome
