"""Turns a finished run into a result that the checker has confirmed."""

import contextlib
import math

import jax
import numpy as np

from jaxrail import registry
from jaxrail.api.configure import Setup
from jaxrail.api.result import Result
from jaxrail.core.errors import InputError
from jaxrail.core.random import CounterRng, seed_key
from jaxrail.encodings.model import Model
from jaxrail.engine.block import Run
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import as_costs
from jaxrail.problems.common.checking import Verdict
from jaxrail.problems.custom import CustomPermutation

_MOST_BROKEN = 5


def blank_result(setup: Setup, limits: Limits, seed: int) -> Result:
    return Result(
        problem=setup.problem,
        lower_bound=setup.problem.lower_bound,
        method=setup.name,
        parameters=setup.parameters | limits.given(),
        seed=seed,
        reasons=setup.problem.obstacles(),
    )


def _disagreement(setup: Setup, claimed: float, finding: str) -> Exception:
    facts = f"the decoder claims a cost of {claimed:g}, but {finding}"
    if isinstance(setup.problem, CustomPermutation) and registry.is_built_in(setup.method):
        causes = "it must not change during a search, and its numbers must fit 32 bits"
        return InputError(f"the cost function gave {claimed:.10g} in the search, but {finding}; {causes}")
    if not registry.is_built_in(setup.method):
        return InputError(f"the best genome of {setup.name} is not valid for {setup.problem.name}: {facts}")
    if not registry.is_built_in(setup.problem):
        return InputError(f"the model and the checker of {type(setup.problem).__name__} disagree: {facts}")
    return RuntimeError(f"a bug in jaxrail: {facts}")


def _finding(verdict: Verdict) -> str:
    return f"the checker finds {verdict.cost if verdict.valid else 'a broken rule: ' + verdict.broken[0]}"


def _typical_size(model: Model) -> float:
    costs = np.abs(jax.vmap(model.cost)(model.sample(CounterRng.from_key(seed_key(0), np.arange(16)))))
    return float(costs.max(where=np.isfinite(costs), initial=0))


def _agrees(setup: Setup, claimed: float, checked: float) -> bool:
    """Less is no fault: building the table may polish what the decoder evaluated."""
    model = setup.method.model
    is_function = isinstance(setup.problem, CustomPermutation)
    is_whole = np.issubdtype(model.cost_dtype, np.integer)
    if is_function and is_whole:
        return checked == claimed
    excess = abs(checked - claimed) if is_function else checked - claimed
    if excess <= 1e-5 * max(abs(claimed), 1):
        return True
    # Where terms cancel, float32 errs by a share of the terms and not of their sum.
    may_cancel = (is_function or not registry.is_built_in(setup.problem)) and not is_whole
    return may_cancel and excess <= 1e-4 * _typical_size(model)


def count_work(result: Result, setup: Setup, run: Run) -> None:
    result.generations = int(run.generation)
    result.evaluations = int(setup.method.evaluations_in(result.generations))


def _broken_by_attempt(setup: Setup, genome: np.ndarray) -> list[str]:
    """Returns the rules that the nearest thing to a schedule breaks. A genome without a cost need not have a table."""
    with contextlib.suppress(LookupError, ValueError, StopIteration):
        if registry.is_built_in(setup.problem):
            broken = setup.problem.judge(setup.problem.attempt(setup.method.model, genome)).broken
            return [str(rule) for rule in broken[:_MOST_BROKEN]]
    return []


def conclude(result: Result, setup: Setup, run: Run) -> Result:
    """Decodes the run's best genome into `result`, and has the checker confirm it."""
    problem = setup.problem
    model = setup.method.model
    count_work(result, setup, run)
    claimed = float(as_costs(run.scaled_cost, model.scale))
    genome = np.asarray(run.genome)
    if not math.isfinite(claimed):
        result.attempt = _broken_by_attempt(setup, genome)
        return result
    try:
        schedule = problem.schedule(model, genome)
    except (LookupError, StopIteration) as error:
        raise _disagreement(setup, claimed, f"it makes no table ({error!r})") from error
    verdict = problem.check(schedule)
    if verdict.cost is None or not _agrees(setup, claimed, verdict.cost):
        raise _disagreement(setup, claimed, _finding(verdict))
    if isinstance(problem, CustomPermutation):
        problem.compare_with_64_bits(genome, verdict.cost)
    result.accept(schedule, verdict.cost)
    result.genome = genome
    return result
