"""Beginning from an earlier result."""

import contextlib
from typing import NamedTuple

import numpy as np

from jaxrail.api.configure import Setup
from jaxrail.api.result import Result, valid_result
from jaxrail.io import files
from jaxrail.problems.common.rules import Schedule


class Start(NamedTuple):
    """The schedule to beat, and the genome that comes nearest to it."""

    schedule: Schedule
    cost: int | float
    genome: np.ndarray | None

    def or_better(self, result: Result) -> Result:
        result.start_cost = self.cost
        if result.cost is None or self.cost < result.cost:
            result.accept(self.schedule, self.cost)
            result.genome = None
        return result


def _own_genome(setup: Setup, earlier: Result) -> np.ndarray | None:
    """The result's genome, if this method's decoder makes the same schedule of it."""
    model, genome = setup.method.model, earlier.genome
    if genome is not None and genome.shape == model.genome_shape:
        with contextlib.suppress(LookupError, ValueError, StopIteration):
            if setup.problem.schedule(model, genome) == earlier.schedule:
                return genome
    return None


def prepare(setup: Setup, source: Result | files.PathLike) -> Start:
    problem, earlier = setup.problem, valid_result(setup.problem, source, "start")
    genome = _own_genome(setup, earlier)
    genome = problem.encode(setup.method.model, problem.rows(earlier.schedule)) if genome is None else genome
    return Start(earlier.schedule, earlier.cost or 0, None if genome is None else genome.astype(np.int32))
