"""Runs the steps of a `LocalSearch`, for every method that has chains. Each function takes a batch of chains."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
from jax import Array, lax

from jaxrail.core.random import CounterRng, for_members
from jaxrail.encodings.local_search import Candidate, Chain, Context, LocalSearch
from jaxrail.kernels import kernel
from jaxrail.xla.loops import apply_if, counted
from jaxrail.xla.platforms import by_platform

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
        # A state may have to put its genome together, which is worth doing only for a new best.
        return Running(state, apply_if(state.current.cost < chain.best.cost, lambda _: state.current, chain.best))

    if not search.is_kernel(context):
        return counted(context.steps, step, chain, block=search.steps_in_block)
    return lax.fori_loop(0, context.steps, step, chain)


def _run(search: LocalSearch, rng: CounterRng, start: Any, context: Context) -> Chain:
    return search.finish(*_advance(search, rng, _init(search, rng, start, context), context))


def _for_each(function: Callable[..., T], search: LocalSearch, rngs: CounterRng, chains: Any, context: Context) -> T:
    if not search.is_kernel(context):
        return function(search, rngs, chains, context)
    cooling, steps, *per_chain = context

    @kernel
    def one(rng: CounterRng, chain: Any, *own: Any) -> T:
        if not search.vectorised:
            return function(search, rng, chain, Context(cooling, steps, *own))
        # A batch of one chain, whose tries then fill the lanes.
        keys, chain, own = jax.tree.map(lambda field: field[None], (rng.keys, chain, own))
        found = function(search, rng.replace(keys=keys), chain, Context(cooling, steps, *own))
        return jax.tree.map(lambda field: field[0], found)

    return for_members(one, rngs, chains, *per_chain)


def _advance_side_by_side(search: LocalSearch, rngs: CounterRng, chains: Running, context: Context) -> Running:
    cooling, steps, *per_chain = context

    def one(rng: CounterRng, chain: Running, *own: Any) -> Running:
        def step(number: Array, chain: Running) -> Running:
            state = search.step_side_by_side(rng.fold_in(number), chain.state, Context(cooling, steps, *own))
            return Running(state, chain.best.or_cheaper(state.current))

        return lax.fori_loop(0, steps, step, chain)

    return for_members(one, rngs, chains, *per_chain)


def run(search: LocalSearch, rngs: CounterRng, starts: Any, context: Context) -> Chain:
    """Runs one chain: `init`, `context.steps` steps and `finish`.

    A method that selects in between calls the next three instead.
    """
    return _for_each(_run, search, rngs, search.prepare(rngs, starts), context)


def init(search: LocalSearch, rngs: CounterRng, starts: Candidate, context: Context) -> Running:
    return _for_each(_init, search, rngs, search.prepare(rngs, starts), context)


def advance(search: LocalSearch, rngs: CounterRng, chains: Running, context: Context) -> Running:
    in_turn = functools.partial(_for_each, _advance, search, rngs, chains, context)
    if search.tries == 1 or not search.spreads_tries:
        return in_turn()
    # A chain is slow on a GPU, which has room for thousands. So there each try of a step takes one such place.
    return by_platform(cpu=in_turn, default=functools.partial(_advance_side_by_side, search, rngs, chains, context))


def finish(search: LocalSearch, rngs: CounterRng, chains: Running, context: Context) -> Chain:
    return _for_each(lambda search, _, chain, __: search.finish(*chain), search, rngs, chains, context)
