import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import jaxrail
from tests.marks import slow

pytest.importorskip("ortools")


def with_tenths(data, fields):
    """Scales the times of an instance by 0.1, so that they are no longer whole."""
    if isinstance(data, dict):
        return {key: np.divide(x, 10).tolist() if key in fields else with_tenths(x, fields) for key, x in data.items()}
    return [with_tenths(x, fields) for x in data] if isinstance(data, list) else data


SMALL = {
    "multitrack": ({"trains": 5, "segments": 3, "tracks": 2}, {"times"}),
    "dispatch": ({"places": 5, "trains": 4, "interval": 30}, {"run", "depart", "margin", "headway"}),
    "yard": (
        {"days": 1, "trains": 5, "bowl": 2},
        {"time", "inspect", "build", "test", "between_roll_ins", "between_roll_outs", "closed"},
    ),
}


@pytest.mark.parametrize("kind", ["multitrack", slow("dispatch"), slow("yard")])
def test_cp_sat_proves_a_cost_that_our_search_does_not_beat_also_with_decimals(kind):
    sizes, times = SMALL[kind]
    whole = jaxrail.generate(kind, **sizes)
    for problem in (whole, jaxrail.load(with_tenths(whole.to_dict(), times))):
        result = jaxrail.baseline(problem, "cp-sat", time_limit=100)
        assert (result.status, result.stopped_by, result.lower_bound) == ("optimal", "proof", result.cost)
        assert 0 < problem.check(result.schedule).cost == result.cost <= jaxrail.solve(problem).cost + 1e-9
        assert result.history.best[-1] == pytest.approx(result.cost)


@pytest.mark.slow
def test_cp_sat_takes_a_railways_what_ifs():
    what_ifs = {"now": "08:20", "delay": ["103,Birch,15"], "close": ["Alder,Birch,09:00,09:40,1"]}
    result = jaxrail.baseline("railway-demo", "cp-sat", time_limit=100, **what_ifs)
    assert (result.status, result.cost) == ("optimal", 76.5)


@pytest.mark.parametrize("name", ["cp-sat", "pymoo"])
@pytest.mark.parametrize("instance", ["ta001", slow("ore-line"), slow("yard-day")])
def test_a_baseline_ends_no_worse_than_its_start(instance, name):
    start = jaxrail.solve(instance, "random", population=64, generations=2)
    result = jaxrail.baseline(instance, name, time_limit=0.3, start=start)
    assert start.problem.check(result.schedule).cost == result.cost <= start.cost == result.start_cost
    assert (result.lower_bound or 0) <= result.cost


def test_pymoo_repeats_with_a_seed_and_counts_its_work():
    first, second, other = (jaxrail.baseline("ta001", "pymoo", generations=5, population=20, seed=s) for s in (1, 1, 2))
    assert first.schedule == second.schedule
    assert first.history["mean"].tolist() != other.history["mean"].tolist()
    assert (first.generations, first.stopped_by) == (5, "generations")
    assert 90 < first.evaluations <= 100  # it drops duplicates
    again = jaxrail.solve(first.problem, first.method, seed=first.seed, **first.parameters)
    assert again.schedule == first.schedule


@pytest.mark.parametrize(
    ("instance", "parameters"),
    [("wang-1", {}), ("wadhawan-10-10", {}), ("ore-line", {}), ("ore-line", {"algorithm": "random"})]
    + [(name, {}) for name in ("lines-toy", "yard-day", "network-demo")],
)
@pytest.mark.slow
def test_numbas_best_genome_has_the_cost_that_it_claims(instance, parameters):
    from experiments.baselines.common import interpreted

    with interpreted():
        result = jaxrail.baseline(instance, "numba", population=30, generations=2, **parameters)
    has_a_coin = result.parameters["algorithm"] == "ga"
    assert result.cost == pytest.approx(result.history.best[-1], rel=0.1 if has_a_coin else 1e-5)
    assert result.problem.check(result.schedule).cost == result.cost
    assert result.evaluations == 60


@pytest.mark.slow
def test_numba_compiles_and_takes_segments_of_different_widths():
    trains = [{"name": str(n), "times": [[n % 5 + 2, 7 - n], [3], [n + 1, 4, 2]]} for n in range(6)]
    segments = [{"name": name, "tracks": count} for name, count in zip("abc", (2, 1, 3))]
    problem = jaxrail.load({"format": 1, "problem": "multitrack", "segments": segments, "trains": trains})
    result = jaxrail.baseline(problem, "numba", population=2000, generations=3)
    assert result.cost == result.history.best[-1] == jaxrail.solve(problem, "enumerate").cost


@pytest.mark.parametrize(
    ("instance", "name", "options", "message"),
    [
        ("wadhawan-10-10", "cp-sat", {}, "for multitrack, yard, dispatch, railway, periodic, and not for grain"),
        ("wang-1", "gurobi", {}, "baseline 'gurobi'"),
        ("wang-1", "cp-sat", {"generations": 3}, "give it a time limit"),
        ("wang-1", "pymoo", {"rate": 0.1}, "pymoo parameter 'rate'"),
        ("wang-1", "numba", {"algorithm": "ga"}, "algorithm 'ga'"),
    ],
)
def test_a_wrong_request_is_named(instance, name, options, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.baseline(instance, name, **options)


@pytest.mark.parametrize("name", ["cp-sat", "numba"])
def test_rules_that_a_baseline_does_not_know_are_refused(name):
    yard = jaxrail.generate("yard", days=1, trains=6, pull_back=20)
    with pytest.raises(jaxrail.InputError, match="knows no track lengths or pull-backs"):
        jaxrail.baseline(yard, name, start=jaxrail.solve(yard, "random", population=8, generations=1))


def test_the_command_line_lists_and_runs_baselines(cli, tmp_path):
    assert "--method cp-sat: a baseline" in cli("list").out
    outcome = cli("solve", "wang-2", "--method", "cp-sat", "--time-limit", 60, "--out", tmp_path / "result.json")
    assert "status: optimal" in outcome.out
    assert "method: cp-sat, seed 0" in outcome.out
    assert json.loads((tmp_path / "result.json").read_text())["lower_bound"] == 70
    assert "checkpoint is for our own methods" in cli("solve", "wang-2", "--method", "numba", "--checkpoint", "x").err


@pytest.mark.slow
def test_ctrl_c_ends_cp_sat_with_its_best_so_far():
    once = threading.Event()

    def interrupt(progress):
        if not once.is_set():
            once.set()
            os.kill(os.getpid(), signal.SIGINT)

    result = jaxrail.baseline("ta031", "cp-sat", time_limit=500, on_progress=interrupt)
    assert (result.stopped_by, result.status) == ("signal", "feasible")


@pytest.mark.slow
def test_our_searches_import_no_baselines_library():
    code = "import sys, jaxrail; jaxrail.solve('wang-1'); assert not {'numba', 'ortools', 'pymoo'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
