"""Each primitive against plain JAX, with the values at which processors differ."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxrail import kernel
from tests.kernels.ways import in_each_way, needs_emulator
from tests.marks import slow

pytestmark = needs_emulator
RNG = np.random.default_rng(0)
FLOATS = np.float32([0, -0.0, 1, -1, 0.5, -2.5, 2.5, 3, -3, 1e-10, 7e10, 3e9, -3e9, np.inf, -np.inf, np.nan])


def all_pairs(values):
    return np.repeat(values, len(values)), np.tile(values, len(values))


@pytest.mark.parametrize("dtype", ["int32", "uint32", slow("int8"), slow("uint16"), slow("int64")])
def test_integers(dtype):
    def operations(x, y):
        pairs = lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.min, lax.max, jnp.floor_divide, jnp.mod, lax.lt, lax.ge
        pairs += lax.shift_left, lax.shift_right_logical, lax.shift_right_arithmetic, lax.bitwise_xor, lax.bitwise_or
        singles = lax.clz, lax.population_count, jnp.abs, jnp.sign, jnp.invert, jnp.negative, jnp.square, lambda x: x**5
        singles += jnp.sum, jnp.min, jnp.max, jnp.argmin, lax.cummax, lambda x: lax.cumsum(x, reverse=True)
        casts = [x.astype(other) for other in ("int16", "uint32", "float32", "bool")]
        return [f(x, y) for f in pairs], [f(x) for f in singles], casts, jnp.arange(9)[x], jnp.take(y, x)

    limits = np.iinfo(dtype)
    values = np.array([0, 1, 2, 7, 31, 32, 100, limits.max, limits.min, -1 if limits.min else limits.max - 1], dtype)
    with jax.enable_x64(dtype == "int64"):
        if dtype == "int64":  # the emulator's callback runs in a thread that has 32 bits
            in_each_way(kernel(operations), *all_pairs(values), ways=("plain", "one lane"))
        else:
            in_each_way(kernel(operations), *all_pairs(values))


def test_floats():
    def operations(x, y):
        pairs = (
            lax.add,
            lax.mul,
            lax.div,
            lax.min,
            lax.max,
            lax.pow,
            lax.eq,
            lax.ne,
            lax.le,
            lambda x, y: lax.clamp(-y, x, y),
        )
        singles = jnp.log, jnp.exp, jnp.sqrt, jnp.floor, jnp.ceil, jnp.round, lax.round, jnp.sign, jnp.isfinite
        singles += (
            jnp.argmax,
            jnp.min,
            jnp.sort,
            lambda x: jnp.argsort(-x),
            lambda x: x**-2,
            lambda x: jnp.argmin(x[:200]),
        )
        casts = [x.astype(other) for other in ("int32", "uint8", "bool")]
        return [f(x, y) for f in pairs], [f(x) for f in singles], casts, lax.bitcast_convert_type(y[:15], jnp.int32)

    in_each_way(kernel(operations), *all_pairs(FLOATS))


def test_log_exp_and_pow_are_within_one_step_of_the_true_value():
    x = np.exp(RNG.uniform(-80, 80, 5000)).astype(np.float32)
    y = RNG.uniform(-1, 1, 5000).astype(np.float32)
    x[:1000] = 1 + y[:1000] / 100
    found = in_each_way(kernel(lambda x, y: (jnp.log(x), jnp.exp(80 * y), x**y)), x, y)
    for own, exact in zip(found, (np.log(x, dtype=float), np.exp(80 * y, dtype=float), x.astype(float) ** y)):
        np.testing.assert_array_max_ulp(own, exact.astype(np.float32), 1)


@pytest.mark.parametrize("shape", [(1000,), (3, 70), slow((70, 3)), slow((9, 5, 11)), slow((2, 2))])
def test_reductions_and_float_sums_in_one_order(shape):
    def totals(x):
        axes = [None, *range(x.ndim)]
        of_floats = [f(x, axis=axis) for f in (jnp.sum, jnp.max, jnp.argmin, jnp.cumsum) for axis in axes]
        of_others = [f(x > 0.1, axis=axis) for f in (jnp.all, jnp.any, jnp.sum, jnp.argmax) for axis in axes]
        return of_floats, of_others, jnp.prod(1 + x / 99), jnp.prod((9 * x).astype(int) | 1)

    in_each_way(kernel(totals), RNG.random(shape, np.float32))


ARRANGEMENTS = {
    "views": lambda a, i: (a[1:5:2, ::3], a.T[::-1], jnp.tile(a, (2, 3)), jnp.split(a, [2, 3], 1), list(a), a[i[0]]),
    "joins": lambda a, i: (jnp.stack([a, -a], 1), jnp.pad(a, ((1, 0), (2, 3)), constant_values=i[0]), jnp.stack([*i])),
    "records": lambda a, i: (jnp.stack([i[:2], i[2:4], i[1:3]], 1) * 2, jnp.stack([*i])[a], jnp.append(i[:0], i)),
    "gathers": lambda a, i: (a[i], a[:, i], a[i, i], jnp.take(a, i, 1), jnp.take_along_axis(a, a % 9, 1), a[:0]),
    "scatters": lambda a, i: (a.at[i].add(a[0]), a.at[:, i].min(-1, mode="clip"), a.at[i, i].mul(3), a.at[i[1]].set(0)),
    "batched": lambda a, i: jax.vmap(lambda row, n: row.at[n % 9].add(row[n % 5]).at[i].max(n))(a, a[:, 0]),
    "sorts": lambda a, i: (
        jnp.sort(a, 0),
        jnp.argsort(a % 3),
        lax.sort((a % 2, a % 3, a), num_keys=2),
        jnp.sort(i[:1]),
    ),
    "searches": lambda a, i: (
        jnp.searchsorted(jnp.sort(i), a % 9),
        jnp.searchsorted(jnp.sort(i / 2), a[0] % 5 - 2.0, "right"),
    ),
    "tables": lambda a, i: (jnp.asarray(np.arange(50) ** 2)[a % 50], np.arange(7), jnp.roll(a, i[0]), a, a),
    "no turns": lambda a, i: lax.scan(lambda total, row: (total + row, row), a[0], a[:0]),
}


@pytest.mark.parametrize(
    "name", ["gathers", "scatters", *map(slow, sorted(ARRANGEMENTS.keys() - {"gathers", "scatters"}))]
)
def test_arrangements(name):
    """Some of the indices are negative, repeated or outside."""
    arrays = RNG.integers(100, size=(2, 6, 7), dtype=np.int32)
    in_each_way(jax.vmap(kernel(ARRANGEMENTS[name])), arrays, np.int32([[2, 9, -1, 2, 0, 6], [-20, 1, 5, 5, 3, 7]]))
