"""The one loop that runs a `LocalSearch`. Each function takes a batch of chains."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.local_search import Candidate, Chain, Context, LocalSearch
from jaxrail.xla.calls import map_with_rngs
from jaxrail.xla.loops import apply_if, counted

T = TypeVar("T")


class Running(NamedTuple):
    state: Any  # the search's own
    best: Candidate


def _init(search: LocalSearch, rng: CounterRng, start: Any, context: Context) -> Running:
    state = search.init(rng, start, context)
    return Running(state, state.current)


def _advance(search: LocalSearch, rng: CounterRng, chain: Running, context: Context) -> Running:
    def step(number: Array, chain: Running) -> Running:
        state = search.step(rng.fold_in(number), chain.state, context)
        if search.vectorised:
            return Running(state, chain.best.or_cheaper(state.current))
        return Running(state, apply_if(state.current.cost < chain.best.cost, lambda _: state.current, chain.best))

    return counted(context.steps, step, chain, block=search.steps_in_block)


def _run(search: LocalSearch, rng: CounterRng, start: Any, context: Context) -> Chain:
    return search.finish(*_advance(search, rng, _init(search, rng, start, context), context))


def _for_each(function: Callable[..., T], search: LocalSearch, rngs: CounterRng, chains: Any, context: Context) -> T:
    if search.vectorised:
        return function(search, rngs, chains, context)
    cooling, steps, *per_chain = context
    is_fixed = isinstance(steps, int)  # as an argument it would be traced, and a GPU would wait for the host

    def one(shared: Any, rng: CounterRng, chain: Any, *own: Any) -> T:
        search, cooling, traced_steps = shared
        return function(search, rng, chain, Context(cooling, steps if is_fixed else traced_steps, *own))

    return map_with_rngs(one, (search, cooling, None if is_fixed else steps), rngs, chains, *per_chain)


def run(search: LocalSearch, rngs: CounterRng, starts: Any, context: Context) -> Chain:
    """`init`, `context.steps` steps and `finish`. A method that selects in between calls the next three instead."""
    return _for_each(_run, search, rngs, search.prepare(rngs, starts), context)


def init(search: LocalSearch, rngs: CounterRng, starts: Candidate, context: Context) -> Running:
    return _for_each(_init, search, rngs, search.prepare(rngs, starts), context)


def advance(search: LocalSearch, rngs: CounterRng, chains: Running, context: Context) -> Running:
    return _for_each(_advance, search, rngs, chains, context)


def finish(search: LocalSearch, rngs: CounterRng, chains: Running, context: Context) -> Chain:
    return _for_each(lambda search, _, chain, __: search.finish(*chain), search, rngs, chains, context)
