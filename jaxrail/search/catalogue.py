"""Which methods suit which problem, and with what defaults. A new problem is one entry here."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from jaxrail.core.errors import unknown
from jaxrail.methods.anneal import Anneal
from jaxrail.methods.ant_colony import AntColony
from jaxrail.methods.base import Method
from jaxrail.methods.cross_entropy import CrossEntropy
from jaxrail.methods.eda import EDA
from jaxrail.methods.enumeration import Enumeration
from jaxrail.methods.genetic import Genetic
from jaxrail.methods.gradient import Gradient
from jaxrail.methods.random_search import RandomSearch
from jaxrail.methods.switched_cross_entropy import SwitchedCrossEntropy
from jaxrail.problems.base import Problem
from jaxrail.problems.custom import CustomPermutation
from jaxrail.problems.dispatch import Dispatch
from jaxrail.problems.grain import Grain
from jaxrail.problems.lines import Lines
from jaxrail.problems.multitrack import Multitrack
from jaxrail.problems.network import Network
from jaxrail.problems.yard import Yard
from jaxrail.search.limits import Limits


@dataclasses.dataclass(frozen=True)
class Recipe:
    method: type[Method]
    population: int | None  # None: annealed chains, as many as suit the device
    limits: Limits  # when a run is given none
    defaults: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    encoding: str = "default"
    sized: Callable[[Any], Mapping[str, Any]] | None = None  # defaults that depend on the model


def _multitrack_cooling(model: Any) -> dict[str, Any]:
    if not model.single_track:
        return {"steps": min(max(12_000 // model.times.size, 1), model.length), "hot": 0.3, "cold": 0.06}
    # Longer orders get fewer sweeps in the same time, so they cannot afford to be as hot.
    warmth = min(10 / model.length**0.5, 2.5)
    steps = min(max(400_000 // model.times.size, 1), model.length**2)
    return {"steps": steps, "hot": round(0.09 * warmth, 4), "cold": round(0.022 * warmth, 4)}


def _dispatch_cooling(model: Any) -> dict[str, Any]:
    # A sweep cools each hour in turn, as its costs fade in.
    return {"hot": 0.3, "cold": 0.3, "lag": 10.0} if model.sweeps else {"hot": 1.0, "cold": 0.1, "lag": 30.0}


def _network_cooling(model: Any) -> dict[str, Any]:
    # A few dozen trains settle quickly, into one of several orders that are far apart.
    return {"coolings": min(max(11_000 // len(model.owner), 1), 8)}


_RANDOM = Recipe(RandomSearch, 1000, Limits(evaluations=100_000))
_EDA = Recipe(EDA, 20, Limits(evaluations=10_000))
_ON_SEQUENCES = {
    "ce": Recipe(CrossEntropy, 1000, Limits(patience=30)),
    "gradient": Recipe(Gradient, 1000, Limits(generations=2000, patience=100)),
    "enumerate": Recipe(Enumeration, 65_536, Limits()),
    "random": _RANDOM,
}
_COOLING = Limits(generations=1000)

RECIPES: dict[type[Problem], dict[str, Recipe]] = {
    Multitrack: {
        "auto": Recipe(Anneal, None, _COOLING, sized=_multitrack_cooling),
        "eda": _EDA,
        **_ON_SEQUENCES,
    },
    Grain: {"auto": Recipe(Anneal, None, _COOLING, {"hot": 0.2, "cold": 0.02, "steps": 20}), **_ON_SEQUENCES},
    Lines: {
        "auto": Recipe(Anneal, None, _COOLING, {"hot": 6.0, "cold": 0.1, "steps": 200, "lag": 60.0}),
        "ce": Recipe(SwitchedCrossEntropy, 1000, Limits(patience=30, generations=2000, time_limit=600)),
        "random": _RANDOM,
    },
    Yard: {
        "auto": Recipe(Anneal, None, _COOLING, {"hot": 8.0, "cold": 0.1, "steps": 10_000}, encoding="timing"),
        "aco": Recipe(AntColony, 50, Limits(patience=100)),
        "random": Recipe(RandomSearch, 1000, Limits(evaluations=20_000)),
    },
    Dispatch: {
        "auto": Recipe(Anneal, None, _COOLING, {"steps": 100}, sized=_dispatch_cooling),
        "ga": Recipe(Genetic, 100, Limits(generations=30_000), encoding="matrix"),
        "random": _RANDOM,
    },
    Network: {
        "auto": Recipe(Anneal, None, _COOLING, {"hot": 1.2, "cold": 0.05, "steps": 100}, sized=_network_cooling),
        "eda": dataclasses.replace(_EDA, encoding="order"),
        "ce": Recipe(CrossEntropy, 1000, Limits(patience=30), encoding="order"),
        "random": Recipe(RandomSearch, 1000, Limits(evaluations=20_000)),
    },
    CustomPermutation: {"auto": Recipe(Anneal, None, _COOLING, {"steps": 10}), "eda": _EDA, **_ON_SEQUENCES},
}

PROBLEMS = {problem.kind: problem for problem in RECIPES if problem is not CustomPermutation}


def recipe_for(problem: Problem, method: str) -> Recipe:
    recipes = RECIPES[type(problem)]
    if method not in recipes:
        raise unknown(f"{problem.kind} method", method, recipes)
    return recipes[method]
