"""One search, from a problem to a checked result."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxrail.api import start as starting
from jaxrail.api.conclusion import blank_result, conclude
from jaxrail.api.configure import configure, parse_seed
from jaxrail.api.instances import Source, load
from jaxrail.api.result import Result
from jaxrail.core.precision import standard_numerics
from jaxrail.engine import block, loop
from jaxrail.engine.checkpoint import Checkpoint
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import Progress, RunLog
from jaxrail.engine.programs import Programs
from jaxrail.engine.signals import deferred_signals
from jaxrail.io.files import PathLike
from jaxrail.parallel import devices as hardware
from jaxrail.parallel import hosts
from jaxrail.registry import Outlook


@standard_numerics()
def solve(
    problem: Source,
    method: Any = "auto",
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
    """Searches for a cheap schedule, and returns it once the checker has accepted it.

    The first limit reached ends the run, as does the lower bound or Ctrl-C. With no limit the method's own apply.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        method: A name that `jaxrail list` shows; an object from `make_method`; or your own object with
            `population`, `init(key)`, `ask(key, state)` and `tell(key, state, genomes, costs)`, written in JAX.
        population: The genomes or chains in a generation; by default the method's own number.
        seed: With the same seed and population, a run that a count ends repeats exactly.
        time_limit: Seconds of search, compilation aside.
        generations: The most generations.
        evaluations: The most schedules to evaluate.
        patience: The most generations in a row without gain.
        start: An earlier result, or its file. The search begins near it, and never ends above it.
        checkpoint: A folder in which the run saves itself, and from which it resumes.
        devices: How many devices share the population; by default all that have enough to do.
        backend: "cpu" or "gpu"; by default JAX's choice.
        chunk: The most genomes that a device evaluates at once.
        on_progress: Called after each block of generations, with an object that has `generation`,
            `evaluations`, `seconds`, `cost` and `fraction`, and whose `result()` is the best schedule so far.
        **parameters: The hyperparameters of a named method, and the problem's settings.

    Returns:
        A `Result`. If no schedule was found, its status is "no-solution" and its cost is None.

    Raises:
        InputError: If the instance, the method or an argument cannot be used.

    Examples:
        >>> result = jaxrail.solve("wang-2", "eda", seed=0)
        >>> result.cost, result.schedule[0].keys()
        (70, dict_keys(['train', 'segment', 'track', 'enter', 'leave']))
    """
    problem, available, seed = load(problem), hardware.find(backend), parse_seed(seed)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    if store and population is None and isinstance(method, str):
        population = store.identity.get("population")

    limits = Limits(time_limit, generations, evaluations, patience).settled({})
    outlook = Outlook(limits.time_limit if len(limits.given()) == 1 else None, store.identity if store else {})
    setup = configure(problem, method, population, parameters, available[0].platform, outlook)
    method, limits = setup.method, limits.settled(setup.limits)
    shards, mesh = hardware.lay_out(
        available, method.population, method.parallel_work(), method.largest_chunk(), devices, chunk
    )
    result = blank_result(setup, limits, seed)
    if result.reasons:
        return result
    earlier = None if start is None else starting.prepare(setup, start)
    if store:
        store.claim(functools.partial(setup.identity, seed), setup.problem.name)

    def result_of(log: RunLog) -> Result:
        found = dataclasses.replace(result, history=log.history, stopped_by=log.stopped_by, seconds=log.seconds)
        conclude(found, setup, log.run)
        if earlier:
            earlier.stand_in_if_better(found)
        return found

    def report(progress: Progress, log: RunLog) -> None:
        so_far = dataclasses.replace(log, run=log.run._replace(state=None))
        if on_progress:
            on_progress(progress.with_result(standard_numerics()(lambda: result_of(so_far))))

    with deferred_signals() as interrupted:
        if jax.process_count() > 1:
            hosts.require_same((setup.identity(seed), limits, shards, start is None, store is None))
        config = block.first_config(method, limits, seed, setup.problem.lower_bound)
        programs = Programs(method, config, earlier.genome if earlier else None, shards, mesh)
        result.compile_seconds, result.memory = programs.compile_seconds, programs.memory
        return result_of(
            loop.search(method, programs, config, limits, interrupted, store, report if on_progress else None)
        )
