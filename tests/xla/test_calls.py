"""`unfused` rests on an attribute of XLA's own. Its test fails when a JAX release stops honouring that."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrail.kernels import linking
from jaxrail.xla.calls import native, unfused
from jaxrail.xla.platforms import by_platform, tracing_for


def entry_of(function, *arguments):
    text = jax.jit(function).lower(*arguments).compile().as_text()
    return text[text.index("ENTRY") :]


def test_native_code_stays_one_call():
    def smooth(values):
        return jax.lax.fori_loop(0, values[0], lambda _, x: (x + x[::-1]) // 2, values)

    values = np.arange(2**16, dtype=np.int32)
    plain, hinted = (
        jax.jit(function).lower(values).compile().as_text() for function in (smooth, functools.partial(native, smooth))
    )
    assert " while(" in plain
    assert " while(" not in hinted
    assert hinted.count(linking.PREFIX) == 1


def test_an_unfused_step_is_not_merged_into_its_reader():
    values = np.arange(1000)
    assert " call(" not in entry_of(lambda x: jax.jit(jnp.square)(x) + 1, values)
    assert " call(" in entry_of(lambda x: unfused(jnp.square, x) + 1, values)


@pytest.mark.parametrize(("platform", "traced"), [("cpu", ["cpu"]), ("gpu", ["default"])])
def test_only_a_known_platforms_form_is_traced(platform, traced):
    seen = []
    forms = {name: lambda x, name=name: seen.append(name) or x for name in ("cpu", "default")}
    choose = jax.jit(lambda x: by_platform(x, **forms))
    choose(1)
    assert sorted(seen) == ["cpu", "default"]
    with tracing_for(platform):
        choose(1)
    assert seen[2:] == traced


def test_native_code_may_hold_arrays_too_large_for_a_stack():
    def halve(values):
        return jax.lax.fori_loop(0, values[0].astype(int), lambda _, x: unfused(lambda x: x[::-1] / 2, x), values)

    assert jax.jit(lambda values: native(halve, values))(np.full(2**20, 2.0, np.float32))[0] == 0.5
