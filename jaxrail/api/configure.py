"""From what a user calls a method, and their settings, to a method object."""

import dataclasses
import hashlib
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrail import deprecations, registry
from jaxrail.api.instances import Source, load
from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import InputError, require, unknown
from jaxrail.core.settings import standard_numerics
from jaxrail.encodings.model import Model
from jaxrail.methods import parameters as hyperparameters
from jaxrail.methods.ask_tell import AskTell
from jaxrail.methods.base import Method
from jaxrail.methods.chains.base import CoolingMethod
from jaxrail.parallel import hosts
from jaxrail.parallel.devices import usable_cores
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults
from jaxrail.problems.custom_function import fingerprint, traced

MOST_MEMBERS = 2**26
FRONT = object()  # in place of a method's name: only `front` may ask for that search
PACE = "pace"  # among a result's parameters; it belongs to the run, and not to the method
_OWN_LIMITS = {"generations": 1000}  # for a method that the registry does not know
_PLATFORMS = "cpu", "gpu"
_FOR_AUTO = "anneal", "wide", "reheat", "portfolio", "beam-anneal", "beam-wide"
_BUILDS_ON = ("portfolio", "reheat"), ("reheat", "wide"), ("wide", "anneal")  # what each adds chooses it
_CHOOSE_BEAM = {"width", "passes", "beam_share", "rate", "noise"}
_CHOOSE_ANNEAL = {"steps", "lag", "coolings", "horizon"}  # given to `auto`
_TIMED = {"initial_temperature", "final_temperature", "coolings", "lag"}  # their defaults may follow the time limit
_CUSTOM = "custom"  # recorded for a value that is neither a number nor text


class Conditions(NamedTuple):
    """What is known of a run before its method is made."""

    platform: str
    seconds: float | None = None  # if the clock alone limits it
    resumed: Mapping[str, Any] = {}  # the method and the parameters of its checkpoint
    time_limit: float | None = None  # whatever other limits it has


@dataclasses.dataclass(frozen=True)
class Setup:
    problem: Problem  # with the run's own settings applied
    name: str  # as the user gave it
    chosen: str  # the same, unless that was `auto`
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
        key = deprecations.recorded_name if isinstance(self.method, CoolingMethod) else str
        values = {key(name): x if isinstance(x, int | float | str) else _CUSTOM for name, x in self.values.items()}
        return {"population": self.method.population} | values | ({"like_for_like": True} if self.like_for_like else {})

    def identity(self, seed: int, format_1: bool = False) -> dict[str, Any]:
        """All that must be the same for a run to go on, or for hosts to share it. Limits may change."""
        digest = hashlib.sha256(self.problem.content_in_format_1() if format_1 else self.problem.content()).hexdigest()
        # What-ifs are part of the instance's digest, however they were typed.
        parameters = self._of_the_search if self.problem.settings_are_what_ifs else self.parameters
        past = {"past": past_digest} if (past_digest := self.problem.past()) else {}
        return {"method": self.chosen, "seed": seed, **parameters, "instance": digest, **past}

    def digest(self, seed: int) -> str:
        return hashlib.sha256(repr(sorted(self.identity(seed).items())).encode()).hexdigest()[:16]


def parse_seed(seed: Any) -> int:
    return parse_number("seed", seed, int, 0, 2**32 - 1)


def _parse_population(population: Any) -> int:
    return parse_number("population", population, int, 1, MOST_MEMBERS)


def default_population(defaults: Defaults, platform: str) -> int:
    """It counts cores and not devices, so that a command gives the same result however it is sharded."""
    population = defaults.population if platform == "cpu" else defaults.gpu_population or defaults.population
    return population or max(int(hosts.largest(usable_cores())[0]), 2)


def _candidates(problem: Problem, name: Any) -> dict[str, Defaults]:
    """The methods that a name may stand for."""
    if name is FRONT:
        kinds = " and ".join(kind for kind, known in registry.PROBLEMS.items() if known.front_defaults)
        if problem.front_defaults is None:
            raise InputError(f"{problem.name}: a {problem.kind} instance has one objective; `front` is for {kinds}")
        return {"front": problem.front_defaults}
    offered = problem.method_defaults()
    if name != "auto" and name not in offered:
        raise unknown(f"{problem.kind} method", name, ["auto", *offered])
    return {each: offered[each] for each in (_FOR_AUTO if name == "auto" else (name,)) if each in offered}


def _parameter_names(name: str, defaults: Defaults) -> list[str]:
    return list(hyperparameters.declared(registry.METHODS[defaults.algorithm or name]))


def require_known(problem: Problem, name: Any, given: Iterable[str]) -> None:
    candidates = _candidates(problem, name)
    known = [*dict.fromkeys(key for each in candidates.items() for key in _parameter_names(*each)), *problem.settings]
    for key in given:
        if deprecations.PARAMETERS.get(key, key) not in [*known, PACE]:
            raise unknown(f"{'front' if name is FRONT else name} parameter", key, known)


def _usual_choice(problem: Problem, candidates: dict[str, Defaults], run: Conditions) -> str:
    chosen = problem.auto_method(run.platform)
    if chosen == "wide" and run.platform == "cpu" and run.seconds:
        return next((name for name, own in candidates.items() if run.seconds >= (own.auto_seconds or math.inf)), chosen)
    return chosen


def _choose(problem: Problem, candidates: dict[str, Defaults], given: Collection[str], run: Conditions) -> str:
    """`auto` goes on with the method of a checkpoint. Else a parameter may choose, and else the problem does."""
    if len(candidates) == 1:
        return next(iter(candidates))
    if run.resumed.get("method") in candidates:
        return run.resumed["method"]
    names = {name: set(_parameter_names(name, defaults)) for name, defaults in candidates.items()}
    named = (name for name, simpler in _BUILDS_ON if name in names and (names[name] - names[simpler]) & set(given))
    if (chosen := next(named, None)) is None:
        chosen = "anneal" if _CHOOSE_ANNEAL.intersection(given) else _usual_choice(problem, candidates, run)
    after_beam = f"beam-{chosen}"
    return after_beam if after_beam in candidates and _CHOOSE_BEAM.intersection(given) else chosen


def _run_defaults(chosen: str, defaults: Defaults, given: Collection[str], run: Conditions) -> Mapping[str, Any]:
    """A resumed run keeps its checkpoint's parameters, as its limits or the release's defaults may have changed."""
    if run.resumed.get("method") == chosen:
        stored = {deprecations.PARAMETERS.get(key, key): value for key, value in run.resumed.items()}
        return {
            name: stored[name] for name in _parameter_names(chosen, defaults) if stored.get(name, _CUSTOM) != _CUSTOM
        }
    applies = run.seconds and _TIMED.isdisjoint(given)
    timed = defaults.by_seconds(run.seconds or 0) if defaults.by_seconds and applies else {}
    if defaults.by_cpu_seconds and run.seconds and run.platform == "cpu":
        on_cpu = defaults.by_cpu_seconds(run.seconds)
        timed = {**timed, **on_cpu} if on_cpu.keys().isdisjoint(given) else timed
    if run.platform != "cpu":
        timed = {**timed, **defaults.on_gpu}
    return {**timed, "width": defaults.width(run.time_limit, run.platform)} if defaults.width else timed


def _by_name(problem: Problem, name: Any, population: int | None, given: Mapping[str, Any], run: Conditions) -> Setup:
    require_known(problem, name, given)
    problem, given = problem.with_settings(given), deprecations.current_parameters(given)
    candidates = _candidates(problem, name)
    chosen = _choose(problem, candidates, given, run)
    if name == "auto":
        require_known(problem, chosen, given)
    defaults = candidates[chosen]
    kind, model = registry.METHODS[defaults.algorithm or chosen], problem.encoding(defaults.encoding)
    usual = {**defaults.parameters, **defaults.by_size, **_run_defaults(chosen, defaults, given, run)}
    values = hyperparameters.parse_all(kind, usual | given)
    size = _parse_population(default_population(defaults, run.platform) if population is None else population)
    search = issubclass(kind, CoolingMethod) and (problem.local_search(model) or deprecations.own_annealing(model))
    method = hyperparameters.bind(kind, model, size, values, **{"search_type": search} if search else {})
    return Setup(problem, name if name == "auto" else chosen, chosen, method, values, defaults.limits)


def _is_same(model: Model, other: Model) -> bool:
    (leaves, structure), (others, other_structure) = jax.tree.flatten(model), jax.tree.flatten(other)
    return model is other or ([structure] == [other_structure] and all(map(np.array_equal, leaves, others)))


def _problem_of(model: Model, problem: Problem) -> Problem:
    """The problem, with the settings that the model was built with. It must be one of that problem's."""
    problem = problem.with_settings(problem.settings_of(model))
    encodings = {defaults.encoding for defaults in problem.method_defaults().values()}
    if not any(_is_same(model, problem.encoding(name)) for name in sorted(encodings)):
        raise InputError(f"this method was made for another instance than {problem.name}")
    return problem


def _by_object(problem: Problem, search: Any) -> Setup:
    AskTell.require_members(search)
    model = getattr(search, "model", None)
    problem, model = (_problem_of(model, problem), model) if isinstance(model, Model) else (problem, problem.model)
    is_method = isinstance(search, Method) and not search.overrides_ask_and_tell()
    method = search if is_method else AskTell.around(search, model, _parse_population(search.population))
    if isinstance(method, AskTell):
        name = type(method.search).__name__
        values = {key: value for key, value in method.plain_attributes().items() if key != "population"}
        return Setup(problem, name, name, method, values, _OWN_LIMITS)
    known = next((name for name, kind in registry.methods_of(problem).items() if kind is type(method)), None)
    name, limits = (known, problem.method_defaults()[known].limits) if known else (type(method).__name__, _OWN_LIMITS)
    return Setup(problem, name, name, method, hyperparameters.values_of(method), limits)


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
    """`method` is a name or an object."""
    problem, given = problem.up_to_date(), {name: value for name, value in given.items() if name != PACE}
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
