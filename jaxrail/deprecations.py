"""Names that earlier releases had. Each still works, with a `DeprecationWarning` that names its successor.

They are added to today's classes here, when the API is first imported, so that no other module needs to know them.
"""

import contextlib
import dataclasses
import functools
import os
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.errors import require
from jaxrail.core.random import CounterRng
from jaxrail.encodings import local_search
from jaxrail.encodings.model import Model
from jaxrail.methods.base import Method
from jaxrail.methods.beam.start import BeamAnneal, BeamWide, ChainsAfterBeam, DecisionBeamAnneal, DecisionBeamWide
from jaxrail.methods.chains.anneal import Anneal
from jaxrail.methods.chains.base import Chains
from jaxrail.methods.chains.large_neighbourhood import LargeNeighbourhood
from jaxrail.methods.chains.neighbours import NeighbourSearch
from jaxrail.methods.chains.wide import Wide
from jaxrail.problems.common.base import Problem
from jaxrail.xla.indexing import choose

# Each table has the released name, and today's.
PARAMETERS = {"hot": "initial_temperature", "cold": "final_temperature"}
COMPARISON = {"burdens": "details"}
_MODEL = {"price": "scaled_cost", "prices": "scaled_costs", "price_dtype": "cost_dtype", "to_price": "to_scaled"}
_MODEL |= {"heat": "temperature_unit", "evaluations_per_step": "tries"}
_RNG = {"lanes": "keys", "salt": "seed", "fork": "fold_in", "of": "from_key"}
_CHAINS = {"prices": "scaled_costs", "heat": "temperature_unit", "told": "generation"}
_METHOD_HOOKS = {"begin": "_init", "draw": "_ask", "learn": "_tell"}


def _warn(old: str, new: str) -> None:
    """The warning points at the user's line, as Python hides any other."""
    ours = os.path.dirname(__file__) + os.sep, contextlib.__file__, dataclasses.__file__
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"`{old}` is deprecated; use `{new}`", DeprecationWarning, stacklevel=level)


def renamed(values: Mapping[str, Any], names: Mapping[str, str] = PARAMETERS) -> dict[str, Any]:
    """Keywords under today's names. A released one wins, as `dataclasses.replace` passes today's too."""
    for old in names.keys() & values.keys():
        _warn(old, names[old])
    return {k: v for k, v in values.items() if k not in names} | {names[k]: v for k, v in values.items() if k in names}


def current_parameters(given: Mapping[str, Any]) -> dict[str, Any]:
    for old, new in PARAMETERS.items():
        require(old not in given or new not in given, f"{old} is another name for {new}; give only one")
    return renamed(given)


def recorded_name(parameter: str) -> str:
    """Results and checkpoints keep the released keys, which programs read."""
    return next((old for old, new in PARAMETERS.items() if new == parameter), parameter)


@dataclasses.dataclass
class _Alias:
    """Reads today's member. A subclass's own member or field of the released name hides it."""

    old: str
    new: str

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None and self.old in owner.__annotations__:
            raise AttributeError(self.old)  # or `dataclass` would take this for the field's default
        _warn(self.old, self.new)
        target = owner if instance is None else instance
        for cls in reversed(owner.__mro__):
            if self.old in vars(cls) and vars(cls)[self.old] is vars(cls).get(self.new):
                return getattr(super(cls, target), self.new)  # that class's own override has called `super()`
        return getattr(target, self.new)


def add_aliases(cls: Any, names: Mapping[str, str]) -> None:
    """Released names can be read, and those of fields can be passed to the constructor."""
    cls.released_names = names
    for old, new in names.items():
        setattr(cls, old, _Alias(old, new))
    construct = cls.__init__
    with_names = functools.wraps(construct)
    cls.__init__ = with_names(lambda self, *args, **fields: construct(self, *args, **renamed(fields, names)))


def _adopt_model_members(cls: Any) -> None:
    """Only a model whose decoder is `price` was written for the old names. In any other, `heat` is the user's own."""
    super(Model, cls).__init_subclass__()
    defines_price = any(vars(base).get("price", cls) is vars(base).get("scaled_cost") for base in cls.__mro__)
    is_old = defines_price or ("price" in vars(cls) and cls.scaled_cost is Model.scaled_cost)
    for old, new in _MODEL.items():
        if old in vars(cls) and new not in vars(cls) and new != "tries" and (is_old or old == "price_dtype"):
            _warn(old, new)
            setattr(cls, new, vars(cls)[old])


def _adopt_method_hooks(cls: Any) -> None:
    super(Method, cls).__init_subclass__()
    adapters = {
        "begin": lambda self, key: self.begin(key, self.shards),
        "draw": lambda self, *arguments: self.draw(*arguments),
        "learn": lambda self, *arguments: self.learn(*arguments, self.shards),
    }
    for (old, new), public in zip(_METHOD_HOOKS.items(), ("init", "ask", "tell")):
        if hasattr(cls, old) and all(getattr(cls, name) is getattr(Method, name) for name in (new, public)):
            _warn(old, new)
            setattr(cls, new, adapters[old])


class _Chain(local_search.Chain):
    """As a model's `anneal` took and returned it."""

    def moved_to(self, candidate: local_search.Candidate) -> "_Chain":
        return _Chain(candidate, self.best.or_cheaper(candidate))

    def moved_if(self, accepted: Array, candidate: local_search.Candidate) -> "_Chain":
        return self.moved_to(choose(accepted, candidate, self.current))


def _best_of_neighbours(model: Model, rngs: CounterRng, chains: Any, temperature: Array) -> _Chain:
    _warn("Model.best_of_neighbours", "Model.neighbour")
    tries = len(rngs.keys) // len(chains.current.cost)
    context = local_search.Context(local_search.Cooling(temperature, jnp.float32(0)), 1, jnp.int32(0))
    state = NeighbourSearch(model=model, tries=tries).step(rngs.replace(keys=rngs.keys[::tries]), chains, context)
    return _Chain(*chains).moved_to(state.current)


def _anneal(model: Any, rngs: CounterRng, chains: Any, cooling: local_search.Cooling, steps: Array) -> _Chain:
    _warn("Model.anneal", "make_method(problem, 'anneal').advance")
    tried, temperature = rngs.split(model.tries), cooling.temperature
    step, start = model.best_of_neighbours, _Chain(*chains)
    return jax.lax.fori_loop(0, steps, lambda n, chains: step(tried.fold_in(n), chains, temperature), start)


class _OwnAnnealing(NeighbourSearch):
    def step(self, rng: CounterRng, state: Any, context: local_search.Context) -> Any:
        chains = self.model.anneal(rng, _Chain(state.current, state.current), context.cooling, jnp.int32(1))
        return state._replace(current=chains.current)


def own_annealing(model: Any) -> type[NeighbourSearch] | None:
    """The search for a model that replaces `anneal` or `best_of_neighbours`."""
    if (type(model).anneal, type(model).best_of_neighbours) == (_anneal, _best_of_neighbours):
        return None
    _warn("Model.anneal", "Model.neighbour")
    return _OwnAnnealing


def _trade_off(problem: Problem) -> Model:
    _warn("Problem.trade_off", "Problem.model")
    return problem.model


for _method in (Anneal, Wide, LargeNeighbourhood, BeamAnneal, BeamWide, DecisionBeamAnneal, DecisionBeamWide):
    add_aliases(_method, PARAMETERS)
add_aliases(Model, _MODEL)
add_aliases(CounterRng, _RNG)
add_aliases(Chains, _CHAINS)
add_aliases(ChainsAfterBeam, _CHAINS)
add_aliases(Method, {"has_own_verbs": "overrides_ask_and_tell"})
Model.__init_subclass__ = classmethod(_adopt_model_members)  # type: ignore[method-assign, assignment]
Method.__init_subclass__ = classmethod(_adopt_method_hooks)  # type: ignore[method-assign, assignment]
Model.anneal, Model.best_of_neighbours = _anneal, _best_of_neighbours  # type: ignore[attr-defined]
Problem.trade_off = _trade_off  # type: ignore[attr-defined]
