"""pymoo's NSGA-II. It gets jaxrail's first genomes, moves and decoder on all cores, so only the searches differ."""

from typing import Any

import jax
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

import jaxrail
from jaxrail.core.random import for_members
from jaxrail.problems.lines.search import propose

POPULATION = 100


@jax.jit
def _moved(model: Any, seed: int, genomes: jax.Array) -> jax.Array:
    rngs = jaxrail.CounterRng.from_key(jax.random.key(seed), np.arange(len(genomes)))
    return for_members(lambda rng, genome: propose(model, rng, genome, rng.uniform(99)), rngs, genomes)


_values = jax.jit(lambda model, genomes: model.objective_values(genomes))


def front(problem: jaxrail.Problem, seconds: float, seed: int) -> list[tuple[float, float]]:
    """The checker's values of the last population's non-dominated lines timetables."""
    model = problem.model
    rng = np.random.default_rng(seed)
    devices = jax.devices()
    shape = model.genome_shape
    copies = [jax.device_put(model, device) for device in devices]

    class Timetables(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
            parts = np.resize(x, (len(devices), -(-POPULATION // len(devices)), *shape)).astype(np.int32)
            out["F"] = np.concatenate([_values(*pair) for pair in zip(copies, parts)], dtype=float)[: len(x)]

    class ByTrain(Crossover):
        def _do(self, _: Any, x: np.ndarray, **__: Any) -> np.ndarray:
            pair = np.minimum(np.arange(shape[0]), getattr(model, "opposite", shape[0]))
            swapped = (rng.random((x.shape[1], shape[0])) < rng.random((x.shape[1], 1)) / 2)[:, pair]
            return np.where(swapped.repeat(shape[1], axis=1), x[::-1], x)

    class OneMove(Mutation):
        def _do(self, _: Any, x: np.ndarray, **__: Any) -> np.ndarray:
            moved = _moved(model, rng.integers(2**31), np.resize(x, (POPULATION, *shape)).astype(np.int32))
            return np.reshape(moved, (POPULATION, -1))[: len(x)]

    first = jax.jit(type(model).construct)(
        model, jaxrail.CounterRng.from_key(jax.random.key(seed), np.arange(POPULATION))
    )
    operators = {"crossover": ByTrain(2, 2), "mutation": OneMove(), "eliminate_duplicates": False}
    algorithm = NSGA2(POPULATION, sampling=np.reshape(np.asarray(first), (POPULATION, -1)), **operators)
    timetables = Timetables(n_var=np.prod(shape), n_obj=2)
    minimize(timetables, algorithm, ("n_gen", 2), seed=seed)  # compiles
    best = minimize(timetables, algorithm, TimeBasedTermination(seconds), seed=seed).opt
    genomes = best.get("X")[np.unique(best.get("F"), axis=0, return_index=True)[1]].reshape(-1, *shape)
    return [problem.objective_values(problem.rows(problem.decode(genome.astype(np.int32)))) for genome in genomes]
