"""No GPU is needed: programs are lowered for one, and the code that it would get is run on the CPU."""

import functools
import logging
import os
import re
import sys

import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jaxrail
from jaxrail.api.choice import Conditions
from jaxrail.api.configure import configure
from jaxrail.registry import methods_of, name_of
from jaxrail.xla.calls import native
from jaxrail.xla.platforms import tracing_for
from tests.kernels.ways import running
from tests.marks import slow

SMALL = ["wang-1", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"]
EVERY_METHOD = [(name, method) for name in SMALL for method in methods_of(jaxrail.load(name))]
SHORT_LINE = jaxrail.generate("dispatch", places=4, trains=5)
SHALLOW = {"steps": 2, "tries": 3, "rounds": 2}
PULLED = jaxrail.generate("yard", days=1, trains=8, bowl=3, pull_back=10, car_length=20)
FLEET = jaxrail.load(jaxrail.load("lines-toy").to_dict() | {"fleet": {"sets": 2, "turnaround": 3}})
SEATS = jaxrail.load(FLEET.to_dict() | {"seats": {"train": 9}, "max_train_minutes": 60})
EVERY_METHOD += [(PULLED, "aco"), (PULLED, "anneal"), (PULLED, "wide"), (FLEET, "wide"), (SEATS, "wide")]
KEY = jax.random.PRNGKey(0)
UNFIT = r"custom_call @\w*callback|[<x]f64\b|jaxrail_kernel"
# The older emitters, which the suite takes for their speed, cannot cope with the GPU's long fusions.
OPTIONS = {"xla_cpu_use_fusion_emitters": True} if "fusion_emitters" in os.environ.get("XLA_FLAGS", "") else {}


def generation(method, key, state):
    return method.advance(key, state, 0.5)


def decode(model, genomes):
    return jax.vmap(model.cost)(genomes)


def operations(jaxpr):
    """How many a program runs at least."""
    inner = [sum(map(operations, jaxprs_in_params(e.params))) * e.params.get("length", 1) for e in jaxpr.eqns]
    return len(jaxpr.eqns) + sum(inner)


def inner_waits(jaxpr, in_loop=False):
    """The places where a GPU would ask the host after little work: conditionals in loops, and short open loops."""
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        is_short = name == "while" and operations(equation.params["body_jaxpr"].jaxpr) < 1000
        if is_short or (name == "cond" and in_loop):
            yield name, str(equation.source_info.traceback)[:1000]
        for inner in () if name == "kernel" else jaxprs_in_params(equation.params):
            yield from inner_waits(inner, in_loop or name in ("while", "scan"))


@pytest.mark.parametrize(
    ("name", "method"), [pair if pair[1] in ("eda", "ga", "aco") else slow(*pair) for pair in EVERY_METHOD]
)
def test_a_generation_lowers_for_cuda_without_inner_waits_callbacks_or_doubles(name, method, caplog):
    caplog.set_level(logging.INFO, "jaxrail.kernels")
    method = jaxrail.make_method(name, method, population=8)
    with tracing_for("gpu"):
        traced = jax.jit(generation).trace(method, KEY, jax.eval_shape(method.init, KEY))
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert not list(inner_waits(traced.jaxpr.jaxpr))
    assert not re.search(UNFIT, text)
    assert "plain vmap" not in caplog.text


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jax.pure_callback(np.negative, x, x),
        lambda x: jax.debug.print("{}", x),
        lambda x: x.astype(np.float64),
        lambda x: native(jax.numpy.negative, x),
    ],
    ids=["callback", "print", "double", "a CPU's kernel"],
)
def test_that_search_finds_what_a_gpu_must_not_get(function):
    """Lowered for the CPU here: for a GPU that is absent, JAX refuses a callback outright."""
    with jax.enable_x64(True), tracing_for("cpu"):
        assert re.search(UNFIT, jax.jit(function).trace(np.ones(2, np.float32)).lower().as_text())


def test_a_decoder_outside_its_kernel_would_break_that_rule():
    model = jaxrail.load("ore-line").model
    traced = jax.jit(type(model).traffic).trace(model, model.blank_genome())
    assert {name for name, _ in inner_waits(traced.jaxpr.jaxpr)} == {"while", "cond"}


def in_both_forms(function, *arguments):
    with tracing_for("cpu"):
        expected = jax.jit(function)(*arguments)
    with tracing_for("gpu"), running("lanes" if sys.platform == "linux" else "one lane"):
        found = jax.jit(function, compiler_options=OPTIONS)(*arguments)
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-6), found, expected)
    return found


@pytest.mark.parametrize(
    ("name", "on_cpu", "on_gpu", "on_gpu_population"),
    [
        ("ore-line", "anneal", "wide", 256),
        ("ore-line-large", "beam-anneal", "beam-wide", 256),
        ("ta081", "beam-anneal", "beam-wide", 128),
        ("yard-week", "reheat", "reheat", 2048),
    ],
)
def test_make_method_gives_either_platforms_choice(name, on_cpu, on_gpu, on_gpu_population):
    chosen = {platform: jaxrail.make_method(name, platform=platform) for platform in (None, "cpu", "gpu")}
    assert [name_of(jaxrail.load(name), method) for method in chosen.values()] == [on_cpu, on_cpu, on_gpu]
    assert chosen["gpu"].population == on_gpu_population
    with pytest.raises(jaxrail.InputError, match=r"platform.*cuda.*gpu"):
        jaxrail.make_method(name, platform="cuda")


@pytest.mark.parametrize(("asked", "expected"), [(None, "HIGHEST"), ("tensorfloat32", "HIGH")])
def test_a_users_products_are_in_full_float32_unless_they_ask_for_less(asked, expected):
    problem = jaxrail.permutation_problem(lambda order, weights: (order @ weights).max(), 4, np.ones((4, 4), "float32"))
    with jax.default_matmul_precision(asked):
        method = jaxrail.make_method(problem, "eda")
        programs = [
            jax.jit(decode).trace(problem.model, np.zeros((2, 4), np.int32)),
            jax.jit(generation).trace(method, KEY, jax.eval_shape(method.init, KEY)),
        ]
    for program in programs:
        text = program.lower(lowering_platforms=("cuda",)).as_text()
        assert set(re.findall(r"dot_general.*precision = \[(\w+)", text)) == {expected}


@pytest.mark.parametrize(
    ("name", "method", "parameters"),
    [
        ("ta001", "eda", {}),
        ("ta001", "anneal", {"steps": 40}),
        ("wadhawan-10-10", "ce", {}),
        ("ore-line", "ga", {}),
        ("ta001", "wide", SHALLOW),
        slow("network-demo", "wide", {"moves": 16}),
        *[slow(name, "wide", SHALLOW) for name in (SHORT_LINE, "ore-line", "lines-toy", FLEET, "yard-day", PULLED)],
        slow(SEATS, "wide", SHALLOW),
        slow("ore-line", "beam", {}),
        slow("network-demo", "reheat", {"moves": 16, "part_moves": 4}),
        slow("network-demo", "resample", {"steps": 3}),
        *[slow(name, "anneal", {"steps": 3}) for name in (SHORT_LINE, "lines-toy", "yard-day", PULLED, "network-demo")],
    ],
)
def test_both_forms_run_the_same_generation(name, method, parameters):
    method = jaxrail.make_method(name, method, population=8, **parameters)
    with tracing_for("cpu"):
        state = method.init(KEY)
    after, _ = in_both_forms(generation, method, KEY, state)
    assert not all(map(np.array_equal, jax.tree.leaves(after), jax.tree.leaves(state)))


def test_a_gpus_parameters_give_way_to_the_users_and_to_a_checkpoints():
    problem = jaxrail.load("lines-toy")

    def tries(given, **conditions):
        return configure(problem, "wide", None, given, Conditions(**conditions)).method.tries

    assert (tries({}, platform="cpu"), tries({}, platform="gpu"), tries({"tries": 5}, platform="gpu")) == (3, 8, 5)
    assert tries({}, platform="gpu", resumed={"method": "wide", "tries": 3}) == 3
