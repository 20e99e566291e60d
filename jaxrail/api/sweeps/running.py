"""Makes the runs of a sweep: under one `vmap` where they can share a program, and otherwise one after the other."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrail.api.conclusion import blank_result, conclude
from jaxrail.api.configure import Setup
from jaxrail.api.result import Result
from jaxrail.api.solve import solve
from jaxrail.api.sweeps.plans import Plan
from jaxrail.engine import batch, block
from jaxrail.engine.block import BlockConfig
from jaxrail.engine.signals import exit_if_terminated


class Done(NamedTuple):
    number: int  # of the plan
    result: Result
    together: int  # the runs that shared its `vmap`


class _Shared(NamedTuple):
    number: int
    setup: Setup
    config: BlockConfig
    result: Result


def _shared(number: int, plan: Plan) -> _Shared | None:
    """Prepares a run for a `vmap`, unless it needs the clock or a start, or has nothing to search for."""
    setup = plan.setup
    if setup is None or plan.limits.time_limit is not None or setup.problem.usual_start() is not None:
        return None
    limits = plan.limits.or_default(setup.limits, setup.method.evaluations())
    result = blank_result(setup, limits, plan.seed)
    config = block.first_config(setup.method, limits, plan.seed, setup.problem.lower_bound)
    return None if result.reasons else _Shared(number, setup, config, result)


def _together(group: list[_Shared], available: Sequence[Any]) -> Iterator[Done]:
    ends = batch.run_together([(run.setup.method, run.config) for run in group], available)
    for run, end in zip(group, ends):
        run.result.history = end.log.history
        run.result.seconds = end.log.seconds
        run.result.compile_seconds = end.compile_seconds
        run.result.memory = end.memory
        yield Done(run.number, conclude(run.result, run.setup, end.log.run), end.together)


def _alone(number: int, plan: Plan, backend: str | None) -> Done:
    options: dict[str, Any] = plan.limits.given() | plan.arguments | ({"backend": backend} if plan.setup else {})
    result = solve(plan.problem, plan.method, seed=plan.seed, **options)
    if result.stopped_by == "signal":  # a run that was cut short would spoil the comparison
        exit_if_terminated()
        raise KeyboardInterrupt
    return Done(number, result, 1)


def run_all(plans: dict[int, Plan], backend: str | None, available: Sequence[Any]) -> Iterator[Done]:
    groups = defaultdict(list)
    turns: dict[int, list[int]] = defaultdict(list)
    for number, plan in plans.items():
        if run := _shared(number, plan):
            leaves, structure = jax.tree.flatten(run.setup.method)
            groups[structure, tuple(map(np.shape, leaves))].append(run)
        else:
            turns[plan.seed].append(number)
    for group in groups.values():
        yield from _together(group, available)
    # The methods take turns seed by seed, so that a slow spell of the machine hits them alike.
    for numbers in turns.values():
        for number in numbers:
            yield _alone(number, plans[number], backend)
