"""No GPU is needed: programs are lowered for one, and the code that it would get is run on the CPU."""

import re

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.engine import block
from jaxrail.engine.limits import Limits
from jaxrail.registry import recipes_for
from jaxrail.xla.platforms import tracing_for

SMALL = ["wang-1", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"]
EVERY_METHOD = [(name, method) for name in SMALL for method in recipes_for(jaxrail.load(name))]


def two_generations(name, method, **parameters):
    method = jaxrail.make_method(name, method, population=8, **parameters)
    config = block.first_config(method, Limits(generations=2), 0, None)._replace(generations=np.int32(2))
    return lambda method, config: block.advance(method, block.init(method, config.seed), config), method, config


@pytest.mark.parametrize(("name", "method"), EVERY_METHOD)
def test_a_generation_lowers_for_cuda_without_callbacks_or_doubles(name, method):
    run, *arguments = two_generations(name, method)
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(run(*jax.tree.unflatten(structure, leaves))))
    with tracing_for("gpu"):
        text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*callback|[<x]f64\b|xla_cpu", text)


@pytest.mark.parametrize("name", SMALL[2:])
def test_the_gpu_branch_of_a_search_gives_what_the_cpu_branch_does(name):
    run, *arguments = two_generations(name, "anneal", steps=3)
    with tracing_for("cpu"):
        expected = jax.jit(run)(*arguments)[0]
    with tracing_for("gpu"):
        found = jax.jit(run)(*arguments)[0]
    assert np.array_equal(found.state.genomes, expected.state.genomes)
    assert np.allclose(found.state.scaled_costs, expected.state.scaled_costs)
