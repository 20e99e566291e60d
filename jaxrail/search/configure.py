"""From a method's name and a user's settings to a method object."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import jax

from jaxrail.core.errors import unknown
from jaxrail.methods.base import Method
from jaxrail.methods.parameters import as_fields, declared, parse_number, settle
from jaxrail.problems.base import Problem
from jaxrail.search.catalogue import Recipe, recipe_for
from jaxrail.search.loading import Source, load

MOST_MEMBERS = 2**26
_GPU_CHAINS = 512


@dataclasses.dataclass(frozen=True)
class Setup:
    problem: Problem  # with the run's own settings applied
    name: str
    recipe: Recipe
    method: Method
    parameters: dict[str, Any]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_population(recipe: Recipe, platform: str) -> int:
    if recipe.population is not None:
        return recipe.population
    # Cores, not devices: the same command gives the same result however it is sharded.
    return max(usable_cores(), 2) if platform == "cpu" else _GPU_CHAINS


def parse_seed(seed: Any) -> int:
    return parse_number("seed", seed, int, 0, 2**32 - 1)


def require_known(problem: Problem, method: str, given: Mapping[str, Any]) -> None:
    known = [*declared(recipe_for(problem, method).method), *problem.settings]
    for name in given:
        if name not in known:
            raise unknown(f"{method} parameter", name, known)


def configure(problem: Problem, name: str, population: int | None, given: Mapping[str, Any], platform: str) -> Setup:
    recipe = recipe_for(problem, name)
    require_known(problem, name, given)
    problem = problem.with_settings(given)
    model = problem.encoding(recipe.encoding)
    own = {key: value for key, value in given.items() if key not in problem.settings}
    values = settle(recipe.method, {**recipe.defaults, **(recipe.sized(model) if recipe.sized else {}), **own})
    size = default_population(recipe, platform) if population is None else population
    size = parse_number("population", size, int, 1, MOST_MEMBERS)
    method = recipe.method.bound_to(model, size, **as_fields(recipe.method, values))
    settings = {key: getattr(problem.instance, key) for key in problem.settings}
    plain = {key: value if isinstance(value, int | float | str) else "custom" for key, value in values.items()}
    return Setup(problem, name, recipe, method, {"population": size, **plain, **settings})


def make_method(problem: Source, method: str = "auto", *, population: int | None = None, **parameters: Any) -> Method:
    """A method bound to a problem, with pure `init`, `ask` and `tell`."""
    return configure(load(problem), method, population, parameters, jax.default_backend()).method
