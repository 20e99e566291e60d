"""The same seed gives the same run, and a result holds what repeats it."""

import signal
import time
from types import SimpleNamespace

import numpy as np
import pytest

import jaxrail
from jaxrail.engine import loop
from jaxrail.engine.limits import Limits
from jaxrail.engine.pace import Pace

OPTIONS = {"population": 2, "steps": 20, "seed": 1}


def course(result):
    return result.schedule, result.history["mean"].tolist()


def repeated(result, tmp_path, **changes):
    result.save(tmp_path / "result.json")
    stored = jaxrail.load_result("ta021", tmp_path / "result.json")
    return jaxrail.solve(
        "ta021", stored.method, **{"seed": stored.seed, "start": stored.start} | stored.parameters | changes
    )


def test_a_run_that_reaches_its_count_has_ignored_the_clock(monkeypatch):
    plain = jaxrail.solve("ta021", "anneal", generations=12, **OPTIONS)
    pauses = []
    monkeypatch.setattr(loop, "time", SimpleNamespace(perf_counter=lambda: time.perf_counter() + 2000 * bool(pauses)))
    slow = jaxrail.solve("ta021", "anneal", generations=12, time_limit=3000, on_progress=pauses.append, **OPTIONS)
    assert (slow.seconds > 2000, slow.stopped_by, "pace" in slow.parameters) == (True, "generations", False)
    assert course(slow) == course(plain)


@pytest.mark.parametrize("speeds_up", [False, True])
def test_a_count_that_is_out_of_reach_leaves_the_cooling_to_the_clock(speeds_up):
    pace = Pace(Limits(time_limit=100, generations=1000), 1000)
    stages = []
    generation = 0
    seconds = 0.0
    while seconds < 100 and pace.generations_left(stages, generation) > 0:
        stages.append(pace.next_stage(stages, generation, seconds))
        took = 0.001 if speeds_up and seconds > 50 else 1
        pace.note_block(1, took)
        generation = generation + 1
        seconds = seconds + took
    progress = [max(stage.time_spent, stage.first / 1000) for stage in stages]
    assert (progress == sorted(progress), progress[-1] > 0.98, generation < 1000) == (True, True, True)


@pytest.mark.parametrize("limits", [{"time_limit": 0.3}, {"time_limit": 0.3, "generations": 10**6}])
def test_a_run_that_the_clock_has_paced_is_repeated_exactly(limits, tmp_path):
    result = jaxrail.solve("ta021", "anneal", **limits, **OPTIONS)
    again = repeated(result, tmp_path)
    assert (result.stopped_by, course(again), again.parameters) == ("time limit", course(result), result.parameters)
    assert repeated(result, tmp_path, generations=3).generations == 3
    assert repeated(result, tmp_path, seed=2).stopped_by == "time limit"


def test_so_is_one_that_was_stopped_or_resumed_with_a_higher_limit(tmp_path):
    options = OPTIONS | {"checkpoint": tmp_path / "saved"}
    stopped = jaxrail.solve(
        "ta021",
        "anneal",
        generations=9,
        on_progress=lambda p: p.generation == 1 and signal.raise_signal(signal.SIGINT),
        **options,
    )
    resumed = jaxrail.solve("ta021", "anneal", generations=30, **options)
    for result in (stopped, resumed):
        assert course(repeated(result, tmp_path)) == course(result)


def test_so_is_one_with_a_start_of_any_kind(tmp_path):
    problem = jaxrail.load("ta021")
    order = np.arange(20)[::-1]
    starts = order, order.tolist(), problem.decode(order)
    results = [jaxrail.solve(problem, "anneal", generations=3, start=start, **OPTIONS) for start in starts]
    assert {result.start_cost for result in results} == {float(problem.cost(order))}
    assert course(repeated(results[0], tmp_path)) == course(results[0]) == course(results[2])


@pytest.mark.parametrize(
    "start", [np.arange(5), np.zeros(20, int), np.arange(20) + 9, np.arange(20.0), 3, [[1], [2, 3]], {}]
)
def test_a_start_that_is_none_is_refused(start):
    with pytest.raises(jaxrail.InputError, match=r"^start: "):
        jaxrail.solve("ta021", "anneal", start=start)
