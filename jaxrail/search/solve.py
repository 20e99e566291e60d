"""One search, from a problem to a checked result."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrail.core.precision import in_32_bits
from jaxrail.formats.files import PathLike
from jaxrail.search import devices as hardware
from jaxrail.search import loop
from jaxrail.search import start as starting
from jaxrail.search.checkpoint import Checkpoint
from jaxrail.search.configure import Setup, configure, parse_seed
from jaxrail.search.course import Progress, as_costs
from jaxrail.search.limits import Limits
from jaxrail.search.loading import Source, load
from jaxrail.search.result import Result


@in_32_bits()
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
    start: Result | PathLike | None = None,
    checkpoint: PathLike | None = None,
    devices: int | None = None,
    backend: str | None = None,
    chunk: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **parameters: Any,
) -> Result:
    """Search for a cheap schedule, and return it once the checker has accepted it.

    The first limit reached ends the run, as does the lower bound or Ctrl-C; with no limit the method's own
    apply. Other keywords are the method's hyperparameters, which `jaxrail list` shows.

    `start` is an earlier result, which the run never ends above. `checkpoint` is a folder in which the run
    saves itself, and from which it resumes.
    """
    available = hardware.find(backend)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    population = store.population if store and population is None else population
    setup = configure(load(problem), method, population, parameters, available[0].platform)
    limits = Limits(time_limit, generations, evaluations, patience).settled(setup.recipe.limits)
    seed = parse_seed(seed)
    searcher = setup.method
    layout = hardware.lay_out(
        available, searcher.population, searcher.parallel_work(), searcher.largest_chunk(), devices, chunk
    )
    result = blank_result(setup, limits, seed)
    if result.reasons:
        return result
    earlier = None if start is None else starting.prepare(setup, start)
    if store:
        store.claim(setup, seed)
    course = loop.search(setup, limits, seed, layout, earlier.genome if earlier else None, store, on_progress)
    result.history, result.stopped_by = course.history, course.stopped_by
    result.seconds, result.compile_seconds, result.memory = course.seconds, course.compile_seconds, course.memory
    conclude(result, setup, course.run)
    if earlier:
        result.start_cost = earlier.cost
        if result.cost is None or earlier.cost < result.cost:
            result.accept(earlier.schedule, earlier.cost)
            result.genome = None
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
    claimed = float(as_costs(run.price, model.scale))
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
