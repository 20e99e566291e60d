"""Finds the built-in problems and methods by name. Each problem says which methods suit it."""

from collections.abc import Callable

from jaxrail.methods import parameters, recipes
from jaxrail.methods.ant_colony import AntColony
from jaxrail.methods.base import Method
from jaxrail.methods.beam.decisions import DecisionBeam
from jaxrail.methods.beam.method import Beam
from jaxrail.methods.chains.front import WeightedChains
from jaxrail.methods.chains.large_neighbourhood import LargeNeighbourhood
from jaxrail.methods.chains.local_restarts import LocalRestarts
from jaxrail.methods.cross_entropy import CrossEntropy
from jaxrail.methods.eda import EDA
from jaxrail.methods.enumeration import Enumeration
from jaxrail.methods.genetic import Genetic
from jaxrail.methods.gradient import Gradient
from jaxrail.methods.random_search import RandomSearch
from jaxrail.methods.switched_cross_entropy import SwitchedCrossEntropy
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults
from jaxrail.problems.dispatch.problem import Dispatch
from jaxrail.problems.grain.problem import Grain
from jaxrail.problems.lines.problem import Lines
from jaxrail.problems.multitrack.problem import Multitrack
from jaxrail.problems.network.problem import Network
from jaxrail.problems.periodic.problem import Periodic
from jaxrail.problems.railway.problem import Railway
from jaxrail.problems.yard.problem import Yard

PROBLEMS: dict[str, type[Problem]] = {
    p.kind: p for p in (Multitrack, Grain, Lines, Yard, Dispatch, Network, Railway, Periodic)
}
METHODS: dict[str, Callable[..., Method]] = {
    "anneal": recipes.anneal,
    "wide": recipes.wide,
    "reheat": recipes.reheat,
    "beam": Beam,
    "beam-anneal": recipes.beam_anneal,
    "beam-wide": recipes.beam_wide,
    "decision beam": DecisionBeam,
    "decision beam-anneal": recipes.decision_beam_anneal,
    "decision beam-wide": recipes.decision_beam_wide,
    "lns": LargeNeighbourhood,
    "lns reheat": LocalRestarts,
    "lns resample": recipes.resample,
    "front": WeightedChains,
    "eda": EDA,
    "ce": CrossEntropy,
    "switched ce": SwitchedCrossEntropy,
    "gradient": Gradient,
    "aco": AntColony,
    "ga": Genetic,
    "enumerate": Enumeration,
    "random": RandomSearch,
}


def unbound(name: str, defaults: Defaults) -> Method:
    """Returns the method that a problem offers under this name, as yet without a model or a population."""
    return METHODS[defaults.algorithm or name](**recipes.UNBOUND)


def methods_of(problem: Problem) -> dict[str, Method]:
    return {name: unbound(name, defaults) for name, defaults in problem.method_defaults().items()}


def name_of(problem: Problem, method: Method) -> str | None:
    """Returns the name under which the problem offers a method of these very parts, if it does."""

    def types(method: Method) -> list[type]:
        return list(map(type, parameters.with_parts(method)))

    return next((name for name, offered in methods_of(problem).items() if types(offered) == types(method)), None)


def is_built_in(thing: Problem | Method) -> bool:
    return (
        thing.is_built_in()
        if isinstance(thing, Method)
        else type(thing).__module__.startswith("jaxrail.") and thing.kind in PROBLEMS
    )
