"""Lets a run begin from an earlier result, a schedule, a genome or a checkpoint."""

import contextlib
import itertools
import os
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxrail import registry
from jaxrail.api.configure import Setup
from jaxrail.api.instances import load
from jaxrail.api.repair import repaired_result
from jaxrail.api.result import Result, load_result, valid_result
from jaxrail.core.errors import InputError, located, require
from jaxrail.encodings.model import Model
from jaxrail.engine.checkpoint import Checkpoint
from jaxrail.io import files
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.lines.rules import LinesRules

Source = Result | files.PathLike | Mapping[str, Any] | Iterable[Mapping[str, Any]] | ArrayLike


class Start(NamedTuple):
    """The schedule to beat, and the genome that comes nearest to it."""

    schedule: Schedule
    cost: int | float
    genome: np.ndarray | None
    is_given: bool  # else it is the problem's own, and a result need not record it
    is_decoded: bool = False  # the genome gives this very schedule

    def or_better(self, result: Result) -> Result:
        if self.is_given:
            result.start_cost = self.cost
            result.start = {"schedule": self.schedule, "genome": None if self.genome is None else self.genome.tolist()}
        if result.cost is None or self.cost < result.cost:
            result.accept(self.schedule, self.cost)
            result.genome = self.genome if self.is_decoded else None
            result.attempt = []
        return result


def _own_genome(setup: Setup, earlier: Result) -> np.ndarray | None:
    """Returns the result's genome, if this method's decoder makes the same schedule of it."""
    model = setup.method.model
    genome = earlier.genome
    if genome is not None and genome.shape == model.genome_shape:
        with contextlib.suppress(LookupError, ValueError, StopIteration):
            if setup.problem.schedule(model, genome) == earlier.schedule:
                return genome
    return None


def _as_genome(values: Any) -> np.ndarray:
    try:
        genome = np.asarray(values)
    except ValueError:
        genome = np.asarray(None)
    kinds = "a result, its file, the rows of a schedule or a genome of integers"
    require(genome.dtype.kind in "iu" and genome.ndim, f"expected {kinds}, not {reprlib.repr(values)}")
    return genome.astype(np.int32)


def _decoded(problem: Problem, model: Model, genome: np.ndarray) -> Result:
    """Decodes a genome as `problem.sample` gives them, or else one of the method's own encoding."""
    models = problem.model, model
    shapes = " or ".join(dict.fromkeys(str(model.genome_shape) for model in models))
    fitting = [model for model in models if model.genome_shape == genome.shape]
    require(fitting, f"a genome of {problem.name} has the shape {shapes}, not {genome.shape}")
    try:
        schedule = problem.schedule(fitting[0], genome)
    except (LookupError, ValueError, StopIteration):
        raise InputError(f"this is no genome of {problem.name}") from None
    if broken := problem.check(schedule).broken:
        raise InputError(f"this genome gives no valid schedule of {problem.name}: {broken[0]}")
    return Result(problem=problem, status="feasible", schedule=schedule, genome=genome)


def read(problem: Problem, source: Any) -> Any:
    """Returns the source as a `Result`, or else as the values of a genome."""
    if isinstance(source, str | os.PathLike):
        return load_result(problem, source)
    if isinstance(source, Result):
        return source
    with located("start"):
        if isinstance(source, Mapping):  # a result's `start`, or its `to_dict()`
            require("schedule" in source, "a dictionary needs the key `schedule`")
            rows = source["schedule"]
            genome = None if source.get("genome") is None else _as_genome(source["genome"])
            parameters = source.get("parameters") or {}
            if problem.settings_are_what_ifs:
                problem = problem.as_stored(parameters, rows if source.get("method") else None)
            fields = {"schedule": rows, "genome": genome, "method": source.get("method", ""), "parameters": parameters}
            return Result(problem=problem, status="feasible", **fields)
        if hasattr(source, "to_dict") and hasattr(source, "columns"):  # a data frame
            source = source.to_dict("records")
        rows = source if hasattr(source, "shape") or not isinstance(source, Iterable) else list(source)
        if isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows):
            return Result(problem=problem, status="feasible", schedule=rows)
        return _as_genome(rows)


def following(problem: Problem, earlier: Any, news: Mapping[str, Any]) -> Problem:
    """Returns the railway with an earlier result as its plan in force. The news add to that result's what-ifs."""
    if isinstance(earlier, Result):
        return problem.following(earlier.problem, earlier.schedule, news)
    return problem.following(None, None, news)


def is_todays_timetable(earlier: Any) -> bool:
    """Says whether a start is today's timetable.

    A timetable that no search has made is taken for today's. A search like for like passes that on.
    """
    if not (isinstance(earlier, Result) and earlier.schedule):
        return False
    return earlier.method is None or bool(earlier.parameters.get("like_for_like"))


def limited_to(problem: Problem, earlier: Any, place: Any) -> tuple[Problem, Result]:
    """Returns the lines instance on which a search is like for like with this start, and the start made valid."""
    if not isinstance(problem, LinesRules):
        raise InputError(f"like for like is for lines, and {problem.name} is {problem.kind}")
    require(earlier is not None, "like for like needs a start, such as today's timetable")
    with located(place):
        earlier = earlier if isinstance(earlier, Result) else _decoded(problem, problem.model, earlier)
    valid = repaired_result(problem, earlier, place) or valid_result(problem, earlier, place)
    with located(place):
        return load(problem.like_for_like(problem.rows(valid.schedule))), valid


def _starting_from(setup: Setup, earlier: Result, is_given: bool) -> Start:
    genome = _own_genome(setup, earlier)
    if genome is None:
        genome = setup.problem.encode(setup.method.model, setup.problem.rows(earlier.schedule))
    return Start(earlier.schedule, earlier.cost or 0, None if genome is None else genome.astype(np.int32), is_given)


def prepare(setup: Setup, earlier: Any, place: Any) -> list[Start]:
    """Returns the schedules to beat: the given one, repaired if need be, and the problem's own start."""
    problem = setup.problem
    starts = []
    if earlier is not None:
        with located(place):
            stored = earlier if isinstance(earlier, Result) else _decoded(problem, setup.method.model, earlier)
        if valid := repaired_result(problem, stored, place):
            starts.append(_starting_from(setup, valid, is_given=True))
    is_unbeatable = starts and starts[0].cost == problem.lower_bound
    if not is_unbeatable and (rows := problem.usual_start()) is not None:
        usual = Result(problem=problem, status="feasible", schedule=problem.as_schedule(rows))
        usual = valid_result(problem, usual, "the usual start")
        if not starts or (usual.cost or 0) < starts[0].cost:
            starts.append(_starting_from(setup, usual, is_given=False))
    return starts


def _as_it_is(setup: Setup, genome: np.ndarray) -> Start:
    schedule = setup.problem.decode(genome, setup.method.model)
    cost = setup.problem.check(schedule).cost
    if cost is None:
        raise LookupError("the genome has no valid schedule")
    return Start(schedule, cost, genome, is_given=False, is_decoded=True)


def _anew(setup: Setup, genome: np.ndarray) -> Start:
    """Makes a start from the best genome of a checkpoint that cannot be resumed as it is.

    The genome may be in another encoding than the method's, and its schedule may need a repair.
    """
    problem = setup.problem
    decoded = problem.rows(problem.decode(genome))
    rows = next(each for each in itertools.chain([decoded], problem.repairs(decoded)) if problem.judge(each).valid)
    cost = problem.judge(rows).cost or 0
    return Start(problem.as_schedule(rows), cost, problem.encode(setup.method.model, rows), is_given=False)


def from_checkpoint(setup: Setup, checkpoint: Checkpoint) -> list[Start]:
    """Returns the best schedule that the checkpoint's run has given so far, if there is one.

    Making a table may polish a schedule, so a genome that the search finds cheaper can end dearer.
    """
    found = []
    for genome in checkpoint.best_genomes() if registry.is_built_in(setup.problem) else ():
        with contextlib.suppress(LookupError, ValueError, StopIteration):  # it may hold no schedule yet
            found.append(_anew(setup, genome) if checkpoint.begins_anew else _as_it_is(setup, genome))
    best = sorted(found, key=lambda start: start.cost)[:1]
    if best and best[0].is_decoded and best[0].genome is not None:
        checkpoint.keep(best[0].genome)
    return best
