import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxrail
from jaxrail.core.ranking import rank_scores

KEY = jax.random.key(0)


def two_silos(first, second):
    instance = jaxrail.load("wadhawan-10-10").to_dict()
    instance["silos"][0]["trips"] = first
    instance["silos"][1]["trips"] = second
    return jaxrail.load(instance)


def test_modified_node_placement_has_the_probabilities_of_the_papers_table_2():
    method = jaxrail.make_method(two_silos(1, 2), "ce", population=27_000)
    state = method.init(KEY).replace(matrix=jnp.tile(jnp.array([1 / 3, 2 / 3]), (3, 1)))
    sequences, counts = np.unique(method.ask(KEY, state), axis=0, return_counts=True)
    assert sequences.tolist() == [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    assert counts == pytest.approx([9000, 6000, 12_000], rel=0.03)


def test_ce_moves_the_matrix_towards_the_elite():
    method = jaxrail.make_method(two_silos(1, 2), "ce", population=4, rho=0.5, alpha=0.6)
    genomes = jnp.array([[0, 1, 1], [1, 1, 0], [1, 0, 1], [1, 1, 0]])
    state = method.tell(KEY, method.init(KEY), genomes, jnp.array([1.0, 7, 2, 9]))
    np.testing.assert_allclose(state.matrix, [[0.5, 0.5], [0.5, 0.5], [0.2, 0.8]], atol=1e-6)


def test_enumeration_lists_every_sequence_once():
    problem = jaxrail.generate("grain", silos=3, trips=7, seed=1)
    everything = sorted(set(itertools.permutations(problem.sample(KEY, 1)[0].tolist())))
    method = jaxrail.make_method(problem, "enumerate", population=len(everything))
    assert list(map(tuple, method.ask(KEY, method.init(KEY)).tolist())) == everything


def test_enumeration_refuses_with_the_count(cli):
    status, _, err = cli("solve", "wadhawan-50-50", "--method", "enumerate")
    assert status == 2
    assert "100,891,344,545,564,193,334,812,497,256 sequences" in err


def test_the_gradient_is_that_of_the_log_probability():
    problem = two_silos(2, 3)
    method = jaxrail.make_method(problem, "gradient", population=6)
    state = method.init(KEY).replace(logits=jax.random.normal(KEY, (5, 2)))
    genomes = method.ask(KEY, state)
    costs = jnp.array([5, 3, 9, 1, 3, 7])
    scores, unit = rank_scores(costs)
    assert (np.asarray(scores) / unit).round(2).tolist() == [-0.2, 0.4, -1, 1, 0.4, -0.6]

    def objective(logits):
        chosen = jax.nn.one_hot(genomes, 2)
        offered = jnp.array([2, 3]) - chosen.cumsum(1) + chosen > 0
        log_p = (chosen * jax.nn.log_softmax(jnp.where(offered, logits, -1e9))).sum((1, 2))
        return jnp.mean(scores / unit * log_p)

    found = method.ascent(state, genomes, costs)
    np.testing.assert_allclose(found, jax.grad(objective)(state.logits), atol=1e-4)


def test_gradient_takes_any_optax_optimiser_and_serves_multitrack(tmp_path):
    optimiser = optax.chain(optax.clip(1.0), optax.adam(optax.linear_schedule(0.3, 0.1, 50)))
    result = jaxrail.solve("ta001", "gradient", population=100, generations=60, optimiser=optimiser)
    assert result.history["mean"][-1] < 0.92 * result.history["mean"][0]
    result.save(tmp_path / "result.json")
    assert jaxrail.load_result("ta001", tmp_path / "result.json").parameters["optimiser"] == "custom"


def test_the_matrix_picture_shows_the_chosen_generations():
    result = jaxrail.solve("wadhawan-10-10", "ce")
    first, last = result.plot(view="matrix", at=[0, result.generations]).child_axes
    assert {bar.get_height() for bar in first.patches} == {0.5}
    assert max(bar.get_height() for bar in last.patches) > 0.99
