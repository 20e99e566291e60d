"""From what a user calls a method, and their settings, to a method object."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxrail import registry
from jaxrail.api.instances import Source, load
from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import InputError, require, unknown
from jaxrail.core.precision import standard_numerics
from jaxrail.encodings.model import Model
from jaxrail.methods.ask_tell import AskTell
from jaxrail.methods.base import Method
from jaxrail.methods.parameters import accepted_names, as_recorded, values_of
from jaxrail.problems.base import Problem

MOST_MEMBERS = 2**26
_OWN_LIMITS = {"generations": 1000}  # for a method that the registry does not know


@dataclasses.dataclass(frozen=True)
class Setup:
    problem: Problem  # with the run's own settings applied
    name: str  # as the user gave it
    chosen: str  # the same, unless that was `auto`
    method: Method
    values: dict[str, Any]  # of the method's parameters
    limits: Mapping[str, float]  # for a run that is given none

    @property
    def parameters(self) -> dict[str, Any]:
        """As a result records them."""
        settings = {key: getattr(self.problem.instance, key) for key in self.problem.settings}
        return {"population": self.method.population} | as_recorded(type(self.method), self.values) | settings

    def identity(self, seed: int, format_1: bool = False) -> dict[str, Any]:
        """All that must be the same for a run to go on, or for hosts to share it. Limits may change."""
        digest = hashlib.sha256(self.problem.content_in_format_1() if format_1 else self.problem.content()).hexdigest()
        return {"method": self.chosen, "seed": seed, **self.parameters, "instance": digest}


def parse_seed(seed: Any) -> int:
    return parse_number("seed", seed, int, 0, 2**32 - 1)


def parse_population(population: Any) -> int:
    return parse_number("population", population, int, 1, MOST_MEMBERS)


def require_known(problem: Problem, name: str, given: Mapping[str, Any]) -> None:
    methods = [registry.recipes_for(problem)[each].method for each in registry.candidates(problem, name)]
    known = [*dict.fromkeys(key for method in methods for key in accepted_names(method)), *problem.settings]
    for key in given:
        if key not in known:
            raise unknown(f"{name} parameter", key, known)


def _by_name(
    problem: Problem,
    name: str,
    chosen: str,
    population: int | None,
    given: Mapping[str, Any],
    platform: str,
    run: registry.Outlook | None,
) -> Setup:
    require_known(problem, name, given)
    require_known(problem, chosen, given)
    recipe, problem = registry.recipes_for(problem)[chosen], problem.with_settings(given)
    size = parse_population(recipe.population_on(platform) if population is None else population)
    return Setup(problem, name, chosen, *recipe.bind(problem, size, given, run), recipe.limits)


def _is_same(model: Model, other: Model) -> bool:
    (leaves, structure), (others, other_structure) = jax.tree.flatten(model), jax.tree.flatten(other)
    return model is other or ([structure] == [other_structure] and all(map(np.array_equal, leaves, others)))


def _problem_of(model: Model, problem: Problem) -> Problem:
    """The problem, with the settings that the model was built with. It must be one of that problem's."""
    problem = problem.with_settings(problem.settings_of(model))
    encodings = dict.fromkeys(recipe.encoding for recipe in registry.recipes_for(problem).values())
    if not any(_is_same(model, problem.encoding(name)) for name in sorted(encodings)):
        raise InputError(f"this method was made for another instance than {problem.name}")
    return problem


def _by_object(problem: Problem, search: Any) -> Setup:
    AskTell.require_verbs(search)
    model = getattr(search, "model", None)
    problem, model = (_problem_of(model, problem), model) if isinstance(model, Model) else (problem, problem.model)
    is_method = isinstance(search, Method) and not search.has_own_verbs()
    method = search if is_method else AskTell.around(search, model, parse_population(search.population))
    if isinstance(method, AskTell):
        name = type(method.search).__name__
        values = {key: value for key, value in method.plain_attributes().items() if key != "population"}
        return Setup(problem, name, name, method, values, _OWN_LIMITS)
    known = {recipe.method: (name, recipe.limits) for name, recipe in registry.recipes_for(problem).items()}
    name, limits = known.get(type(method), (type(method).__name__, _OWN_LIMITS))
    return Setup(problem, name, name, method, values_of(method), limits)


def configure(
    problem: Problem,
    method: Any,
    population: int | None,
    given: Mapping[str, Any],
    platform: str,
    run: registry.Outlook | None = None,
) -> Setup:
    """`method` is a name or an object. `auto` goes on with the method of a checkpoint, on any platform."""
    problem.require_complete()
    if isinstance(method, str):
        resumed = run.resumed.get("method") if run else None
        goes_on = resumed and resumed in registry.candidates(problem, method)
        chosen = str(resumed) if goes_on else registry.resolve(problem, method, platform, given)
        return _by_name(problem, method, chosen, population, given, platform, run)
    setup = _by_object(problem.with_settings(given), method)
    for key in given:
        require(key in problem.settings, f"{key} cannot be given beside a method object, which has its own parameters")
    asked = problem.with_settings(given).instance
    for key in given:
        made_for = getattr(setup.problem.instance, key)
        require(getattr(asked, key) == made_for, f"this method was made for a {key} of {made_for}")
    size = setup.method.population
    require(population in (None, size), f"this method has a population of {size}, not {population}")
    return setup


@standard_numerics()
def make_method(problem: Source, method: Any = "auto", *, population: int | None = None, **parameters: Any) -> Method:
    """Binds a search method to a problem, for `solve` or for a loop of your own.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        method: A name that `jaxrail list` shows, or your own object with `population`, `init`, `ask` and `tell`.
        population: The genomes or chains in a generation; by default the method's own number.
        **parameters: The method's hyperparameters, and the problem's settings.

    Returns:
        A `Method`: a pytree with the pure functions `init`, `advance`, `ask` and `tell`.

    Raises:
        InputError: If the method, a parameter or a value does not suit the problem.

    Examples:
        >>> method = jaxrail.make_method("wang-2", "eda", population=64, rate=0.2)
        >>> method.population, method.model.genome_shape
        (64, (10,))
    """
    return configure(load(problem), method, population, parameters, jax.default_backend()).method
