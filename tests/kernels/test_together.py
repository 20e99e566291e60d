"""A user's function with loops of fixed length gives the same in vector lanes as under a plain `vmap`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxrail.kernels import kernel_if_it_loops, together


def over_trains(step, width=5):
    def cost(order, times):
        return lax.scan(lambda state, train: (step(state, train, times), state[0]), jnp.zeros(width, int), order)

    return cost


def nested(leave, train, times):
    def segment(time, row):
        return (later := jnp.maximum(time + row[0], row[1])), later

    return lax.scan(segment, leave[0], (times[train], jnp.append(leave[1:], 0)))[1]


def backwards(leave, train, times):
    return lax.scan(lambda time, x: (time * 2 + x, time), train, leave + times[train], reverse=True)[1] % 97


def counted(leave, train, times):
    # The last turns read and write outside the array.
    return lax.fori_loop(
        0, 7, lambda n, own: own.at[n].set(jnp.maximum(own[n - 1], own[n + 1]) + times[train, n]), leave
    )


def running(leave, train, times):
    return lax.cummax(leave - jnp.cumsum(times[train])) + lax.cumsum(times[train], reverse=True)


def scattered(free, train, times):
    return free.at[jnp.argmin(free)].add(times[train, 0]).at[train].max(7).at[train - 2].set(1, mode="clip")


def branching(free, train, times):
    return lax.cond(train > 3, lambda: free + times[train], lambda: lax.dynamic_update_slice(free, times[0, :2], (1,)))


def sorting(free, train, times):
    return jnp.sort(free + times[train])


def wide(seen, train, times):
    return seen.at[train * 9].add(times[train, 1] + seen[train])


FUNCTIONS = {step.__name__: over_trains(step) for step in (nested, backwards, counted, running, scattered, branching)}
FUNCTIONS |= {"sorting": over_trains(sorting), "wide": over_trains(wide, 80)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_members_in_step_agree_with_vmap(name, monkeypatch):
    rng = np.random.default_rng(0)
    orders = rng.integers(7, size=(2, 11, 7))
    times = rng.integers(1, 30, (2, 7, 5))
    in_step = []
    in_groups = together.in_groups
    monkeypatch.setattr(together, "in_groups", lambda *own: (in_groups(*own), in_step.append(name))[0])

    def mapped(function):
        return jax.jit(jax.vmap(jax.vmap(function, (0, None))))(orders, times)

    found = mapped(lambda *own: kernel_if_it_loops(FUNCTIONS[name], *own))
    jax.tree.map(np.testing.assert_array_equal, found, mapped(FUNCTIONS[name]))
    assert bool(in_step) == (name not in ("sorting", "wide"))
