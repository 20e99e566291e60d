"""Runs a CPU baseline, and has the checker confirm its schedule."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrail import baselines
from jaxrail.api import start as starting
from jaxrail.api.choice import Conditions
from jaxrail.api.configure import configure, parse_population, parse_seed
from jaxrail.api.evaluate import evaluate
from jaxrail.api.instances import Source, load
from jaxrail.api.result import Result
from jaxrail.api.run import with_start
from jaxrail.baselines.contract import Found, Request
from jaxrail.core.errors import require, unknown
from jaxrail.core.random import CounterRng, seed_key
from jaxrail.core.settings import own_settings
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import Progress
from jaxrail.engine.signals import deferred_signals, exit_if_terminated
from jaxrail.problems.common.base import Problem

_DEFAULT_SECONDS = 10
_construct = jax.jit(lambda model, seed: model.construct(CounterRng.from_key(seed_key(seed), np.arange(1)))[0])


def _first_schedule(problem: Problem, starts: list[starting.Start], seed: int) -> tuple[Any, np.ndarray]:
    """Returns the schedule and the genome to begin with. By default they are those that our chains begin with."""
    if starts:
        best = min(starts, key=lambda start: start.cost)
        if best.genome is not None:
            return best.schedule, best.genome
    genome = np.asarray(_construct(problem.model, np.uint32(seed)))
    return problem.decode(genome) if np.isfinite(problem.cost(genome)) else None, genome


def _conclude(result: Result, found: Found) -> None:
    result.parameters = found.parameters | result.parameters
    result.history = found.course.history()
    result.generations = found.course.generation
    result.evaluations = found.course.evaluations
    result.seconds = found.course.seconds
    result.compile_seconds = found.compile_seconds
    result.stopped_by = found.stopped_by
    if found.bound == math.inf:
        result.reasons = [f"{result.method} proves that there is none"]
    elif found.bound is not None and (result.lower_bound is None or found.bound > result.lower_bound):
        result.lower_bound = round(found.bound, 6)
    if found.schedule is None:
        return
    verdict = result.problem.check(found.schedule)
    if verdict.cost is None:
        raise RuntimeError(f"a bug in jaxrail: the schedule of {result.method} breaks a rule: {verdict.broken[0]}")
    if found.is_optimal:
        result.lower_bound = verdict.cost
    result.accept(found.schedule, verdict.cost)
    result.genome = found.genome


@own_settings()
def baseline(
    problem: Source,
    name: str,
    *,
    time_limit: float | None = None,
    seed: int = 0,
    start: starting.Source | None = None,
    population: int | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    patience: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **parameters: Any,
) -> Result:
    """Runs a CPU baseline, and returns its schedule once the checker has accepted it. It needs the `bench` extra.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        name: "cp-sat", "numba" or "pymoo". `jaxrail list` shows which serve each problem.
        time_limit: Seconds of search, aside from compiling or building a model. With no limit at all it is 10.
        seed: Of the baseline's random numbers.
        start: As for `solve`. The result is never worse. CP-SAT and pymoo begin there, and by default where our own
            chains do.
        population: The genomes in a generation of numba or pymoo.
        generations: The most generations of those two.
        evaluations: The most schedules that they evaluate.
        patience: Their most generations in a row without gain.
        on_progress: As for `solve`, but its argument has no `result()`.
        **parameters: The problem's settings. On dispatch, numba also takes `algorithm="random"`.

    Returns:
        A `Result`. CP-SAT's bound is its `lower_bound`, and its proof makes the status "optimal".

    Raises:
        InputError: If the baseline does not serve this instance, or its library is missing.

    Examples:
        >>> jaxrail.baseline("wang-2", "cp-sat", time_limit=60).status
        'optimal'
    """
    exit_if_terminated()
    problem = load(problem)
    known = baselines.require_usable(problem.kind, name)
    seed = parse_seed(seed)
    limits = Limits(time_limit, generations, evaluations, patience).checked()
    limits = limits if limits.given() else dataclasses.replace(limits, time_limit=_DEFAULT_SECONDS)
    is_by_time = limits.given().keys() == {"time_limit"} and population is None
    require(known.has_generations or is_by_time, f"{name} has no population or generations; give it a time limit")
    algorithm = parameters.pop("algorithm", None) if name == "numba" else None
    for key in parameters.keys() - set(problem.settings):
        raise unknown(f"{name} parameter", key, problem.settings)

    asked = with_start(problem, name, parameters, start, like_for_like=False)
    setup = configure(asked.problem, "random", 1, asked.parameters, Conditions("cpu"))
    problem = setup.problem
    result = Result(problem=problem, lower_bound=problem.lower_bound, method=name, seed=seed)
    result.parameters = problem.setting_values() | limits.given()
    result.reasons = problem.obstacles()
    if result.reasons:
        return result
    starts = starting.prepare(setup, asked.start, asked.place)
    schedule, genome = (None, np.zeros(0)) if name == "numba" else _first_schedule(problem, starts, seed)
    with deferred_signals() as interrupted:
        request = Request(
            problem=problem,
            limits=limits,
            seed=seed,
            population=None if population is None else parse_population(population),
            algorithm=algorithm,
            start=schedule,
            start_genome=genome,
            evaluate=functools.partial(evaluate, problem),
            interrupted=interrupted,
            on_progress=on_progress or (lambda progress: None),
        )
        _conclude(result, baselines.search(name, request))
    if schedule is not None:
        starts.append(starting.Start(schedule, problem.check(schedule).cost or 0, None, is_given=False))
    for each in starts:
        each.or_better(result)
    return result
