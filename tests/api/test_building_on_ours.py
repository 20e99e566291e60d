"""A user's method may build on a built-in one, and on the problem's neighbours and vectors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from tests.marks import slow

KEY = jax.random.key(0)
PROBLEMS = [
    "wang-1",
    "wadhawan-10-10",
    "ore-line",
    "yard-day",
    *map(slow, ["lines-toy", "network-demo", "railway-demo", "periodic-demo"]),
]


class Redrawing(NamedTuple):
    """It counts the generations in which `tell` could draw again what `ask` drew, and `ask`'s state arrived."""

    population: int = 4
    enough: int = 3

    def draw(self, key):
        return jax.random.normal(key, (self.population, 20)).argsort(axis=1)

    def init(self, key):
        return {"asked": 0, "agreed": 0}

    def ask(self, key, state):
        return self.draw(key), state | {"asked": state["asked"] + 1}

    def tell(self, key, state, genomes, costs):
        agrees = (self.draw(key) == genomes).all() & (state["asked"] == state["agreed"] + 1)
        return state | {"agreed": state["agreed"] + agrees}

    def finished(self, state):
        return state["agreed"] == self.enough


def test_ask_and_tell_share_a_key_and_a_state():
    result = jaxrail.solve("ta001", Redrawing(), generations=9)
    assert (result.generations, result.stopped_by) == (3, "convergence")


def test_an_own_method_compiles_once_for_all_seeds_and_again_when_it_changes(caplog):
    def compilations(method, seed):
        caplog.clear()
        with jax.log_compiles():
            generations = jaxrail.solve("ta001", method, seed=seed, generations=9).generations
        return generations, sum("Compiling" in each and "advance_sharded" in each for each in caplog.messages)

    assert compilations(Redrawing(enough=4), 0) == (4, 1)
    assert compilations(Redrawing(enough=4), 1) == (4, 0)
    assert compilations(Redrawing(enough=5), 1) == (5, 1)


def test_a_subclass_may_override_tell():
    ce = jaxrail.make_method("wadhawan-10-10", "ce", population=64)

    class Forgetful(type(ce)):
        def tell(self, key, state, genomes, costs):
            return super().tell(key, state, genomes, costs).replace(matrix=state.matrix)

    means = [
        jaxrail.solve("wadhawan-10-10", each, generations=8).history["mean"] for each in (ce, Forgetful(**vars(ce)))
    ]
    assert means[0][0] == means[1][0]
    assert means[0][-1] < min(means[1]) - 1


def test_an_own_advance_runs_a_local_search_and_counts_its_evaluations():
    problem = jaxrail.load("ta001")

    class Descent:
        population = 2
        evaluations = 2 * 50

        def init(self, key):
            return problem.sample(key, 2), jnp.full(2, jnp.inf)

        def advance(self, key, state, progress):
            def step(state, key):
                genomes, costs = state
                moved = jax.vmap(problem.neighbour)(jax.random.split(key), genomes)
                new = jax.vmap(problem.cost)(moved)
                return (jnp.where((new <= costs)[:, None], moved, genomes), jnp.minimum(new, costs)), None

            state = jax.lax.scan(step, state, jax.random.split(key, 50))[0]
            return state, *state

    result = jaxrail.solve(problem, Descent(), evaluations=1000)
    assert (result.generations, result.evaluations, result.method) == (10, 1000, "Descent")
    assert result.cost == result.history.best[-1] < result.history.best[0]


def test_an_own_advance_may_be_that_of_a_built_in_method():
    inner = jaxrail.make_method("wang-1", "eda", population=8)

    class Wrapped:
        population = 8
        init = inner.init
        advance = inner.advance

    histories = [jaxrail.solve("wang-1", each, generations=5).history.best.tolist() for each in (inner, Wrapped())]
    assert histories[0] == histories[1]


@pytest.mark.parametrize("name", PROBLEMS)
def test_most_random_vectors_give_distinct_valid_schedules(name):
    problem = jaxrail.load(name)
    vectors = jax.random.normal(KEY, (64, problem.dimension)).at[-1].mul(1e30).at[-2].set(jnp.nan)
    genomes = jax.jit(jax.vmap(problem.from_vector))(vectors)
    costs = np.asarray(jaxrail.evaluate(problem, genomes))
    assert np.isfinite(costs).mean() > 0.8
    assert len(np.unique(genomes, axis=0)) > 55
    for genome, cost in zip(genomes[-4:], costs[-4:]):
        assert np.isinf(cost) or problem.check(problem.decode(genome)).cost <= cost * (1 + 1e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_most_neighbours_differ_a_little_and_have_a_schedule(name):
    problem = jaxrail.load(name)
    genome, other = problem.sample(KEY, 2)
    moved = jax.jit(jax.vmap(problem.neighbour, (0, None)))(jax.random.split(KEY, 64), genome)
    changes = np.asarray(moved != genome).reshape(64, -1).sum(axis=1)
    assert (changes > 0).mean() > 0.4
    assert np.median(changes) < (other != genome).sum()
    assert np.isfinite(jaxrail.evaluate(problem, moved)).mean() > 0.8
