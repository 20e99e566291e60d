"""A method's name is looked up here, and `auto` becomes the method that the problem recommends."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

from jaxrail import baselines, registry
from jaxrail.core.errors import InputError, notify, require, unknown
from jaxrail.methods.parameters import declared
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.defaults import Defaults

FRONT = object()  # in place of a method's name: only `front` may ask for that search
PACE = "pace"  # among a result's parameters; it belongs to the run, and not to the method
_OUR_SEARCHES = "anneal", "wide", "reheat", "resample", "beam-anneal", "beam-wide"


class Conditions(NamedTuple):
    """This is what is known of a run before its method is made."""

    platform: str
    seconds: float | None = None  # if the clock alone limits it
    resumed: Mapping[str, Any] = {}  # the method and the parameters of its checkpoint
    time_limit: float | None = None  # whatever other limits it has


def candidates(problem: Problem, name: Any) -> dict[str, Defaults]:
    """Returns the methods that a name may stand for."""
    if name is FRONT:
        kinds = " and ".join(kind for kind, known in registry.PROBLEMS.items() if known.front_defaults)
        if problem.front_defaults is None:
            raise InputError(f"{problem.name}: a {problem.kind} instance has one objective; `front` is for {kinds}")
        return {"front": problem.front_defaults}
    require(not baselines.is_baseline(name), f"{name} is a baseline, which only `solve`, `baseline` and `sweep` run")
    offered = problem.method_defaults()
    if name == "auto":
        return {each: offered[each] for each in _OUR_SEARCHES if each in offered}
    if name not in offered:
        raise unknown(f"{problem.kind} method", name, ["auto", *offered, *baselines.offered(problem.kind)])
    return {name: offered[name]}


def parameter_names(name: str, defaults: Defaults) -> list[str]:
    return list(declared(registry.unbound(name, defaults)))


def require_known(problem: Problem, name: Any, given: Iterable[str]) -> None:
    of_methods = (key for each in candidates(problem, name).items() for key in parameter_names(*each))
    known = [*dict.fromkeys(of_methods), *problem.settings]
    for key in given:
        if key not in [*known, PACE]:
            raise unknown(f"{'front' if name is FRONT else name} parameter", key, known)


def _with_parameters(offered: dict[str, Defaults], usual: str, given: set[str]) -> str:
    """Returns the method that has all these parameters, and otherwise differs least from the usual one."""
    names = {name: set(parameter_names(name, defaults)) for name, defaults in offered.items()}
    fitting = [name for name in offered if given <= names[name]]
    if not fitting:
        raise InputError(f"no one method has all of {', '.join(sorted(given))}; see `jaxrail list`")
    chosen = min(fitting, key=lambda name: len(names[name] ^ names[usual]))
    if chosen != usual:
        notify(f"auto is {usual} here, which has no {' or '.join(sorted(given - names[usual]))}; running {chosen}")
    return chosen


def choose(problem: Problem, name: Any, given: Collection[str], run: Conditions) -> tuple[str, Defaults]:
    """Returns the method to run, with its defaults. `auto` goes on with the method of a checkpoint."""
    require_known(problem, name, given)
    offered = candidates(problem, name)
    if name != "auto":
        chosen = next(iter(offered))
    elif run.resumed.get("method") in offered:
        chosen = run.resumed["method"]
        require_known(problem, chosen, given)
    else:
        usual = problem.default_method(run.time_limit, run.platform)
        chosen = _with_parameters(offered, usual, set(given).difference(problem.settings))
    return chosen, offered[chosen]
