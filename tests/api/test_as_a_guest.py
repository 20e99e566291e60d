"""In someone else's program: its signals, its settings of JAX, and its processes."""

import signal
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.engine import signals

TINY = {"population": 8, "generations": 2, "seed": 1, "devices": 1}


def stopped_by(number):
    pending = [number]
    options = TINY | {"generations": 10**6, "on_progress": lambda _: pending and signal.raise_signal(pending.pop())}
    return jaxrail.solve("ta001", "random", **options)


def test_after_sigterm_the_result_is_returned_and_the_next_search_exits():
    assert stopped_by(signal.SIGTERM).status == "feasible"
    for search in (jaxrail.solve, jaxrail.sweep, jaxrail.front):
        with pytest.raises(SystemExit, match="143"):
            search("wadhawan-10-10")


def test_a_second_ctrl_c_soon_after_reaches_the_program():
    assert stopped_by(signal.SIGINT).stopped_by == "signal"
    signals.received.interrupted_at -= 3
    assert stopped_by(signal.SIGINT).stopped_by == "signal"
    with pytest.raises(KeyboardInterrupt):
        stopped_by(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN)


def test_a_handler_of_the_program_is_called():
    seen = []
    before = signal.signal(signal.SIGTERM, lambda number, _: seen.append(number))
    try:
        assert (stopped_by(signal.SIGTERM).stopped_by, seen) == ("signal", [signal.SIGTERM])
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.set_mesh(jax.make_mesh((jax.device_count(),), ("data",))),
        jax.disable_jit,
        lambda: jax.threefry_partitionable(False),
        lambda: jax.default_prng_impl("rbg"),
        lambda: jax.debug_nans(True),
        lambda: jax.debug_infs(True),
        lambda: jax.transfer_guard("disallow"),
    ],
    ids=["mesh", "no jit", "threefry", "rbg", "nans", "infs", "transfers"],
)
@pytest.mark.parametrize(("name", "method"), [("wang-2", "random"), ("ore-line", "random")])
def test_a_run_is_the_same_under_any_setting(setting, name, method):
    def outcome():
        problem = jaxrail.load(name)
        result = jaxrail.solve(problem, method, **TINY)
        rows = jaxrail.sweep(problem, method, population=8, generations=2) if name == "wang-2" else None
        rows = rows and [row | {"seconds": 0, "compile_seconds": 0, "memory": 0} for row in rows]
        return result.schedule, rows, problem.decode(result.genome), jaxrail.evaluate(problem, result.genome[None])

    plain = outcome()
    with setting():
        other = outcome()
    np.testing.assert_equal(jax.device_get(other), jax.device_get(plain))


def test_a_callback_has_the_settings_of_its_program():
    seen = []
    mesh = jax.make_mesh((jax.device_count(),), ("data",))

    def look(progress):
        seen.append((jax.sharding.get_mesh(), jax.numpy.arange(2).dtype, progress.result().status))

    with jax.set_mesh(mesh), jax.enable_x64(True):
        jaxrail.solve("wang-2", "random", on_progress=look, **TINY)
    assert seen[0] == (mesh, np.int64, "feasible")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_forked_worker_is_refused_only_if_jax_had_started():
    script = """if True:
        import multiprocessing, jaxrail
        def run(problem):
            try:
                return jaxrail.solve(problem, "random", population=4, generations=1).status
            except jaxrail.InputError as error:
                return str(error)
        for problem in (lambda: "wang-1", lambda: jaxrail.load("wang-1")):
            problem = problem()
            with multiprocessing.get_context("fork").Pool(1) as pool:
                print(pool.apply_async(run, (problem,)).get(60))
    """
    first, second = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=150).splitlines()
    assert (first, 'get_context("spawn")' in second) == ("feasible", True)
