import gc
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.core import history
from tests.compilations import compilations

KEY = jax.random.key(0)


def test_importing_changes_no_jax_setting_and_draws_nothing():
    script = """if True:
        import jax, sys
        before = dict(jax.config.values)
        import jaxrail
        for name in jaxrail.__all__:  # they are imported at their first use
            getattr(jaxrail, name)
        assert "jaxrail.engine.loop" in sys.modules
        assert all(jax.config.values[key] == value for key, value in before.items())
        assert "matplotlib" not in sys.modules
        jax.config.update("jax_num_cpu_devices", 3)  # fails once a back end has started
    """
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_evaluate_equals_plain_jax():
    problem = jaxrail.load("wang-1")
    population = problem.sample(KEY, 1001)
    assert (jaxrail.evaluate(problem, population) == jax.jit(jax.vmap(problem.cost))(population)).all()
    with pytest.raises(jaxrail.InputError, match="shape"):
        jaxrail.evaluate(problem, population[:, 1:])


@pytest.mark.parametrize(("method", "other"), [("eda", {"rate": 1, "local_steps": 3}), ("auto", {"steps": 7})])
def test_another_instance_or_hyperparameter_compiles_nothing(method, other):
    jaxrail.solve("ta001", method, generations=2)
    with compilations() as compiled:
        jaxrail.solve("ta002", method, seed=5, time_limit=0.01, **other)
    assert not compiled
    with compilations() as compiled:
        jax.jit(lambda x: x + 1)(1)
    assert compiled


def test_new_data_of_the_same_shape_compiles_nothing():
    def cost(order, weights):
        return order @ weights

    first, second = (jaxrail.permutation_problem(cost, 6, jnp.arange(6.0) * sign) for sign in (1, -1))
    assert jaxrail.solve(first, "eda").genome.tolist() == [5, 4, 3, 2, 1, 0]
    with compilations() as compiled:
        assert jaxrail.solve(second, "eda", rate=0.1).genome.tolist() == [0, 1, 2, 3, 4, 5]
    assert not compiled


@pytest.mark.parametrize("name", ["auto", "eda", "random"])
def test_init_ask_and_tell_work_under_jit_vmap_and_scan(name):
    problem = jaxrail.load("wang-1")
    method = jaxrail.make_method(problem, name, population=16)

    @jax.jit
    @chex.assert_max_traces(n=1)
    def run(method, keys):
        def generation(state, key):
            genomes = method.ask(key, state)
            costs = jax.vmap(method.model.cost)(genomes)
            return method.tell(key, state, genomes, costs), costs.min()

        return jax.vmap(lambda key: jax.lax.scan(generation, method.init(key), jax.random.split(key, 20))[1])(keys)

    chex.clear_trace_counter()
    for seed in range(2):
        bests = run(method, jax.random.split(jax.random.key(seed), 3))
        assert bests.shape == (3, 20)
        assert 23 <= bests.min() <= 28


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"generations": 7}, "generations"),
        ({"evaluations": 600}, "evaluations"),
        ({"patience": 3}, "patience"),
        ({"time_limit": 0.05}, "time limit"),
    ],
)
def test_each_limit_stops_the_run(limit, reason):
    result = jaxrail.solve("ta001", "eda", **limit)
    assert result.stopped_by == reason
    if reason in ("generations", "evaluations"):
        assert (result.generations, result.evaluations) == (7, 560)
    if reason == "patience":
        assert result.history.best[-5] > result.history.best[-4] == result.cost


def test_the_lower_bound_stops_the_run():
    result = jaxrail.solve("wang-1", generations=10**6)
    assert (result.status, result.cost, result.stopped_by) == ("optimal", 23, "lower bound")


def test_a_saved_result_opens_whole_and_repeats(tmp_path):
    result = jaxrail.solve("ta001", "eda", seed=3, generations=9)
    result.save(tmp_path / "result.json")
    stored = jaxrail.load_result("ta001", tmp_path / "result.json")
    assert stored.to_dict() == result.to_dict()
    assert jaxrail.solve("ta001", stored.method, seed=stored.seed, **stored.parameters).schedule == result.schedule


def test_history_stays_bounded_and_ignores_block_sizes():
    def grown(block):
        kept = history.empty()
        for first in range(1, 60_001, block):
            kept = history.extended(
                kept, history.from_columns(dict.fromkeys(kept.dtype.names, np.arange(first, first + block)))
            )
        return kept.generation

    assert grown(250).tolist() == grown(100).tolist()
    assert (grown(250)[0], grown(250)[-1]) == (1, 60_000)
    assert len(grown(250)) <= history.LONGEST + 1


@pytest.mark.parametrize("method", ["auto", "eda"])
def test_a_nan_cost_never_wins(method):
    problem = jaxrail.permutation_problem(lambda order: jnp.where(order[0] < 3, jnp.nan, order[0] - 9.0), 6)
    assert jaxrail.solve(problem, method, generations=5).cost == -6


def test_a_program_in_64_bit_mode_gets_the_same_costs():
    problem = jaxrail.load("yard-day")
    expected = jaxrail.evaluate(problem, problem.sample(jax.random.key(0), 2))
    with jax.enable_x64(True):
        assert jax.jit(jax.vmap(problem.cost))(problem.sample(jax.random.key(0), 2)).tolist() == expected.tolist()


@pytest.mark.parametrize("collects", [True, False])
def test_loading_leaves_the_garbage_collector_as_it_was(collects):
    (gc.enable if collects else gc.disable)()
    try:
        jaxrail.load("wang-1")
        with pytest.raises(jaxrail.InputError):
            jaxrail.load("no-such-instance")
        assert gc.isenabled() == collects
    finally:
        gc.enable()
