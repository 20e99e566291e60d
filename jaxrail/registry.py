"""The built-in problems and methods, by name. Each problem says which methods suit it."""

from jaxrail.methods.ant_colony import AntColony
from jaxrail.methods.base import Method
from jaxrail.methods.beam.decisions import DecisionBeam
from jaxrail.methods.beam.method import Beam
from jaxrail.methods.beam.start import BeamAnneal, BeamWide, DecisionBeamAnneal, DecisionBeamWide
from jaxrail.methods.chains.anneal import Anneal
from jaxrail.methods.chains.front import WeightedChains
from jaxrail.methods.chains.large_neighbourhood import LargeNeighbourhood
from jaxrail.methods.chains.local_restarts import LocalRestarts
from jaxrail.methods.chains.portfolio import Portfolio
from jaxrail.methods.chains.reheat import Reheat
from jaxrail.methods.chains.wide import Wide
from jaxrail.methods.cross_entropy import CrossEntropy
from jaxrail.methods.eda import EDA
from jaxrail.methods.enumeration import Enumeration
from jaxrail.methods.genetic import Genetic
from jaxrail.methods.gradient import Gradient
from jaxrail.methods.random_search import RandomSearch
from jaxrail.methods.switched_cross_entropy import SwitchedCrossEntropy
from jaxrail.problems.common.base import Problem
from jaxrail.problems.dispatch.problem import Dispatch
from jaxrail.problems.grain.problem import Grain
from jaxrail.problems.lines.problem import Lines
from jaxrail.problems.multitrack.problem import Multitrack
from jaxrail.problems.network.problem import Network
from jaxrail.problems.railway.problem import Railway
from jaxrail.problems.yard.problem import Yard

PROBLEMS: dict[str, type[Problem]] = {p.kind: p for p in (Multitrack, Grain, Lines, Yard, Dispatch, Network, Railway)}
METHODS: dict[str, type[Method]] = {
    "anneal": Anneal,
    "wide": Wide,
    "reheat": Reheat,
    "beam": Beam,
    "beam-anneal": BeamAnneal,
    "beam-wide": BeamWide,
    "decision beam": DecisionBeam,
    "decision beam-anneal": DecisionBeamAnneal,
    "decision beam-wide": DecisionBeamWide,
    "lns": LargeNeighbourhood,
    "lns reheat": LocalRestarts,
    "portfolio": Portfolio,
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


def methods_of(problem: Problem) -> dict[str, type[Method]]:
    return {name: METHODS[defaults.algorithm or name] for name, defaults in problem.method_defaults().items()}


def is_built_in(thing: object) -> bool:
    return type(thing) in (*PROBLEMS.values(), *METHODS.values())
