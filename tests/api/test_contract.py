"""`advance` is the generation that `solve` runs."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.registry import methods_of
from tests.marks import slow

KEY = jax.random.key(0)
STORED = Path(__file__).parents[1] / "stored" / "format-1"
PROBLEMS = {path.parent.name: jaxrail.load(path) for path in sorted(STORED.glob("*/instance.json"))}


def by_hand(method, seed, generations):
    key = jax.random.key(seed)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(generations))
    progress = np.arange(generations, dtype=np.float32) / generations

    @jax.jit
    def run(method):
        state = method.init(jax.random.fold_in(key, 2**31 - 1))
        return jax.lax.scan(lambda state, step: method.advance(step[0], state, step[1]), state, (keys, progress))[1]

    return run(method)


QUICK = [("multitrack", name) for name in methods_of(PROBLEMS["multitrack"]) if "-" not in name] + [("dispatch", "ga")]
PAIRS = [(kind, name) for kind, problem in PROBLEMS.items() for name in methods_of(problem)]


@pytest.mark.parametrize(("kind", "name"), [pair if pair in QUICK else slow(*pair) for pair in PAIRS])
def test_scanning_advance_gives_what_solve_gives(kind, name):
    # The populations of the stored runs, whose programs are compiled anyway.
    stored = STORED / kind / {"anneal": "auto"}.get(name, name) / "result.json"
    population = json.loads(stored.read_text())["parameters"]["population"] if stored.exists() else 8
    problem = PROBLEMS[kind]
    shorter = {"moves": 16} if (kind, name) == ("network", "wide") else {"width": 9} if "beam-" in name else {}
    shorter |= {"moves": 16, "part_moves": 4} if kind == "network" and name == "reheat" else {}
    method = jaxrail.make_method(problem, name, population=population, **shorter)
    result = jaxrail.solve(problem, method, seed=5, generations=3, devices=1)
    info = jax.tree.map(lambda column: column[: result.generations], by_hand(method, 5, 3))
    np.testing.assert_allclose(np.minimum.accumulate(info.best_cost), result.history.best, rtol=1e-6)
    np.testing.assert_allclose(info.mean_cost, result.history["mean"], rtol=1e-6)
    assert info.failures.tolist() == result.history.failed.tolist()
    assert problem.decode(info.best_genome[info.best_cost.argmin()], method.model) == result.schedule
    assert result.method == name


def test_a_cpu_cuts_a_large_population_into_chunks_without_changing_it():
    method = jaxrail.make_method("ta001", "random", population=1031)
    assert method.shards.cpu_chunk
    result = jaxrail.solve("ta001", method, generations=2, chunk=2000, devices=1)
    np.testing.assert_allclose(by_hand(method, 0, 2).mean_cost, result.history["mean"], rtol=1e-6)


def test_advance_under_vmap_over_a_hyperparameter():
    method = jaxrail.make_method("wang-2", "ce", population=8)

    def matrix(alpha):
        changed = method.replace(alpha=alpha)
        return changed.advance(KEY, changed.init(KEY), 0)[0].matrix

    still, moved = jax.jit(jax.vmap(matrix))(np.float32([0, 1]))
    assert np.allclose(still, 0.1)
    assert (moved.max(axis=1) == 1).all()


def test_a_method_object_gives_the_result_of_its_name():
    options = {"population": 8, "rho": 0.3, "weight": 12.7}
    by_object = jaxrail.solve("lines-toy", jaxrail.make_method("lines-toy", "ce", **options), devices=1)
    by_name = jaxrail.solve("lines-toy", "ce", devices=1, **options)
    assert (by_object.cost, by_object.parameters) == (by_name.cost, by_name.parameters)
    assert by_object.problem.instance.weight == 12.7


def test_auto_is_anneal_on_a_cpu():
    auto = jaxrail.make_method("wang-2", initial_temperature=2)
    assert (type(auto), auto.initial_temperature) == (type(jaxrail.make_method("wang-2", "anneal")), 2)


EDA = jaxrail.make_method("wang-2", "eda", population=4)
ORDERS = np.tile(np.arange(10), (4, 1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jaxrail.solve("wang-3", EDA), "made for another instance than wang-3"),
        (lambda: jaxrail.solve("wang-2", EDA, rate=0.1), "rate cannot be given beside a method object"),
        (lambda: jaxrail.solve("wang-2", EDA, population=5), "has a population of 4, not 5"),
        (lambda: jaxrail.solve("lines-toy", jaxrail.make_method("lines-toy"), weight=3), "made for a weight of 10"),
        (lambda: jaxrail.solve("wang-2", 7), "lacks population, init, ask, tell"),
        (lambda: jaxrail.solve("wang-2", hot=1), "unknown auto parameter 'hot'"),
        (
            lambda: EDA.tell(KEY, EDA.init(KEY), ORDERS[:3], np.ones(3)),
            r"genomes must have shape \(4, 10\), not \(3, 10\)",
        ),
        (lambda: EDA.tell(KEY, EDA.init(KEY), ORDERS, np.ones((4, 1))), r"costs must have shape \(4,\)"),
        (lambda: EDA.advance(KEY, EDA.init(KEY), np.ones(2)), "progress must have shape"),
        (lambda: EDA.model.cost(ORDERS), "for a population use jax.vmap"),
        (lambda: jax.vmap(EDA.model.cost)(ORDERS.T), r"must have shape \(10,\), not \(4,\)"),
        (lambda: jaxrail.evaluate("wang-2", ORDERS[0]), r"must have shape \(n, 10\)"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(jaxrail.InputError, match=cause):
        call()
