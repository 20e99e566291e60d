"""One run from top to bottom: load, configure, compile, loop, check, return. `solve` and `front` share it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax

from jaxrail.api import start as starting
from jaxrail.api.conclusion import blank_result
from jaxrail.api.configure import FRONT, Conditions, Setup, configure, parse_seed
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
from jaxrail.parallel import devices, hosts


class Options(NamedTuple):
    """As `solve` describes them."""

    population: int | None
    seed: int
    limits: Limits
    checkpoint: PathLike | None
    devices: int | None
    backend: str | None
    chunk: int | None
    on_progress: Callable[[Progress], None] | None
    start: Result | PathLike | None = None


@standard_numerics()
def run(
    source: Source,
    method: Any,
    parameters: Mapping[str, Any],
    options: Options,
    conclude: Callable[[Result, Setup, block.Run], Any],
) -> Any:
    """`conclude` checks the end of the run, and makes the answer from it. The run's state is its method's archive."""
    problem, available, seed = load(source), devices.find(options.backend), parse_seed(options.seed)
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)

    limits = options.limits.checked()
    seconds = limits.time_limit if len(limits.given()) == 1 else None
    conditions = Conditions(
        available[0].platform, seconds, checkpoint.identity if checkpoint else {}, limits.time_limit
    )
    setup = configure(problem, method, options.population, parameters, conditions)
    search, limits = setup.method, limits.or_default(setup.limits)
    work = search.population, search.parallel_work(), search.largest_chunk()
    shards, mesh = devices.lay_out(available, *work, options.devices, options.chunk)
    result = blank_result(setup, limits, seed)
    if result.reasons:
        return result
    start = None if options.start is None else starting.prepare(setup, options.start)
    if checkpoint:
        checkpoint.claim(functools.partial(setup.identity, seed), setup.problem.name)

    def answer(log: RunLog) -> Callable[[], Any]:
        """It keeps no population alive, as `on_progress` may hold on to it."""
        end = log.run._replace(state=search._archive(log.run.state))
        found = dataclasses.replace(result, history=log.history, stopped_by=log.stopped_by, seconds=log.seconds)
        checked = standard_numerics()(lambda: conclude(dataclasses.replace(found), setup, end))
        return (lambda: start.or_better(checked())) if start else checked

    def report(progress: Progress, log: RunLog) -> None:
        if options.on_progress:
            options.on_progress(progress.with_result(answer(log)))

    with deferred_signals() as interrupted:
        if jax.process_count() > 1:
            hosts.require_same((setup.identity(seed), limits, shards, start is None, checkpoint is None))
        # The other points of a front go on improving after one has met the bound.
        config = block.first_config(search, limits, seed, None if method is FRONT else setup.problem.lower_bound)
        programs = Programs(search, config, start.genome if start else None, shards, mesh)
        result.compile_seconds, result.memory = programs.compile_seconds, programs.memory
        log = loop.search(search, programs, config, limits, interrupted, checkpoint, report)
        return answer(log)()
