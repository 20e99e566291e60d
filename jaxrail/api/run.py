"""Takes one run through its stages: load, configure, compile, loop, check and return. `solve` and `front` share it."""

import dataclasses
import functools
import os
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax

from jaxrail.api import start as starting
from jaxrail.api.choice import FRONT, PACE, Conditions
from jaxrail.api.conclusion import blank_result, conclude
from jaxrail.api.configure import Setup, configure, parse_seed
from jaxrail.api.instances import Source, load
from jaxrail.api.result import Result
from jaxrail.core import forks
from jaxrail.core.settings import callers_settings, own_settings
from jaxrail.engine import block, loop
from jaxrail.engine.checkpoint import Checkpoint
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import Progress, RunLog
from jaxrail.engine.pace import Pace, Record, RecordedPace
from jaxrail.engine.programs import Programs
from jaxrail.engine.signals import deferred_signals, exit_if_terminated
from jaxrail.io.files import PathLike
from jaxrail.parallel import devices, hosts, memory
from jaxrail.problems.common.base import Problem

_SCREENING = Limits(generations=3)
_MOST_SCREENED = 10
_SCREENED_ROWS = 4000  # of a schedule, in all short searches together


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
    start: starting.Source | None = None
    like_for_like: bool | None = None


class _Request(NamedTuple):
    """A problem under all that its start brings along."""

    problem: Problem
    parameters: Mapping[str, Any]  # those that are left for the method and the settings
    start: Any  # a `Result`, a genome or None
    place: PathLike  # what a message calls the start
    like_for_like: bool = False


def with_start(
    problem: Problem,
    method: Any,
    parameters: Mapping[str, Any],
    source: starting.Source | None,
    like_for_like: bool | None,
    resumed: Mapping[str, Any] | None = None,
) -> _Request:
    """Reads the start, and applies what it brings along: a railway's plan in force, or the limits of like for like."""
    place = source if isinstance(source, str | os.PathLike) else "start"
    start = None if source is None else starting.read(problem, source)
    if problem.settings_are_what_ifs:
        others = {name: value for name, value in parameters.items() if name not in problem.settings}
        problem = starting.following(problem, start, parameters)
        parameters = others
    if like_for_like is None and problem.kind == "lines" and not hasattr(method, "model"):
        like_for_like = resumed.get("like_for_like") if resumed else starting.is_todays_timetable(start)
    if like_for_like:
        problem, start = starting.limited_to(problem, start, place)
    return _Request(problem, parameters, start, place, bool(like_for_like))


def _pace(setup: Setup, seed: int, limits: Limits, recorded: Any) -> Pace:
    count = limits.last_generation(setup.method.evaluations())
    if recorded is not None and (record := Record.from_text(recorded)).applies_to(setup.digest(seed), limits, count):
        return RecordedPace(record.stages, record.generations, limits.patience)
    return Pace(limits, count)


def _recorded_pace(setup: Setup, seed: int, limits: Limits, log: RunLog) -> dict[str, str]:
    """Returns no pace if the limits alone repeat the run, or if it began in a release that kept no record."""
    is_steady = len(log.stages) == 1 and log.stages[0].time_spent < 0
    is_repeatable = is_steady and log.stopped_by not in ("", "time limit", "signal", loop.OUT_OF_MEMORY)
    is_repeatable = is_repeatable and log.stages[0].last == limits.last_generation(setup.method.evaluations())
    is_repeatable = is_repeatable and (log.stopped_by != "generations" or log.generation == log.stages[0].last)
    if is_repeatable or not log.stages or log.stages[0].first > 0:
        return {}
    return {PACE: Record(setup.digest(seed), limits.time_limit, log.generation, log.stages).as_text()}


def _with_best_choices(problem: Problem, options: Options) -> Problem:
    """Gives each of the best few choices a short search, as long as its bound leaves it a chance."""
    choices = problem.choices()
    most = _SCREENED_ROWS // max(len(choices[0][0].usual_start() or ()), _SCREENED_ROWS // _MOST_SCREENED)
    best, least, _ = choices[0]
    hopeful = [(chosen, bound) for chosen, _, bound in choices if bound < least]
    short = Options(options.population, options.seed, _SCREENING, None, options.devices, options.backend, None, None)
    for chosen, bound in hopeful[:most] if most > 1 and any(chosen is not best for chosen, _ in hopeful) else ():
        if bound < least:
            cost = run(chosen, "auto", {}, short, conclude).cost
            if cost is not None and cost < least:
                best = chosen
                least = cost
    return best


def run(
    source: Source,
    method: Any,
    parameters: Mapping[str, Any],
    options: Options,
    conclude: Callable[[Result, Setup, block.Run], Any],
) -> Any:
    """Runs a search, and returns its answer.

    `conclude` checks the end of the run, and makes the answer from it. The run's state is its method's archive.
    """
    exit_if_terminated()
    forks.require_own_threads()
    as_the_caller = callers_settings()

    def answer(log: RunLog) -> Callable[[], Any]:
        """Returns a function that makes the answer for a run that ended here.

        It keeps no population alive, as `on_progress` may hold on to it.
        """
        end = dataclasses.replace(log, run=log.run._replace(state=search._archive(log.run.state)))

        @own_settings()
        def checked() -> Any:
            found = dataclasses.replace(result, history=end.history, stopped_by=end.stopped_by, seconds=end.seconds)
            found.parameters = result.parameters | _recorded_pace(setup, seed, limits, end)
            concluded = conclude(found, setup, end.run)
            for start in (*starts, *reached):
                concluded = start.or_better(concluded)
            return concluded

        return checked

    def report(progress: Progress, log: RunLog) -> None:
        if options.on_progress:
            progress = progress.with_result(answer(log))
            with as_the_caller():
                options.on_progress(progress)

    with own_settings():
        available = devices.find(options.backend)
        with hosts.failing_together():
            problem = load(source)
            seed = parse_seed(options.seed)
            limits = options.limits.checked()
            checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
            resumed = checkpoint.identity if checkpoint else {}
            request = with_start(problem, method, parameters, options.start, options.like_for_like, resumed)
        choosing_seconds = 0.0
        if request.problem.has_choices:
            began = time.perf_counter()
            request = request._replace(problem=_with_best_choices(request.problem, options))
            choosing_seconds = time.perf_counter() - began
        seconds = limits.time_limit if len(limits.given()) == 1 else None
        conditions = Conditions(available[0].platform, seconds, resumed, limits.time_limit)
        setup = configure(request.problem, method, options.population, request.parameters, conditions)
        setup = dataclasses.replace(setup, like_for_like=request.like_for_like)
        search = setup.method
        limits = limits.or_default(setup.limits, search.evaluations())
        work = search.population, search.parallel_work(), search.largest_chunk()
        shards, mesh = devices.lay_out(available, *work, options.devices, options.chunk)
        result = blank_result(setup, limits, seed)
        if result.reasons:
            return result
        with hosts.failing_together():
            pace = _pace(setup, seed, limits, parameters.get(PACE))
            starts = starting.prepare(setup, request.start, request.place)
            reached = []
            if checkpoint:
                checkpoint.claim(functools.partial(setup.identity, seed), setup.problem.name)
                reached = [] if method is FRONT else starting.from_checkpoint(setup, checkpoint)
            begins_anew = checkpoint and checkpoint.begins_anew
            start = min([*starts, *(reached if begins_anew else ())], key=lambda start: start.cost, default=None)

        with deferred_signals() as interrupted, memory.explaining_a_lack(search.population):
            if jax.process_count() > 1:
                hosts.require_same((setup.identity(seed), pace.limits, shards, start is None, checkpoint is None))
            # The other points of a front go on improving after one has met the bound.
            config = block.first_config(search, limits, seed, None if method is FRONT else setup.problem.lower_bound)
            programs = Programs(search, config, start.genome if start else None, shards, mesh)
            result.compile_seconds = programs.compile_seconds + choosing_seconds
            result.memory = programs.memory
            log = loop.search(search, programs, config, pace, interrupted, checkpoint, report)
            return answer(log)()
