"""Turns the arguments of a sweep into the list of its runs, and finds any fault in them before the first one."""

import dataclasses
import hashlib
import inspect
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import optax

from jaxrail import baselines
from jaxrail.api import choice
from jaxrail.api.choice import PACE, Conditions
from jaxrail.api.configure import Setup, configure, parse_population, parse_seed
from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.errors import require, unknown
from jaxrail.engine.limits import Limits
from jaxrail.methods.ask_tell import AskTell
from jaxrail.problems.common.base import Problem

Axes = dict[str, list[Any]]  # the values of each parameter


class Entry(NamedTuple):
    """One of the methods that a sweep compares."""

    label: str | None
    method: Any  # a name, an object or a factory
    axes: Axes  # of its own

    @property
    def is_factory(self) -> bool:
        return isinstance(self.method, type) or (callable(self.method) and not hasattr(self.method, "init"))


@dataclasses.dataclass(frozen=True)
class Plan:
    """One run."""

    problem: Problem
    label: str
    method: Any  # as `solve` takes it
    arguments: dict[str, Any]  # for `solve`, besides the seed and the limits
    columns: dict[str, Any]  # of its row: the population, and the parameters that the sweep was given
    limits: Limits
    setup: Setup | None  # None for a baseline
    digest: str  # of all but the seed
    seed: int = 0

    @property
    def key(self) -> str:
        """What a resumed sweep knows the run by."""
        return f"{self.digest}-{self.seed}"


def levels(name: str, value: Any) -> list[Any]:
    value = plain(value)
    single = isinstance(value, str | Mapping | optax.GradientTransformation) or not isinstance(value, Iterable)
    found = [value] if single else list(value)
    require(found, f"{name} has no values to sweep")
    return found


def seeds_of(seeds: Any) -> list[int]:
    if isinstance(seeds := plain(seeds), int | float):
        seeds = range(parse_number("seeds", seeds, int, 0, 2**31))
    return [parse_seed(seed) for seed in levels("seeds", seeds)]


def axes_of(parameters: Mapping[str, Any]) -> Axes:
    return {name: levels(name, value) for name, value in parameters.items() if name != PACE}


def _has_parameters(method: Any) -> bool:
    return type(method) in (tuple, list) and len(method) == 2 and isinstance(method[1], Mapping)


def entries_of(methods: Any) -> list[Entry]:
    def entry(label: str | None, method: Any) -> Entry:
        return Entry(label, method[0], axes_of(method[1])) if _has_parameters(method) else Entry(label, method, {})

    if isinstance(methods, Mapping):
        entries = [entry(str(label), method) for label, method in methods.items()]
    else:
        is_list = type(methods) in (tuple, list) and not _has_parameters(methods)
        entries = [entry(None, method) for method in (methods if is_list else [methods])]
    require(entries, "there are no methods to sweep")
    return entries


def _takes(entry: Entry, problem: Problem, name: str, run: Conditions) -> bool:
    """Says whether a method has a parameter. `auto` has those of the method that it stands for."""
    if name in problem.settings:
        return True
    if baselines.is_baseline(entry.method):
        return name == "population" and baselines.BASELINES[entry.method].has_generations
    if isinstance(entry.method, str):
        return name in ("population", *choice.parameter_names(*choice.choose(problem, entry.method, (), run)))
    if entry.is_factory:
        own = inspect.signature(entry.method).parameters
        return name in own or any(each.kind is each.VAR_KEYWORD for each in own.values())
    return False


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _of_baseline(entry: Entry, problem: Problem, given: dict[str, Any], limits: Limits) -> Plan:
    name = entry.method
    if not baselines.require_usable(problem.kind, name).has_generations:
        require(limits.time_limit is not None, f"{name} has no generations, so a sweep with it needs a time limit")
        limits = Limits(limits.time_limit)
    for key in given.keys() - {"population", "algorithm", *problem.settings}:
        raise unknown(f"{name} parameter", key, ["population", *problem.settings])
    population = given.get("population") and parse_population(given["population"])
    label = entry.label or name
    digest = _digest(problem.name, problem.content(), label, name, sorted(given.items()), limits)
    return Plan(problem, label, name, given, given | {"population": population}, limits, None, digest)


def _built(entry: Entry, problem: Problem, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Calls a factory. Returns its method, and the arguments that are left for `solve`."""
    settings = {name: value for name, value in given.items() if name in problem.settings}
    own = {name: value for name, value in given.items() if name not in settings and value is not None}
    try:
        inspect.signature(entry.method).bind(problem, **own)
    except TypeError as error:
        require(False, f"a factory is called with the problem and its hyperparameters, but {entry.method!r}: {error}")
    return entry.method(problem.with_settings(settings), **own), settings


def _plan(entry: Entry, problem: Problem, given: dict[str, Any], limits: Limits, run: Conditions) -> Plan:
    if baselines.is_baseline(entry.method):
        return _of_baseline(entry, problem, given, limits)
    method, arguments = _built(entry, problem, given) if entry.is_factory else (entry.method, given)
    parameters = {name: value for name, value in arguments.items() if name != "population"}
    setup = configure(problem, method, arguments.get("population"), parameters, run)
    parsed = setup.values | setup.parameters
    columns = {name: parsed[name] if name in arguments else value for name, value in given.items()}
    columns["population"] = setup.method.population
    label = entry.label or (method if isinstance(method, str) else getattr(entry.method, "__name__", setup.name))
    code = setup.method.wrapped.digest if isinstance(setup.method, AskTell) else setup.method.cost_fingerprint
    scalars = {name: value for name, value in columns.items() if isinstance(value, int | float | str)}
    digest = _digest(problem.name, label, setup.digest(0), code, sorted(scalars.items()), limits)
    return Plan(problem, label, method, arguments, columns, limits, setup, digest)


def _cases(entries: list[Entry], problem: Problem, axes: Axes, run: Conditions) -> Iterator[tuple[Entry, Axes]]:
    """Yields each method with its axes. One of several gets only those of the sweep's that it has."""
    if len(entries) == 1:
        yield entries[0], axes | entries[0].axes
        return
    taken = [{name: axes[name] for name in axes if _takes(entry, problem, name, run)} for entry in entries]
    for name in axes.keys() - {"population"}:
        require(any(name in own for own in taken), f"none of the methods has a parameter {name!r}")
    for entry, own in zip(entries, taken):
        yield entry, own | entry.axes


def plans_of(
    problems: list[Problem], entries: list[Entry], axes: Axes, seeds: list[int], limits: Limits, platform: str
) -> list[Plan]:
    seconds = limits.time_limit if len(limits.given()) == 1 else None
    run = Conditions(platform, seconds, time_limit=limits.time_limit)
    plans = []
    for problem in problems:
        for entry, own in _cases(entries, problem, axes, run):
            for values in itertools.product(*own.values()):
                plan = _plan(entry, problem, dict(zip(own, values)), limits, run)
                plans += [dataclasses.replace(plan, seed=seed) for seed in seeds]
    return plans
