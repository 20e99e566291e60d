import json
import math
import signal
import socket
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.engine import signals
from jaxrail.engine.programs import Programs
from jaxrail.parallel import memory
from tests.marks import slow

RUNS = [
    ("ta001", "eda", {}),
    ("wadhawan-10-10", "auto", {"steps": 1}),
    ("ta001", "beam", {}),
    slow("wang-3", "beam-anneal", {"width": 3, "steps": 2}),
    slow("ta001", "beam-wide", {"width": 50, "steps": 2, "rounds": 2}),
    slow("wadhawan-50-50", "auto", {"width": 50, "steps": 1}),
    slow("wadhawan-10-10", "gradient", {}),
    slow("lines-toy", "ce", {"keep_elite": True}),
    slow("lines-toy", "wide", {"rounds": 2}),
    slow("yard-day", "aco", {}),
    slow("yard-day", "wide", {"steps": 5}),
    slow("ore-line", "ga", {}),
    slow("ore-line", "auto", {"steps": 5}),
    slow("ore-line", "beam-anneal", {"width": 50, "steps": 5}),
    slow("network-demo", "reheat", {"moves": 37, "part_moves": 3, "part_trains": 3}),
    slow("network-demo", "resample", {"steps": 3, "rounds": 2}),
    slow("ta001", "wide", {"steps": 2, "rounds": 2}),
    slow("network-demo", "auto", {"moves": 37}),
]


def outcome(result):
    return result.cost, result.schedule, result.generations, result.history.best.tolist()


@pytest.mark.parametrize(("name", "method", "parameters"), RUNS)
def test_a_run_resumed_on_other_devices_and_chunks_equals_an_unbroken_one(name, method, parameters, tmp_path):
    options = {"population": 37, "generations": 6, "seed": 3} | parameters

    def interrupt(progress):
        signal.raise_signal(signal.SIGINT)

    unbroken = jaxrail.solve(name, method, devices=1, **options)
    first = jaxrail.solve(name, method, devices=1, checkpoint=tmp_path, on_progress=_once(interrupt), **options)
    assert (first.stopped_by, first.generations < 6) == ("signal", True)
    resumed = jaxrail.solve(name, method, devices=4, chunk=4, checkpoint=tmp_path, **options)
    assert outcome(resumed) == outcome(unbroken)
    assert np.allclose(resumed.history["mean"], unbroken.history["mean"])
    assert outcome(jaxrail.solve(name, method, devices=1, checkpoint=tmp_path, **options)) == outcome(unbroken)


def _once(action):
    pending = [action]
    return lambda progress: pending.pop()(progress) if pending else None


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


LONG_RUN = ["solve", "ta001", "--method", "eda", "--population", 301, "--generations", 1500, "--quiet"]


@pytest.fixture(scope="module")
def unbroken():
    return jaxrail.solve("ta001", "eda", population=301, generations=1500)


@pytest.mark.slow
def test_a_killed_run_resumes(spawn, cli, tmp_path, unbroken):
    process = spawn(*LONG_RUN, "--checkpoint", "saved", "--devices", 2)
    wait_for((tmp_path / "saved" / "checkpoint.npz").exists, process)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert cli(*LONG_RUN, "--checkpoint", "saved", "--out", "r.json").status == 0
    assert outcome(jaxrail.load_result("ta001", "r.json")) == outcome(unbroken)


def together(spawn, *arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", 2, "--devices", 1]
    return [spawn(*arguments, *flags, "--process-id", n, "--out", f"{n}.json") for n in range(2)]


@pytest.mark.slow
def test_two_processes_give_the_result_of_one_and_only_the_first_writes(spawn, tmp_path, unbroken):
    processes = together(spawn, *LONG_RUN, "--checkpoint", "saved")
    printed = [process.communicate(timeout=200) for process in processes]
    assert [process.returncode for process in processes] == [0, 0], printed
    assert (printed[0][0].startswith("instance: ta001"), printed[1][0]) == (True, "")
    assert outcome(jaxrail.load_result("ta001", tmp_path / "0.json")) == outcome(unbroken)
    assert not (tmp_path / "1.json").exists()


@pytest.mark.slow
def test_two_processes_give_the_front_of_one_and_only_the_first_writes(spawn, tmp_path):
    processes = together(spawn, "front", "wadhawan-10-10", "--generations", 4, "--checkpoint", "saved")
    printed = [process.communicate(timeout=200) for process in processes]
    assert [process.returncode for process in processes] == [0, 0], printed
    assert ("point" in printed[0][0], printed[1][0], (tmp_path / "1.json").exists()) == (True, "", False)
    found = [tuple(point["values"]) for point in json.loads((tmp_path / "0.json").read_text())["points"]]
    assert found == [point.values for point in jaxrail.front("wadhawan-10-10", generations=4).points]


@pytest.mark.slow
def test_processes_agree_on_the_time_limit(spawn, tmp_path):
    processes = together(spawn, *LONG_RUN[:6], "--time-limit", 0.5)
    assert [process.wait(200) for process in processes] == [0, 0]
    assert json.loads((tmp_path / "0.json").read_text())["stopped_by"] == "time limit"


@pytest.mark.slow
def test_a_process_ends_with_a_message_when_the_other_dies(spawn, tmp_path):
    first, second = together(spawn, *LONG_RUN[:6], "--time-limit", 1000, "--checkpoint", "saved")
    wait_for((tmp_path / "saved" / "checkpoint.npz").exists, first)
    second.kill()
    message = first.communicate(timeout=100)[1]
    assert (first.returncode, "Traceback" in message) == (1, False)
    assert "lost contact with another process" in message


@pytest.mark.parametrize(
    ("arguments", "damage", "cause"),
    [
        (["wang-3", "--method", "eda"], None, "another instance, 'wang-2'"),
        (["wang-2", "--method", "random"], None, "its method is 'eda', not 'random'"),
        (["wang-2", "--method", "eda", "--set", "rate=0.5"], None, "its rate is 0.3, not 0.5"),
        (["wang-2", "--method", "eda"], lambda content: content[:-200], "damaged"),
        (["wang-2", "--method", "eda"], lambda content: content.replace(b"wang-2", b"wang-7"), "damaged"),
    ],
)
def test_a_foreign_or_damaged_checkpoint_is_refused_and_left_alone(cli, arguments, damage, cause):
    jaxrail.solve("wang-2", "eda", generations=2, checkpoint="saved")
    path = Path("saved/checkpoint.npz")
    path.write_bytes(content := (damage or bytes)(path.read_bytes()))
    status, _, err = cli("solve", *arguments, "--checkpoint", "saved")
    assert (status, path.read_bytes()) == (2, content)
    assert str(path) in err
    assert cause in err


def test_a_start_that_the_search_does_not_beat_is_the_result():
    good = jaxrail.solve("wang-1", "eda")
    again = jaxrail.solve("wang-1", "random", population=1, generations=1, start=good)
    assert again.history.best[-1] > again.cost == good.cost
    assert again.schedule == good.schedule


@pytest.mark.parametrize(("name", "method", "parameters"), RUNS)
def test_the_search_itself_begins_near_the_start(name, method, parameters):
    """Its first generation is better for it, whether or not the start stands in at the end."""
    options = {"population": 37, "devices": 1, "seed": 9} | parameters
    good = jaxrail.solve(name, method, generations=40, **options)
    good.genome = None
    fresh, warm = (jaxrail.solve(name, method, generations=1, start=s, **options) for s in (None, good))
    assert (warm.history.best[0], warm.history.mean[0]) < (fresh.history.best[0], fresh.history.mean[0])
    assert warm.cost <= warm.start_cost == good.cost == good.problem.check(good.schedule).cost


@pytest.mark.slow
def test_a_long_run_cools_again_and_keeps_that_choice_when_its_limit_is_raised(tmp_path):
    def interrupt(progress):
        signals.received.interrupted_at = -math.inf  # as if the last Ctrl-C were long ago
        signal.raise_signal(signal.SIGINT)

    options = {"population": 37, "devices": 1, "steps": 5, "checkpoint": tmp_path}
    coolings = [
        jaxrail.solve("yard-day", time_limit=limit, on_progress=_once(interrupt), **options).parameters["coolings"]
        for limit in (30, 90)
    ]
    assert coolings == [30, 30]


@pytest.mark.slow
def test_a_run_that_cannot_fit_says_what_would(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda mesh: 2**24)
    with pytest.raises(jaxrail.InputError, match=r"a population of about ([\d,]+) would fit") as refusal:
        jaxrail.solve("wang-2", "random", population=2**24, devices=1)
    fitting = int(str(refusal.value).split()[-3].replace(",", ""))
    assert jaxrail.solve("wang-2", "random", population=fitting, devices=1, generations=1).cost


def test_a_missing_gpu_is_an_error(cli):
    status, out, err = cli("solve", "wang-1", "--backend", "tpu")
    assert (status, out) == (2, "")
    assert "no tpu device" in err


@pytest.mark.parametrize("blocks", [0, 2])
def test_running_out_of_memory_keeps_the_best_schedule_or_is_a_clear_error(blocks, monkeypatch, tmp_path):
    advance = Programs.advance
    left = iter(range(blocks))

    def until_memory_is_taken(*arguments):
        if next(left, None) is None:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 bytes.")
        return advance(*arguments)

    options = {"population": 8, "generations": 100, "devices": 1}
    whole = jaxrail.solve("ta001", "random", **options)
    with monkeypatch.context() as patch:
        patch.setattr(Programs, "advance", until_memory_is_taken)
        if not blocks:
            with pytest.raises(jaxrail.InputError, match="ran out of memory for a population of 8"):
                jaxrail.solve("ta001", "random", **options)
            return
        with pytest.warns(UserWarning, match="the best schedule so far is kept"):
            result = jaxrail.solve("ta001", "random", checkpoint=tmp_path, **options)
    assert result.stopped_by == "lack of memory"
    assert 2 <= result.generations < 100
    assert result.cost == whole.history.best[result.generations - 1]
    assert jaxrail.solve("ta001", "random", checkpoint=tmp_path, **options).schedule == whole.schedule
