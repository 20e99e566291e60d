"""Runs pymoo's genetic algorithm. It gets our decoders on all cores, so only the searches differ."""

import time
from typing import Any

import jax
import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation

from jaxrail.baselines.contract import Course, Found, Request
from jaxrail.core.errors import require
from jaxrail.problems.dispatch.traffic import FLAG_BITS

_POPULATION = 200
_REACH = 2.0  # of a vector's entries, either way
_CHANGES = 3  # to each copy of the start

_from_vectors = jax.jit(jax.vmap(lambda model, vector: model.from_vector(vector), (None, 0)))


def _as_vector(problem: Any, genome: np.ndarray) -> np.ndarray:
    """Returns a vector for which `from_vector` gives this genome, or one like it."""
    if problem.kind == "dispatch":
        return np.clip((genome.ravel() >> FLAG_BITS) / int(problem.model.typical_run), -_REACH, _REACH)
    return np.linspace(-_REACH, _REACH, len(genome))[np.argsort(genome)]


def _first_population(start: np.ndarray, is_order: bool, size: int, seed: int) -> np.ndarray:
    """Returns the start, and copies of it with a few changes each."""
    rng = np.random.default_rng(seed)
    population = np.tile(start, (size, 1))
    for member in population[1:]:
        places = rng.choice(len(member), min(_CHANGES, len(member)), replace=False)
        member[places] = member[np.roll(places, 1)] if is_order else rng.uniform(-_REACH, _REACH, len(places))
    return population


def search(request: Request) -> Found:
    began = time.perf_counter()
    problem = request.problem
    size = request.population or _POPULATION
    require(size >= 2, "pymoo needs a population of 2 or more")
    is_order = problem.kind == "multitrack" and problem.dimension > 1
    start = request.start_genome if is_order else _as_vector(problem, request.start_genome)

    def genomes_of(members: np.ndarray) -> Any:
        full = np.resize(members, (size, len(start)))  # one shape, so that it compiles once
        return full.astype(np.int32) if is_order else _from_vectors(problem.model, full.astype(np.float32))

    first = _first_population(start, is_order, size, request.seed)
    np.asarray(request.evaluate(genomes_of(first)))
    operators = {"crossover": OrderCrossover(), "mutation": InversionMutation()} if is_order else {}
    bounds = {"xl": 0, "xu": len(start) - 1} if is_order else {"xl": -_REACH, "xu": _REACH}
    algorithm = GA(size, first, **operators, eliminate_duplicates=is_order)
    algorithm.setup(Problem(n_var=len(start), n_obj=1, **bounds), termination=NoTermination(), seed=request.seed)
    compile_seconds = time.perf_counter() - began

    course = Course(request)
    genome = None
    stopped_by = ""
    while not stopped_by:
        members = algorithm.ask()
        if members is None or not len(members):  # it has no new order left to try
            stopped_by = "convergence"
            break
        genomes = np.asarray(genomes_of(members.get("X")))
        costs = np.asarray(request.evaluate(genomes), float)[: len(members)]
        if course.add(costs):
            genome = genomes[costs.argmin()]
        members.set("F", costs[:, None])
        algorithm.tell(infills=members)
        stopped_by = course.stop_reason()
    return Found(
        course=course,
        schedule=None if genome is None else problem.decode(genome),
        genome=genome,
        stopped_by=stopped_by,
        compile_seconds=compile_seconds,
        parameters={"population": size},
    )
