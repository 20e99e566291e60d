"""Random programs of loops, branches, views and updates. They test which buffers are shared and overwritten."""

import itertools
import random
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxrail import kernel
from jaxrail.kernels import cuda
from tests.kernels.ways import in_each_way, needs_emulator
from tests.marks import slow

pytestmark = needs_emulator
ROWS = 6

# Each takes a random generator, two arrays of one shape, and a scalar.
OPERATIONS = [
    lambda draw, a, b, n: a + b,
    lambda draw, a, b, n: (a ^ (a >> 3)) * 5 + n,
    lambda draw, a, b, n: a,
    lambda draw, a, b, n: a[::-1],
    lambda draw, a, b, n: a[:, ::-1] - b,
    lambda draw, a, b, n: a.T.reshape(a.shape),
    lambda draw, a, b, n: a.reshape(2, -1)[::-1].reshape(a.shape),
    lambda draw, a, b, n: jnp.roll(a, draw.randrange(1, 4), draw.randrange(2)),
    lambda draw, a, b, n: jnp.where(n % 2 == 0, a, b),
    lambda draw, a, b, n: jnp.where(n % 3 == 0, a + 1, b),
    lambda draw, a, b, n: jnp.where(a % 2 == 0, a, b[n % ROWS]),
    lambda draw, a, b, n: a.at[n % ROWS].set(b[(n + 1) % ROWS]),
    lambda draw, a, b, n: a.at[n % ROWS].add(a[(n // 7) % ROWS]),
    lambda draw, a, b, n: a.at[:, n % a.shape[1]].set(b[:, 0]),
    lambda draw, a, b, n: a.at[n % ROWS, n % 9].set(n),
    lambda draw, a, b, n: lax.dynamic_update_slice(a, a[:2, 1:], (n % ROWS, 0)),
    lambda draw, a, b, n: a.at[b[0, :3] % 8].max(b[1:4]),
    lambda draw, a, b, n: a.ravel()[b % a.size],
    lambda draw, a, b, n: a - a.min(axis=draw.randrange(2), keepdims=True),
    lambda draw, a, b, n: a + b.sum() + jnp.argmax(a),
    lambda draw, a, b, n: a.ravel().cumsum().reshape(a.shape),
    lambda draw, a, b, n: jnp.concatenate([b[2:], a[:2]]),
    lambda draw, a, b, n: jnp.full_like(a, n),
]


def random_body(seed, depth):
    """From three arrays and a scalar to the same. It is drawn anew at each call, as JAX may trace it twice."""

    def body(state):
        draw = random.Random(seed)
        *arrays, number = state

        def some():
            return *(draw.choice(arrays[-5:]) for _ in range(3)), number

        for _ in range(draw.randint(1, 5)):
            if depth and draw.random() < 0.45:
                *more, number = control(draw, some(), draw.choice(arrays), depth - 1)
                arrays += more
            else:
                arrays.append(draw.choice(OPERATIONS)(draw, draw.choice(arrays), draw.choice(arrays), number))
            if draw.random() < 0.4:
                number = (number + draw.choice(arrays)[number % ROWS, 0]) & 1023
        return some()

    return body


def control(draw, state, outside, depth):
    one, other = (random_body(draw.random(), depth) for _ in range(2))
    match draw.randrange(4):
        case 0:
            return lax.switch(state[3] % 3, [one, other, lambda state: state], state)
        case 1:
            return lax.fori_loop(0, state[3] % 4, lambda _, state: one(state), state)
        case 2:  # both the test and the body read an array from outside

            def goes_on(loop):
                return (loop[0] < 3) & ((loop[1][0].at[0].set(outside[1]).sum() + loop[0]) % 5 > 0)

            return lax.while_loop(goes_on, lambda loop: (loop[0] + 1, one((outside, *loop[1][1:]))), (0, state))[1]

    def step(state, row):
        after = one((state[0].at[0].add(row), *state[1:]))
        return after, state[1][0] + after[2][1]

    state, rows = lax.scan(step, state, outside, reverse=draw.random() < 0.5)
    return rows, *state[1:]


def run(seed, **options):
    columns = [3, 7, 40][seed % 3]
    first, second, third = np.random.default_rng(seed).integers(1000, size=(3, 3, ROWS, columns), dtype=np.int32)
    members = jax.vmap(kernel(random_body(seed, depth=3)), ((0, None, 0, 0),))
    # So little shared memory that some buffers go to scratch memory.
    with mock.patch.object(cuda, "share_for", lambda count: cuda.Share(16, 3 * 4 * ROWS * columns + 64)):
        in_each_way(members, (first, second[0], third, first[:, 0, 0]), **options)


@pytest.mark.parametrize("seed", [*range(6), *map(slow, range(6, 100))])
def test_a_random_program_gives_the_same_in_each_way(seed):
    run(seed)


def counted_up(numbers):
    """The array is copied between barriers 0 and 1. Then an element is read, and written between 2 and 3."""
    return lax.fori_loop(0, numbers[3], lambda _, own: lax.dynamic_update_slice(own, own[40:41] + 1, (40,)), numbers)


def less_an_element(numbers):
    """The padding is written between barriers 0 and 1, and the rest between 2 and 3. Then an element is read."""
    padded = jnp.pad(numbers, 1)
    return padded - padded[40]


@pytest.mark.parametrize(("function", "missing"), [(counted_up, 2), (less_an_element, 3)])
def test_one_missing_barrier_is_noticed(function, missing):
    meet = cuda._Warp.meet
    barriers = itertools.count()

    def all_but_one(warp):
        if next(barriers) != missing:
            meet(warp)

    numbers = np.arange(64, dtype=np.int32)
    ways = ("one lane", "lanes")
    in_each_way(kernel(function), numbers, ways=ways)
    with mock.patch.object(cuda._Warp, "meet", all_but_one), pytest.raises(AssertionError, match="against one lane"):
        in_each_way(kernel(function), numbers, ways=ways)
