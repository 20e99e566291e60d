import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.core.random import CounterRng
from jaxrail.methods import placement

KEY = jax.random.key(0)


def model_of(length):
    return jaxrail.permutation_problem(jnp.sum, length).model


@pytest.mark.parametrize("length", [5, 43, 259])
def test_the_table_sampler_gives_what_the_direct_ones_give(length):
    matrix = np.random.default_rng(0).dirichlet(np.full(length, 0.1), length).astype(np.float32)
    matrix[2:4] = np.eye(length)[0]  # a row whose whole mass is gone by the time it is reached
    model = model_of(length)
    rngs = CounterRng.from_key(KEY, jnp.arange(200))
    direct, table = (
        placement.sample_sequences(model, placement.build_table(model, matrix, size), rngs) for size in (1, 1000)
    )
    assert (direct == table).all()
    assert (np.sort(table) == np.arange(length)).all()


def test_sampling_follows_the_renormalised_rows():
    matrix = np.float32([[0.5, 0.3, 0.2], [0.1, 0.1, 0.8], [1, 0, 0]])
    model = model_of(3)
    drawn = placement.sample_sequences(
        model, placement.build_table(model, matrix, 1), CounterRng.from_key(KEY, jnp.arange(50_000))
    )
    for a, b, c in itertools.permutations(range(3)):
        expected = matrix[0, a] * matrix[1, b] / (matrix[1, b] + matrix[1, c])
        assert np.mean((np.asarray(drawn) == [a, b, c]).all(axis=1)) == pytest.approx(expected, abs=0.01)


def test_update_is_the_papers_equation_8():
    method = jaxrail.make_method("wang-2", "eda")
    state = method.init(KEY)
    genomes = np.asarray(method.ask(KEY, state))
    costs = np.arange(20.0)[::-1]
    elite = genomes[-6:]
    seen = np.array([[sum(j in row[: i + 1] for row in elite) / (i + 1) / 6 for j in range(10)] for i in range(10)])
    np.testing.assert_allclose(method.tell(KEY, state, genomes, costs).matrix, 0.7 / 10 + 0.3 * seen, rtol=1e-5)


def test_defaults_are_the_papers_and_beat_random():
    eda, control = (jaxrail.solve("ta001", method, evaluations=10_000) for method in ("eda", "random"))
    assert eda.parameters == {"population": 20, "elite": 0.3, "rate": 0.3, "local_steps": 20, "evaluations": 10_000}
    assert eda.evaluations == control.evaluations == 10_000
    assert eda.cost < control.cost
