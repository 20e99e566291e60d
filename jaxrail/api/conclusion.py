"""From a finished run to a result that the checker has confirmed."""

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
    # The checker of a user's function is that function, compiled once more: only rounding can differ.
    if checked <= claimed + 1e-5 * max(abs(claimed), 1) or isinstance(setup.problem, CustomPermutation):
        return True
    # Where terms cancel, float32 errs by a share of the terms and not of their sum.
    model = setup.method.model
    may_cancel = not registry.is_built_in(setup.problem) and np.issubdtype(model.cost_dtype, np.floating)
    return may_cancel and checked <= claimed + 1e-4 * _typical_size(model)


def count_work(result: Result, setup: Setup, run: Run) -> None:
    result.generations = int(run.generation)
    result.evaluations = int(setup.method.evaluations_in(result.generations))


def conclude(result: Result, setup: Setup, run: Run) -> Result:
    """Decode the run's best genome into `result`, and have the checker confirm it."""
    problem, model = setup.problem, setup.method.model
    count_work(result, setup, run)
    claimed = float(as_costs(run.scaled_cost, model.scale))
    if not math.isfinite(claimed):
        return result
    genome = np.asarray(run.genome)
    try:
        schedule = problem.schedule(model, genome)
    except (LookupError, StopIteration) as error:
        raise _disagreement(setup, claimed, f"it makes no table ({error!r})") from error
    verdict = problem.check(schedule)
    if verdict.cost is None or not _agrees(setup, claimed, verdict.cost):
        raise _disagreement(setup, claimed, _finding(verdict))
    result.accept(schedule, verdict.cost)
    result.genome = genome
    return result
