"""Builds a method object from a method's name and the user's settings."""

import dataclasses
import hashlib
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

from jaxrail import registry
from jaxrail.api import choice
from jaxrail.api.choice import FRONT, PACE, Conditions
from jaxrail.api.instances import Source, load
from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import InputError, require, unknown
from jaxrail.core.settings import standard_numerics
from jaxrail.encodings.model import Model
from jaxrail.methods import parameters as hyperparameters
from jaxrail.methods.ask_tell import AskTell
from jaxrail.methods.base import Method
from jaxrail.parallel import hosts
from jaxrail.parallel.devices import usable_cores
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults
from jaxrail.problems.custom_function import fingerprint, traced

MOST_MEMBERS = 2**26
_OWN_LIMITS = {"generations": 1000}  # for a method that the registry does not know
_PLATFORMS = "cpu", "gpu"
_TIMED = {"initial_temperature", "final_temperature", "coolings", "lag"}  # their defaults may follow the time limit
_CUSTOM = "custom"  # recorded for a value that is neither a number nor text


@dataclasses.dataclass(frozen=True)
class Setup:
    problem: Problem  # with the run's own settings applied
    name: str  # of the method that runs, and so never `auto`
    method: Method
    values: dict[str, Any]  # of the method's parameters
    limits: Mapping[str, float]  # for a run that is given none
    like_for_like: bool = False

    @property
    def parameters(self) -> dict[str, Any]:
        """As a result records them."""
        return self._of_the_search | self.problem.setting_values()

    @property
    def _of_the_search(self) -> dict[str, Any]:
        values = {name: x if isinstance(x, int | float | str) else _CUSTOM for name, x in self.values.items()}
        return {"population": self.method.population} | values | ({"like_for_like": True} if self.like_for_like else {})

    def identity(self, seed: int, format_1: bool = False) -> dict[str, Any]:
        """Returns all that must be the same for a run to go on, or for hosts to share it. Limits may change."""
        digest = hashlib.sha256(self.problem.content_in_format_1() if format_1 else self.problem.content()).hexdigest()
        # What-ifs are part of the instance's digest, however they were typed.
        parameters = self._of_the_search if self.problem.settings_are_what_ifs else self.parameters
        past = {"past": past_digest} if (past_digest := self.problem.past()) else {}
        return {"method": self.name, "seed": seed, **parameters, "instance": digest, **past}

    def digest(self, seed: int) -> str:
        return hashlib.sha256(repr(sorted(self.identity(seed).items())).encode()).hexdigest()[:16]


def parse_seed(seed: Any) -> int:
    return parse_number("seed", seed, int, 0, 2**32 - 1)


def parse_population(population: Any) -> int:
    return parse_number("population", population, int, 1, MOST_MEMBERS)


def default_population(defaults: Defaults, platform: str) -> int:
    """Returns the population to use where none is given.

    It counts cores and not devices, so that a command gives the same result however it is sharded.
    """
    population = defaults.population if platform == "cpu" else defaults.gpu_population or defaults.population
    return population or max(int(hosts.largest(usable_cores())[0]), 2)


def _run_defaults(name: str, defaults: Defaults, given: Collection[str], run: Conditions) -> Mapping[str, Any]:
    """Returns the parameters that follow from the run's time and device.

    A resumed run keeps its checkpoint's instead, as its limits or the release's defaults may have changed.
    """
    if run.resumed.get("method") == name:
        stored = {key: run.resumed.get(key, _CUSTOM) for key in choice.parameter_names(name, defaults)}
        return {key: value for key, value in stored.items() if value != _CUSTOM}
    values: dict[str, Any] = {}
    if defaults.by_seconds and run.seconds and _TIMED.isdisjoint(given):
        values.update(defaults.by_seconds(run.seconds))
    if defaults.by_cpu_seconds and run.seconds and run.platform == "cpu":
        on_cpu = defaults.by_cpu_seconds(run.seconds)
        values.update(on_cpu if on_cpu.keys().isdisjoint(given) else {})
    if run.platform != "cpu":
        values.update(defaults.on_gpu)
    if defaults.width:
        values["width"] = defaults.width(run.time_limit, run.platform)
    return values


def _by_name(problem: Problem, asked: Any, population: int | None, given: Mapping[str, Any], run: Conditions) -> Setup:
    problem = problem.with_settings(given)
    name, defaults = choice.choose(problem, asked, given, run)
    method = registry.unbound(name, defaults)
    usual = {**defaults.parameters, **defaults.by_size, **_run_defaults(name, defaults, given, run)}
    values = hyperparameters.parse_all(method, usual | dict(given))
    size = parse_population(default_population(defaults, run.platform) if population is None else population)
    model = problem.encoding(defaults.encoding)
    method = hyperparameters.with_values(method, values).replace(model=model, population=size)
    if hyperparameters.owner_of(method, "search_type") and (search := problem.local_search(model)):
        method = method.replace(search_type=search)
    return Setup(problem, name, method.fitted(), values, defaults.limits)


def _is_same(model: Model, other: Model) -> bool:
    leaves, structure = jax.tree.flatten(model)
    others, other_structure = jax.tree.flatten(other)
    return model is other or ([structure] == [other_structure] and all(map(np.array_equal, leaves, others)))


def _problem_of(model: Model, problem: Problem) -> Problem:
    """Returns the problem, with the settings that the model was built with. It must be one of that problem's."""
    problem = problem.with_settings(problem.settings_of(model))
    encodings = {defaults.encoding for defaults in problem.method_defaults().values()}
    if not any(_is_same(model, problem.encoding(name)) for name in sorted(encodings)):
        raise InputError(f"this method was made for another instance than {problem.name}")
    return problem


def _by_object(problem: Problem, search: Any) -> Setup:
    """Sets up a method object. It may be ours, a user's `Method`, or any object with `ask` and `tell`."""
    AskTell.require_members(search)
    model = getattr(search, "model", None)
    if isinstance(model, Model):
        problem = _problem_of(model, problem)
    else:
        model = problem.model
    if isinstance(search, AskTell):  # what its object computes may have changed since it was made
        search = search.search
    if not isinstance(search, Method) or search.overrides_ask_and_tell() or search.overrides("advance"):
        search = AskTell.around(search, model, parse_population(search.population))
    if isinstance(search, AskTell):
        values = {
            key: value for key, value in search.plain_attributes().items() if key not in ("population", "evaluations")
        }
        return Setup(problem, type(search.search).__name__, search, values, _OWN_LIMITS)
    name = registry.name_of(problem, search)
    limits = problem.method_defaults()[name].limits if name else _OWN_LIMITS
    return Setup(problem, name or type(search).__name__, search, hyperparameters.values_of(search), limits)


def _set_up(problem: Problem, method: Any, population: int | None, given: Mapping[str, Any], run: Conditions) -> Setup:
    if isinstance(method, str) or method is FRONT:
        size = run.resumed.get("population") if population is None else population
        return _by_name(problem, method, size, given, run)
    asked = problem.with_settings(given)
    setup = _by_object(asked, method)
    for key in given:
        require(key in problem.settings, f"{key} cannot be given beside a method object, which has its own parameters")
        made_for = setup.problem.setting_values().get(key)
        require(asked.setting_values().get(key) == made_for, f"this method was made for a {key} of {made_for}")
    size = setup.method.population
    require(population in (None, size), f"this method has a population of {size}, not {population}")
    return setup


def configure(
    problem: Problem, method: Any, population: int | None, given: Mapping[str, Any], run: Conditions
) -> Setup:
    """Returns the method object to run, with what is recorded of it. `method` is a name or an object."""
    problem = problem.up_to_date()
    given = {name: value for name, value in given.items() if name != PACE}
    if registry.is_built_in(problem):
        return _set_up(problem, method, population, given, run)
    problem.require_complete()
    setup = _set_up(problem, method, population, given, run)
    model = setup.method.model
    code = fingerprint(traced(type(model).scaled_cost, model, model.blank_genome()))
    return dataclasses.replace(setup, method=setup.method.replace(cost_fingerprint=code))


@standard_numerics()
def make_method(
    problem: Source,
    method: Any = "auto",
    *,
    population: int | None = None,
    platform: str | None = None,
    **parameters: Any,
) -> Method:
    """Binds a search method to a problem, for `solve` or for a loop of your own.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        method: A name that `jaxrail list` shows, or your own object with `population`, `init`, `ask` and `tell`.
        population: The genomes or chains in a generation; by default the method's own number.
        platform: "cpu" or "gpu": whose defaults to take, and whose choice for `auto`. The method itself runs on
            either. By default it is that of JAX's own backend.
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
    if platform is not None and platform not in _PLATFORMS:
        raise unknown("platform", platform, _PLATFORMS)
    run = Conditions(platform or jax.default_backend())
    return configure(load(problem), method, population, parameters, run).method
