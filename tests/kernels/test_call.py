"""`kernel` among JAX's transformations, and what happens where it cannot compile."""

import logging
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

import jaxrail
from jaxrail.kernels import arenas, call, cuda, linking, trial
from jaxrail.kernels.program import Unsupported
from jaxrail.kernels.values import Buffer
from tests.kernels.ways import WAYS, in_each_way, needs_emulator

NUMBERS = np.arange(1, 25, dtype=np.int32)


def steps_to_one(number, factor=3):
    def step(state):
        return jnp.where(state[0] % 2, factor * state[0] + 1, state[0] // 2), state[1] + 1

    return lax.while_loop(lambda state: state[0] > 1, step, (number, 0 * number))[1]


STEPS = [int(steps) for steps in "0 1 7 2 5 8 16 3 19 6 14 9 9 17 17 4 12 20 20 7 7 15 15 10".split()]  # noqa: SIM905


def kernels_in(function, *arguments):
    return jax.jit(function).lower(*arguments).as_text().count(linking.PREFIX)


def test_a_nested_vmap_is_one_call_and_no_loop():
    nested = jax.vmap(jax.vmap(jaxrail.kernel(steps_to_one)), 1, 1)
    assert nested(NUMBERS.reshape(4, 6)).ravel().tolist() == STEPS
    assert kernels_in(nested, NUMBERS.reshape(4, 6)) == 1
    assert "while" not in jax.jit(nested).lower(NUMBERS.reshape(4, 6)).as_text()


@needs_emulator
def test_each_level_of_vmap_has_its_own_arguments():
    def table(numbers, factors, offsets):
        member = jaxrail.kernel(lambda number, offset: steps_to_one(number, factor=factors[0]) + offset)
        return jax.vmap(jax.vmap(member, (0, None)), (None, 0))(numbers, offsets)

    (found,) = in_each_way(jax.vmap(table, (None, 0, None)), NUMBERS[:5], np.int32([[3], [1]]), np.int32([0, 100, 200]))
    assert found[0, 2].tolist() == [200 + steps for steps in STEPS[:5]]


@needs_emulator
def test_a_kernel_may_call_and_map_another():
    inner = jaxrail.kernel(steps_to_one)
    outer = jaxrail.kernel(lambda numbers: jax.vmap(jax.vmap(inner))(numbers).ravel() + inner(numbers[0, 0]))
    assert in_each_way(outer, NUMBERS.reshape(4, 6))[0].tolist() == STEPS
    assert kernels_in(outer, NUMBERS.reshape(4, 6)) == 1


def test_it_works_in_a_scan_without_jit_and_for_no_members():
    members = jax.vmap(jaxrail.kernel(steps_to_one))
    assert lax.map(members, NUMBERS.reshape(4, 6)).ravel().tolist() == STEPS
    assert members(NUMBERS[:0]).shape == (0,)
    with jax.disable_jit():
        assert members(NUMBERS[:3]).tolist() == STEPS[:3]


@pytest.mark.parametrize("kind", ["Auto", "Explicit"])
def test_it_works_on_a_users_mesh(kind):
    mesh = jax.make_mesh((4,), ("data",), (getattr(jax.sharding.AxisType, kind),))
    spread = PartitionSpec("data")
    members = jax.vmap(jaxrail.kernel(steps_to_one))
    with jax.set_mesh(mesh):
        numbers = jax.device_put(NUMBERS, NamedSharding(mesh, spread))
        assert jax.jit(members)(numbers).tolist() == STEPS
        by_device = jax.shard_map(members, in_specs=spread, out_specs=spread)
        assert jax.jit(by_device)(numbers).tolist() == STEPS
        assert kernels_in(by_device, numbers) == 1


def test_it_has_the_derivative_of_its_function():
    squares = jaxrail.kernel(lambda x, picks: (x[picks] ** 2).sum())
    assert jax.grad(squares)(np.float32([1, 2, 3]), np.int32([2, 2, 0])).tolist() == [2, 0, 12]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x @ x,
        lambda x: jax.random.uniform(jax.random.key(x[0].astype(int))),
        lambda x: x.astype(jnp.bfloat16) + 1,
        lambda x: x.at[1].apply(jnp.negative),
    ],
    ids=["product", "key", "type", "apply"],
)
def test_what_it_cannot_compile_gets_a_plain_vmap(function, caplog):
    rows = NUMBERS.reshape(4, 6).astype(np.float32)
    with caplog.at_level(logging.INFO, "jaxrail.kernels"):
        np.testing.assert_array_equal(jax.vmap(jaxrail.kernel(function))(rows), jax.vmap(function)(rows))
    assert "plain vmap" in caplog.text


def test_a_function_that_prints_still_does(capsys):
    jaxrail.kernel(lambda x: jax.debug.print("seen {}", x))(7)
    jax.effects_barrier()
    assert capsys.readouterr().out == "seen 7\n"


@pytest.mark.parametrize(("platform", "launches", "loops"), [("cuda", 1, 0), ("rocm", 0, 1), ("tpu", 0, 1)])
def test_only_an_nvidia_gpu_gets_a_launch(platform, launches, loops):
    traced = jax.jit(jax.vmap(jaxrail.kernel(steps_to_one))).trace(NUMBERS)
    text = traced.lower(lowering_platforms=(platform,)).as_text()
    assert (text.count("xla.gpu.ptx"), text.count("stablehlo.while")) == (launches, loops)


@pytest.mark.parametrize(
    ("cost", "kernels"), [(lambda order: steps_to_one(order[0] + 1), 1), (lambda order: order[0], 0)]
)
def test_a_users_cost_is_a_kernel_if_it_has_an_open_loop(cost, kernels):
    problem = jaxrail.permutation_problem(cost, 9)
    orders = problem.sample(jax.random.key(0), 8)
    assert kernels_in(jax.vmap(problem.cost), orders) == kernels
    assert kernels_in(problem.model.scaled_costs, orders) == kernels
    assert jaxrail.evaluate(problem, orders).tolist() == [int(cost(order)) for order in orders]


def launch_that_fails(*arguments):
    raise jax.errors.JaxRuntimeError("no such call\nand much more")


def launch_that_errs(batch, count, results, operands):
    return [operands[1]]


@pytest.mark.parametrize(
    ("launch", "note"),
    [
        pytest.param(WAYS["lanes"], None, marks=needs_emulator),
        (launch_that_fails, r"could not launch a kernel \(no such call\); going on with plain vmap"),
        (launch_that_errs, "gave a wrong result"),
    ],
    ids=["works", "fails", "errs"],
)
def test_a_gpu_that_fails_its_trial_gets_a_plain_vmap_and_the_user_is_told(launch, note, request):
    trial.kernels_work.cache_clear()
    request.addfinalizer(trial.kernels_work.cache_clear)
    with mock.patch.multiple(cuda, call=launch, local_gpus=jax.devices):
        if note is None:
            assert call.target_for("cuda") is launch
        else:
            with pytest.warns(UserWarning, match=note), pytest.raises(Unsupported):
                call.target_for("cuda")


def test_buffers_share_memory_only_when_they_are_not_needed_together_and_the_busiest_get_the_fast_kind():
    early, late, throughout, idle = (
        Buffer(100, None, first, last, uses) for first, last, uses in [(1, 2, 9), (3, 4, 9), (1, 4, 5), (2, 3, 1)]
    )
    shared, scratch = arenas.lay_out([idle, early, late, throughout], shared_bytes=250)
    assert (shared.offsets, shared.size) == ({early: 0, late: 0, throughout: 112}, 224)
    assert scratch.offsets == {idle: 0}
