"""Which methods suit which problem, and with what defaults. A new problem is one entry here."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from jaxrail.core.errors import unknown
from jaxrail.encodings.model import Model
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.encodings.wide import WideMoves
from jaxrail.methods.anneal import Anneal
from jaxrail.methods.ant_colony import AntColony
from jaxrail.methods.base import Method
from jaxrail.methods.cross_entropy import CrossEntropy
from jaxrail.methods.eda import EDA
from jaxrail.methods.enumeration import Enumeration
from jaxrail.methods.genetic import Genetic
from jaxrail.methods.gradient import Gradient
from jaxrail.methods.large_neighbourhood import LargeNeighbourhood
from jaxrail.methods.parameters import as_fields, declared, settle
from jaxrail.methods.random_search import RandomSearch
from jaxrail.methods.switched_cross_entropy import SwitchedCrossEntropy
from jaxrail.methods.wide import Wide
from jaxrail.parallel import hosts
from jaxrail.parallel.devices import usable_cores
from jaxrail.problems.base import Problem
from jaxrail.problems.dispatch.problem import Dispatch
from jaxrail.problems.dispatch.wide import SweepMoves
from jaxrail.problems.grain.problem import Grain
from jaxrail.problems.lines.problem import Lines
from jaxrail.problems.lines.wide import PlanMoves
from jaxrail.problems.multitrack.problem import Multitrack
from jaxrail.problems.multitrack.wide import BlockMoves
from jaxrail.problems.network.problem import Network
from jaxrail.problems.yard.problem import Yard
from jaxrail.problems.yard.pulled_moves import PulledMoves, PulledTiming
from jaxrail.problems.yard.wide import TimingMoves

_ANNEALS = {"hot", "cold", "steps", "lag", "coolings", "horizon"}  # what release 0.1 let `auto` be given
# What a time limit may set: the name in a checkpoint, and today's.
_TIMED = {"hot": "initial_temperature", "cold": "final_temperature", "coolings": "coolings", "lag": "lag"}

_OWN_MOVES: dict[type, type[WideMoves]] = {PulledTiming: PulledMoves}


class Outlook(NamedTuple):
    """What is known of a run before its method is made."""

    seconds: float | None  # if the clock alone limits it
    resumed: Mapping[str, Any]  # the method and the parameters of its checkpoint; empty for a new run


@dataclasses.dataclass(frozen=True)
class Recipe:
    method: type[Method]
    population: int | None  # None: annealed chains, as many as suit the device
    limits: Mapping[str, float]  # when a run is given none
    defaults: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    encoding: str = "default"
    moves: Callable[[Any], type[WideMoves]] | None = None  # for `wide`, by the model
    sized: Callable[[Any], Mapping[str, Any]] | None = None  # defaults that depend on the model
    timed: Callable[[Any, float], Mapping[str, Any]] | None = None  # and on the seconds, if they alone limit the run
    gpu_chains: int = 512
    preferred: Callable[[Any], bool] | None = None  # whether `auto` takes it for a problem; by default on a GPU alone

    def population_on(self, platform: str) -> int:
        # Cores, not devices: the same command gives the same result however it is sharded.
        if self.population or platform != "cpu":
            return self.population or self.gpu_chains
        return max(int(hosts.largest(usable_cores())[0]), 2)

    def model_and_defaults(self, problem: Problem) -> tuple[Model, dict[str, Any]]:
        model = problem.encoding(self.encoding)
        return model, {**self.defaults, **(self.sized(model) if self.sized else {})}

    def bind(
        self, problem: Problem, population: int, given: Mapping[str, Any], run: Outlook | None = None
    ) -> tuple[Method, dict[str, Any]]:
        """The method for this problem, and the value of each of its parameters."""
        model, defaults = self.model_and_defaults(problem)
        if self.timed and run and run.resumed:  # its limits may have changed
            defaults |= {name: run.resumed[key] for key, name in _TIMED.items() if key in run.resumed}
        elif self.timed and run and run.seconds and {*_TIMED, *_TIMED.values()}.isdisjoint(given):
            defaults |= self.timed(model, run.seconds)
        values = settle(self.method, defaults, given)
        parts = {"moves": self.moves(model)} if self.moves else {}
        return self.method.bound_to(model, population, **parts, **as_fields(self.method, values)), values


def _cooling(initial: float, final: float) -> dict[str, Any]:
    return {"initial_temperature": initial, "final_temperature": final}


def _multitrack_cooling(model: Any) -> dict[str, Any]:
    if not model.single_track:
        return {"steps": min(max(12_000 // model.times.size, 1), model.length), **_cooling(0.3, 0.06)}
    # Longer orders get fewer sweeps in the same time, so they cannot afford to be as hot.
    factor = min(10 / model.length**0.5, 2.5)
    steps = min(max(400_000 // model.times.size, 1), model.length**2)
    return {"steps": steps, **_cooling(round(0.09 * factor, 4), round(0.022 * factor, 4))}


def _dispatch_cooling(model: Any) -> dict[str, Any]:
    # A sweep cools each hour in turn, as its costs fade in.
    return {**_cooling(0.3, 0.3), "lag": 10.0} if model.sweeps else {**_cooling(1.0, 0.1), "lag": 30.0}


def _coolings(seconds: float, each: float) -> int:
    """Beyond `each` seconds a longer cooling gains less than the best of several does."""
    return min(max(int(seconds / each), 1), 1000)


def _dispatch_repeats(model: Any, seconds: float) -> dict[str, Any]:
    # Each chain fades the costs in its own way, so here they go on apart, and the best sweep of any wins.
    repeats = {**_cooling(0.2, 0.2), "lag": 1e9, "coolings": _coolings(seconds, int(model.line.steps) / 100)}
    return repeats if model.sweeps else {}


def _yard_repeats(model: Any, seconds: float) -> dict[str, Any]:
    coolings = _coolings(seconds, max((int(model.sides[:, 1].sum()) / 125) ** 2, 1))
    if coolings == 1 or isinstance(model, PulledTiming):
        return {}
    # Hot enough for a group of cars to wait out a typical train's whole slack.
    return {**_cooling(round(max(float(model.typical_slack), 8), 1), 0.05), "coolings": coolings}


def _network_cooling(model: Any) -> dict[str, Any]:
    # A few dozen trains settle quickly, into one of several orders that are far apart.
    return {"coolings": min(max(11_000 // len(model.owner), 1), 8)}


def _multitrack_width(model: Any) -> dict[str, Any]:
    return _multitrack_cooling(model) | {"steps": 10, "tries": 4, "rounds": 4, "cull": 0.02}


def _dispatch_width(model: Any) -> dict[str, Any]:
    cooling = _cooling(0.6, 0.6) if model.sweeps else _cooling(1.0, 0.1)
    return cooling | {"steps": 1, "tries": 40, "rounds": 12, "cull": 0.3}


def _wide(
    moves: type[WideMoves], generations: int, encoding: str = "default", sized: Any = None, **defaults: Any
) -> Recipe:
    """The generations of a railway problem take up to about five million GPU launches at the size of its benchmark."""
    return Recipe(
        Wide,
        256,
        {"generations": generations},
        defaults,
        encoding,
        lambda model: _OWN_MOVES.get(type(model), moves),
        sized,
    )


_RANDOM = Recipe(RandomSearch, 1000, {"evaluations": 100_000})
_EDA = Recipe(EDA, 20, {"evaluations": 10_000})
_ON_SEQUENCES = {
    "ce": Recipe(CrossEntropy, 1000, {"patience": 30}),
    "gradient": Recipe(Gradient, 1000, {"generations": 2000, "patience": 100}),
    "enumerate": Recipe(Enumeration, 65_536, {}),
    "random": _RANDOM,
}
_ONE_COOLING = {"generations": 1000}

RECIPES: dict[type[Problem], dict[str, Recipe]] = {
    Multitrack: {
        "anneal": Recipe(Anneal, None, _ONE_COOLING, sized=_multitrack_cooling),
        "wide": _wide(BlockMoves, 420, sized=_multitrack_width),
        "eda": _EDA,
        **_ON_SEQUENCES,
    },
    Grain: {
        "anneal": Recipe(Anneal, None, _ONE_COOLING, {**_cooling(0.2, 0.02), "steps": 20}),
        "wide": _wide(WideMoves, 100, **_cooling(0.2, 0.02), steps=10, tries=16, rounds=10),
        **_ON_SEQUENCES,
    },
    Lines: {
        "anneal": Recipe(Anneal, None, _ONE_COOLING, {**_cooling(6.0, 0.1), "steps": 200, "lag": 60.0}),
        "wide": _wide(PlanMoves, 120, **_cooling(1.5, 0.1), steps=1, tries=3, rounds=10, cull=0.05),
        "ce": Recipe(SwitchedCrossEntropy, 1000, {"patience": 30, "generations": 2000, "time_limit": 600}),
        "random": _RANDOM,
    },
    Yard: {
        "anneal": Recipe(
            Anneal, None, _ONE_COOLING, {**_cooling(8.0, 0.1), "steps": 10_000}, "timing", timed=_yard_repeats
        ),
        "wide": _wide(TimingMoves, 280, "timing", **_cooling(6.0, 0.3), steps=100, tries=16, rounds=1),
        "aco": Recipe(AntColony, 50, {"patience": 100}),
        "random": Recipe(RandomSearch, 1000, {"evaluations": 20_000}),
    },
    Dispatch: {
        "anneal": Recipe(Anneal, None, _ONE_COOLING, {"steps": 100}, sized=_dispatch_cooling, timed=_dispatch_repeats),
        "wide": _wide(SweepMoves, 42, sized=_dispatch_width),
        "ga": Recipe(Genetic, 100, {"generations": 30_000}, encoding="matrix"),
        "random": _RANDOM,
    },
    Network: {
        "anneal": Recipe(Anneal, None, _ONE_COOLING, {**_cooling(1.2, 0.05), "steps": 100}, sized=_network_cooling),
        "wide": Recipe(
            LargeNeighbourhood,
            None,
            {"generations": 100},
            _cooling(0.25, 0.01),
            encoding="schedule",
            gpu_chains=256,
            preferred=Network.suits_wide,
        ),
        "eda": dataclasses.replace(_EDA, encoding="order"),
        "ce": Recipe(CrossEntropy, 1000, {"patience": 30}, encoding="order"),
        "random": Recipe(RandomSearch, 1000, {"evaluations": 20_000}),
    },
}

PROBLEMS = {problem.kind: problem for problem in RECIPES}


def recipes_for(problem: Problem) -> dict[str, Recipe]:
    """A user's own problem gets the methods that its model's base class allows."""
    for registered, recipes in RECIPES.items():
        if isinstance(problem, registered):
            return recipes
    recipes = {
        "anneal": Recipe(Anneal, None, _ONE_COOLING, {"steps": 10}),
        "wide": _wide(WideMoves, 1000, steps=20, tries=16, rounds=1),
    }
    if not isinstance(problem.model, SequenceModel):
        return recipes | {"random": _RANDOM}
    return recipes | ({"eda": _EDA} if problem.model.counts is None else {}) | _ON_SEQUENCES


def candidates(problem: Problem, name: str) -> list[str]:
    """The methods that a name may stand for."""
    recipes = recipes_for(problem)
    if name != "auto" and name not in recipes:
        raise unknown(f"{problem.kind} method", name, ["auto", *recipes])
    return ["anneal", "wide"] if name == "auto" else [name]


def resolve(problem: Problem, name: str, platform: str, given: Collection[str] = ()) -> str:
    """The method that a name stands for. `auto` takes the better one here, unless a given parameter chooses."""
    if len(named := candidates(problem, name)) == 1:
        return named[0]
    wide = recipes_for(problem)["wide"]
    if (declared(wide.method).keys() - declared(Anneal).keys()).intersection(given):
        return "wide"
    is_preferred = wide.preferred(problem) if wide.preferred else platform != "cpu"
    return "wide" if is_preferred and not _ANNEALS.intersection(given) else "anneal"
