"""Makes many runs at once: seeds, hyperparameters and instances under `vmap`."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxrail.api.choice import PACE, Conditions
from jaxrail.api.conclusion import blank_result, conclude
from jaxrail.api.configure import Setup, configure, parse_seed
from jaxrail.api.instances import Source, load
from jaxrail.api.result import Result
from jaxrail.core import forks
from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.errors import require
from jaxrail.core.settings import own_settings
from jaxrail.engine import batch, block
from jaxrail.engine.block import BlockConfig
from jaxrail.engine.limits import Limits
from jaxrail.engine.signals import exit_if_terminated
from jaxrail.parallel import devices as hardware


class _Plan(NamedTuple):
    setup: Setup
    config: BlockConfig
    result: Result

    def row(self, axes: Iterable[str]) -> dict[str, Any]:
        known = self.setup.values | self.result.parameters
        return {"instance": self.setup.problem.name, "method": self.setup.name, **{key: known[key] for key in axes}} | {
            name: getattr(self.result, name) for name in ("seed", "status", "cost", "generations", "evaluations")
        }


def _levels(name: str, value: Any) -> list[Any]:
    value = plain(value)
    single = isinstance(value, str | Mapping | optax.GradientTransformation) or not isinstance(value, Iterable)
    levels = [value] if single else list(value)
    require(levels, f"{name} has no values to sweep")
    return levels


def _seeds(seeds: Any) -> list[int]:
    if isinstance(seeds := plain(seeds), int | float):
        seeds = range(parse_number("seeds", seeds, int, 0, 2**31))
    return [parse_seed(seed) for seed in _levels("seeds", seeds)]


def _of_one_shape(plans: list[_Plan]) -> Iterable[list[_Plan]]:
    groups = defaultdict(list)
    for plan in plans:
        leaves, structure = jax.tree.flatten(plan.setup.method)
        groups[structure, tuple(map(np.shape, leaves))].append(plan)
    return groups.values()


@own_settings()
def sweep(
    problems: Source | Iterable[Source],
    method: Any = "auto",
    *,
    seeds: int | Iterable[int] = 1,
    population: int | Iterable[int] | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    patience: int | None = None,
    backend: str | None = None,
    **parameters: Any,
) -> list[dict[str, Any]]:
    """Runs every combination of problems, seeds and parameter values. Runs of one shape share one `vmap`.

    Args:
        problems: One problem as `solve` takes it, or several.
        method: As for `solve`.
        seeds: How many, counted from 0, or a list of them.
        population: One value, or a list.
        generations: The most generations of each run.
        evaluations: The most schedules that each run evaluates.
        patience: The most generations in a row without gain.
        backend: "cpu" or "gpu"; by default JAX's choice.
        **parameters: Each hyperparameter's value, or a list of values.

    Returns:
        A row for each run, with `instance`, `method`, `population`, the given parameters, `seed`, `status`,
        `cost`, `generations` and `evaluations`. Each cost has passed the checker, and is what `solve` gives.

    Raises:
        InputError: If an instance, the method or a value cannot be used.

    Examples:
        >>> rows = jaxrail.sweep("wang-2", "eda", seeds=2, rate=[0.1, 0.3], generations=20)
        >>> [(row["rate"], row["seed"]) for row in rows]
        [(0.1, 0), (0.1, 1), (0.3, 0), (0.3, 1)]
    """
    exit_if_terminated()
    forks.require_own_threads()
    available = [device for device in hardware.find(backend) if device.process_index == jax.process_index()]
    axes = {
        name: _levels(name, value) for name, value in {"population": population, **parameters}.items() if name != PACE
    }
    seeds = _seeds(seeds)
    plans = []
    for problem, *values in itertools.product(map(load, _levels("problems", problems)), *axes.values()):
        given = dict(zip(axes, values))
        setup = configure(problem, method, given.pop("population"), given, Conditions(available[0].platform))
        limits = Limits(None, generations, evaluations, patience).checked()
        limits = limits.or_default(setup.limits, setup.method.evaluations())
        for seed in seeds:
            config = block.first_config(setup.method, limits, seed, setup.problem.lower_bound)
            plans.append(_Plan(setup, config, blank_result(setup, limits, seed)))

    for group in _of_one_shape([plan for plan in plans if not plan.result.reasons]):
        runs = batch.run_together([(plan.setup.method, plan.config) for plan in group], available)
        for plan, run in zip(group, runs):
            conclude(plan.result, plan.setup, run)
    return [plan.row(axes) for plan in plans]
