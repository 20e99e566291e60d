"""No GPU is needed: programs are lowered for one, and the code that it would get is run on the CPU."""

import functools
import re

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.core.shards import Shards
from jaxrail.search import block, loop
from jaxrail.search.catalogue import RECIPES
from jaxrail.search.configure import configure
from jaxrail.search.limits import Limits

SMALL = ["wang-1", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"]
EVERY_METHOD = [(name, method) for name in SMALL for method in RECIPES[type(jaxrail.load(name))]]


def generation(name, method, **parameters):
    setup = configure(jaxrail.load(name), method, 8, parameters, "gpu")
    shards, orders = Shards.plan(8), loop.first_orders(setup, Limits(generations=2), 0)

    def run(method, orders):
        return block.advance(method, block.begin(method, orders.seed, shards), orders, shards)

    return run, setup.method, orders._replace(generations=np.int32(2))


@pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
def test_a_generation_lowers_for_cuda_without_callbacks_or_doubles(name, method):
    run, *arguments = generation(name, method)
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(run(*jax.tree.unflatten(structure, leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*callback|[<x]f64\b|xla_cpu", text)


@pytest.mark.parametrize("name", SMALL[2:])
def test_the_gpu_branch_of_a_search_gives_what_the_cpu_branch_does(name, monkeypatch):
    run, *arguments = generation(name, "auto", steps=3)
    expected = jax.jit(run)(*arguments)[0]
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *arguments, cpu, default: default(*arguments))
    jax.clear_caches()
    try:
        found = jax.jit(functools.partial(run))(*arguments)[0]
    finally:
        jax.clear_caches()
    assert np.array_equal(found.state.genomes, expected.state.genomes)
    assert np.allclose(found.state.prices, expected.state.prices)
