"""pymoo's genetic algorithm. It gets jaxrail's decoders on all cores, so only the searches differ."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

import jaxrail
from jaxrail.xla.indexing import take

POPULATION = 200


@jaxrail.kernel
def _walk_by_keys(model: Any, keys: jax.Array) -> jax.Array:
    """Random keys for the yard: of the events that are allowed, the one with the lowest key comes next."""

    def step(ant: Any, _: None) -> tuple[Any, jax.Array]:
        offers = model.offers(ant)
        node = offers.winner(take(keys, offers.nodes))
        return model.visit(ant, node), node

    return jax.lax.scan(step, model.first_ant(), length=len(keys))[1]


_walks = jax.jit(jax.vmap(_walk_by_keys, (None, 0)))


def _genomes(problem: Any) -> Callable[[np.ndarray], Any]:
    model = problem.model
    if problem.kind == "yard":
        return lambda keys: _walks(model, keys.astype(np.float32))
    if problem.kind == "dispatch":
        shape = model.blank_genome().shape
        reach = 2 * int(model.typical_run) * 4
        return lambda keys: np.rint((2 * keys - 1) * reach).astype(np.int32).reshape(-1, *shape)
    return lambda orders: orders.astype(np.int32)


def _first_population(problem: jaxrail.Problem, start: np.ndarray, seed: int) -> np.ndarray:
    """The start, and copies of it with a few changes each."""
    rng = np.random.default_rng(seed)
    keys = {
        "multitrack": start,
        "dispatch": np.full(start.size, 0.5),
        "yard": (np.argsort(start) + 1) / (start.size + 1),
    }
    population = np.tile(keys[problem.kind], (POPULATION, 1))
    for member in population[1:]:
        places = rng.choice(len(member), 3, replace=False)
        member[places] = member[np.roll(places, 1)] if problem.kind == "multitrack" else rng.random(3)
    return population


def solve(problem: jaxrail.Problem, seconds: float, start: np.ndarray, seed: int) -> list[dict[str, Any]]:
    genomes = _genomes(problem)
    length = problem.model.blank_genome().size

    class Railway(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
            full = np.resize(x, (POPULATION, length))  # one shape, compiled once
            out["F"] = np.asarray(jaxrail.evaluate(problem, genomes(full)), float)[: len(x)]

    orders = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
    is_order = problem.kind == "multitrack"
    algorithm = GA(
        POPULATION,
        _first_population(problem, start, seed),
        **(orders if is_order else {}),
        eliminate_duplicates=is_order,
    )
    railway = Railway(n_var=length, n_obj=1, xl=0, xu=length - 1 if is_order else 1)
    minimize(railway, algorithm, ("n_gen", 1), seed=seed)  # compiles
    best = minimize(railway, algorithm, TimeBasedTermination(seconds), seed=seed).opt[0].X
    return problem.decode(genomes(best[None])[0])
