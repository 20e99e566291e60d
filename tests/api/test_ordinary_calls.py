import pickle
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail


def large(order):
    return 200_000_001 + (order * jnp.arange(6)).sum()


def test_an_integer_cost_is_exact():
    result = jaxrail.solve(jaxrail.permutation_problem(large, 6), "enumerate", population=720)
    assert (result.genome.tolist(), result.cost, result.history.best[-1]) == ([5, 4, 3, 2, 1, 0], *[200_000_021] * 2)


def test_a_released_checkpoint_of_an_integer_cost_resumes(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "stored" / "own-integer-cost.npz", tmp_path / "checkpoint.npz")
    problem = jaxrail.permutation_problem(lambda order, weights: order @ weights, 6, jnp.arange(6))
    result = jaxrail.solve(problem, generations=3, checkpoint=tmp_path, devices=1)
    assert (result.cost, result.generations, result.history.seconds[0] > 0) == (20, 3, True)


def test_data_beyond_32_bits_are_not_wrapped():
    with pytest.raises(jaxrail.InputError, match="beyond 32 bits"):
        jaxrail.permutation_problem(lambda order, weights: order @ weights, 2, np.array([1, 2**40]))


def test_a_float_cost_may_cancel():
    weights = jax.random.normal(jax.random.key(0), (300,)) * 1000
    problem = jaxrail.permutation_problem(lambda order, weights: jnp.abs((order * weights).sum()), 300, weights)
    result = jaxrail.solve(problem, generations=20, devices=1)
    assert result.cost == problem.check(result.schedule).cost < 100


WEIGHTS = np.linspace(1000, 2000, 6, dtype=np.float32)
NUDGED = WEIGHTS + np.float32([0, 0, 0.001, 0, 0, 0])


def problems(weights, factor):
    yield jaxrail.permutation_problem(lambda order, weights: order @ weights, 6, weights)
    yield jaxrail.permutation_problem(lambda order: order @ weights, 6)
    yield jaxrail.permutation_problem(jax.jit(lambda order: order @ weights), 6)
    yield jaxrail.permutation_problem(lambda order: order @ WEIGHTS * factor, 6)


def test_a_checkpoint_of_an_own_cost_knows_its_data(tmp_path):
    for one, same, other in zip(problems(WEIGHTS, 1.5), problems(WEIGHTS.copy(), 1.5), problems(NUDGED, 1.500001)):
        assert one.content() == same.content() != other.content()
    jaxrail.solve(one, "random", population=2, generations=1, checkpoint=tmp_path)
    with pytest.raises(jaxrail.InputError, match="of another instance"):
        jaxrail.solve(other, "random", generations=2, checkpoint=tmp_path)


def test_numpys_scalars_act_as_pythons():
    def untimed(**options):
        return [row | {"seconds": 0, "compile_seconds": 0} for row in jaxrail.sweep("wang-2", "eda", **options)]

    plain = untimed(seeds=2, rate=[0.1, 0.3], generations=20)
    for seeds in (np.int64(2), np.array(2), jnp.int32(2)):
        assert untimed(seeds=seeds, rate=np.float32([0.1, 0.3]), generations=np.int8(20)) == plain
    data = jaxrail.load("lines-toy").to_dict()
    assert jaxrail.load(data | {"weight": np.float32(12.7)}).instance.weight == 12.7
    problem = jaxrail.load("wang-2")
    schedule = problem.decode(np.arange(10))
    assert problem.check([{k: np.array(v)[()] for k, v in row.items()} for row in schedule]) == problem.check(schedule)
    with pytest.raises(jaxrail.InputError, match="not True"):
        jaxrail.solve("wang-2", seed=np.True_)


def test_mean_is_a_column_of_the_history(tmp_path):
    result = jaxrail.solve("wang-2", "eda")
    result.save(tmp_path / "r.json")
    stored = jaxrail.load_result("wang-2", tmp_path / "r.json").history
    for history in (result.history, result.history[:2], stored, pickle.loads(pickle.dumps(stored))):
        assert history.mean.tolist() == history["mean"].tolist()
        assert (history[0].mean, history[0].best) == (history["mean"][0], history["best"][0])
