"""Beginning from an earlier result, a schedule or a genome."""

import contextlib
import os
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxrail.api.configure import Setup
from jaxrail.api.instances import load
from jaxrail.api.repair import repaired_result
from jaxrail.api.result import Result, valid_result
from jaxrail.core.errors import InputError, located, require
from jaxrail.encodings.model import Model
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

    def or_better(self, result: Result) -> Result:
        if self.is_given:
            result.start_cost = self.cost
            result.start = {"schedule": self.schedule, "genome": None if self.genome is None else self.genome.tolist()}
        if result.cost is None or self.cost < result.cost:
            result.accept(self.schedule, self.cost)
            result.genome, result.attempt = None, []
        return result


def _own_genome(setup: Setup, earlier: Result) -> np.ndarray | None:
    """The result's genome, if this method's decoder makes the same schedule of it."""
    model, genome = setup.method.model, earlier.genome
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
    """A genome as `problem.sample` gives them, or else one of the method's own encoding."""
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


def _as_result(problem: Problem, model: Model, source: Any) -> Result | files.PathLike:
    if isinstance(source, Result | str | os.PathLike):
        return source
    if isinstance(source, Mapping):  # a result's `start`, or its `to_dict()`
        require("schedule" in source, "a dictionary needs the key `schedule`")
        rows, genome = source["schedule"], None if source.get("genome") is None else _as_genome(source["genome"])
        return Result(problem=problem, status="feasible", schedule=rows, genome=genome)
    if hasattr(source, "to_dict") and hasattr(source, "columns"):  # a data frame
        source = source.to_dict("records")
    rows = source if hasattr(source, "shape") or not isinstance(source, Iterable) else list(source)
    if isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows):
        return Result(problem=problem, status="feasible", schedule=rows)
    return _decoded(problem, model, _as_genome(rows))


def _starting_from(setup: Setup, earlier: Result, is_given: bool) -> Start:
    problem, genome = setup.problem, _own_genome(setup, earlier)
    genome = problem.encode(setup.method.model, problem.rows(earlier.schedule)) if genome is None else genome
    return Start(earlier.schedule, earlier.cost or 0, None if genome is None else genome.astype(np.int32), is_given)


def prepare(setup: Setup, source: Source | None) -> Start | None:
    """The given schedule, repaired if need be; or else the problem's own start."""
    if source is not None:
        with located("start"):
            stored = _as_result(setup.problem, setup.method.model, source)
        if earlier := repaired_result(setup.problem, stored, "start"):
            return _starting_from(setup, earlier, is_given=True)
    if (rows := setup.problem.usual_start()) is None:
        return None
    usual = Result(problem=setup.problem, status="feasible", schedule=setup.problem.as_schedule(rows))
    return _starting_from(setup, valid_result(setup.problem, usual, "the usual start"), is_given=False)


def limited_to(problem: Problem, source: Source | None) -> Problem:
    """The lines instance on which a search is like for like with this start."""
    if not isinstance(problem, LinesRules):
        raise InputError(f"like for like is for lines, and {problem.name} is {problem.kind}")
    require(source is not None, "like for like needs a start, such as today's timetable")
    with located("start"):
        stored = _as_result(problem, problem.model, source)
    rows = problem.rows(valid_result(problem, stored, "start").schedule)
    with located("start"):
        return load(problem.like_for_like(rows))
