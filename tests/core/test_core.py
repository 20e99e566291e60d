import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng, for_members
from jaxrail.encodings import orders
from jaxrail.parallel.shards import Shards
from jaxrail.xla.selection import cheapest

AWKWARD = st.sampled_from([-2.5, -1, 0.5, 0.5, 3, float("nan"), float("inf")])


@given(st.lists(AWKWARD, min_size=9, max_size=9), st.integers(1, 9))
def test_cheapest_is_a_stable_sort_without_failures(costs, count):
    finite = sorted((cost, index) for index, cost in enumerate(costs) if np.isfinite(cost))
    marked = jax.jit(cheapest)(np.float32(costs), count)
    assert np.flatnonzero(marked).tolist() == sorted(index for _, index in finite[:count])


@given(st.integers(1, 10**6), st.integers(1, 8), st.integers(1, 1000))
def test_shards_cover_the_population_with_little_padding(population, devices, chunk):
    shards = Shards.plan(population, devices, chunk)
    assert shards.chunk <= chunk
    assert population <= shards.padded < population + devices * (shards.chunks + 1)


def test_streams_are_uniform_and_independent():
    rngs = CounterRng.from_key(jax.random.key(0), jnp.arange(40_000))
    draws = np.vstack([rngs.uniform(jnp.arange(4)), rngs.fold_in(0).uniform(jnp.arange(4))])
    draws = np.vstack([draws, np.roll(draws[0], 1)])
    assert np.abs(np.corrcoef(draws) - np.eye(9)).max() < 0.02
    assert np.abs(np.bincount(rngs.below(7, 10)) - 4000).max() < 250


def test_moves_are_the_papers():
    place = jnp.arange(6)
    assert orders.swap(place, 1, 4).tolist() == [0, 4, 2, 3, 1, 5]
    assert orders.rotate(place, 1, 4).tolist() == [0, 4, 1, 2, 3, 5]
    assert orders.reverse(place, 1, 4).tolist() == [0, 4, 3, 2, 1, 5]


def test_a_random_move_is_a_permutation_that_changes_something():
    moves = for_members(lambda rng: orders.random_move(rng, 7), CounterRng.from_key(jax.random.key(0), jnp.arange(500)))
    assert (np.sort(moves) == np.arange(7)).all()
    assert (moves != np.arange(7)).any(axis=1).all()


def test_jit_tells_apart_classes_that_have_the_same_fields():
    classes = [type(f"Model{number}", (PyTree,), {"number": number}) for number in range(60)]
    assert jax.tree.structure(classes[0]()) != jax.tree.structure(classes[1]())
    number_of = jax.jit(lambda model: jnp.zeros(model.number))
    assert [len(jax.eval_shape(number_of, cls())) for cls in classes] == list(range(60))
