"""A user's cost function is the one that runs."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail

WEIGHTS = {"now": np.array([1, 2, 3, 4], np.int32)}


def best(problem):
    return jaxrail.solve(problem, "enumerate", population=24).cost


def by_global(order):
    return order @ WEIGHTS["now"]


@dataclasses.dataclass
class Weighted:
    weights: np.ndarray
    offset: int = 0

    def __call__(self, order):
        return order @ self.weights + self.offset


def test_a_changed_global_counts_in_a_new_problem_and_in_an_old_one(monkeypatch):
    old = jaxrail.permutation_problem(by_global, 4)
    assert best(old) == 10
    monkeypatch.setitem(WEIGHTS, "now", np.array([40, 30, 20, 10], np.int32))
    assert best(jaxrail.permutation_problem(by_global, 4)) == best(old) == 100
    assert jaxrail.evaluate(old, np.arange(4)[None]).tolist() == [100]
    assert old.check(old.decode(np.arange(4))).cost == 100


def test_callables_and_their_attributes():
    first = Weighted(np.array([1, 2, 3, 4]))
    second = Weighted(np.array([8, 6, 4, 2]))
    assert [best(jaxrail.permutation_problem(cost, 4)) for cost in (first, second, second.__call__)] == [10, 20, 20]
    second.offset = 5
    assert [best(jaxrail.permutation_problem(cost, 4)) for cost in (second, second.__call__)] == [25, 25]


def test_an_own_model_sees_a_changed_global_too(monkeypatch):
    class ByGlobal(jaxrail.SequenceModel):
        length = 4

        def scaled_cost(self, order):
            return by_global(order)

    problem = jaxrail.permutation_problem(by_global, 4)
    problem.model = ByGlobal()
    assert jaxrail.solve(problem, "enumerate", population=24).history.best[-1] == 10
    monkeypatch.setitem(WEIGHTS, "now", np.array([40, 30, 20, 10], np.int32))
    assert jaxrail.solve(problem, "enumerate", population=24).history.best[-1] == 100


def test_a_function_that_changes_during_the_search_is_found_out():
    cost = Weighted(np.array([1, 2, 3, 4]))
    with pytest.raises(jaxrail.InputError, match="gave 10 in the search, but the checker finds 7"):
        jaxrail.solve(
            jaxrail.permutation_problem(cost, 4),
            "enumerate",
            population=24,
            on_progress=lambda _: setattr(cost, "offset", -3),
        )


@pytest.mark.parametrize("x64", [False, True])
def test_integers_beyond_32_bits_are_refused(x64):
    with jax.enable_x64(x64):
        large = (jnp if x64 else np).array([2**32 + 1, 2, 3, 4])
        with pytest.raises(jaxrail.InputError, match="the data hold an integer beyond 32 bits"):
            jaxrail.permutation_problem(lambda order, weights: order @ weights, 4, large)
        with pytest.raises(jaxrail.InputError, match="the cost function holds an integer beyond 32 bits"):
            jaxrail.permutation_problem(Weighted(large), 4)
        with pytest.raises(jaxrail.InputError, match="32 bits"):
            best(jaxrail.permutation_problem(lambda order, weights: order @ weights, 4, np.array([2**30, 2**30, 1, 2])))


def test_floats_that_32_bits_blur_are_refused_and_others_are_not(recwarn):
    def lateness(order, due):
        return jnp.abs(jnp.diff(due[order])).sum()

    assert best(jaxrail.permutation_problem(lateness, 4, np.array([0.1, 0.7, 0.3, 0.9]))) == pytest.approx(0.8)
    assert not recwarn
    with pytest.raises(jaxrail.InputError, match="subtract a common offset"):
        jaxrail.permutation_problem(lateness, 4, 1.7e9 + np.array([1.0, 70, 30, 9]))


@pytest.mark.parametrize("method", ["enumerate", "anneal"])
def test_minus_infinity_rules_an_order_out(method):
    problem = jaxrail.permutation_problem(lambda order: jnp.log(3.0 - order[0]) + order @ jnp.arange(4.0), 4)
    assert jaxrail.solve(problem, method, population=24, generations=5).cost == pytest.approx(5)
