"""periodic: the model against the checker, both against brute force, and the libraries' files."""

import itertools
import math
import random
import tarfile
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.api.choice import Conditions
from jaxrail.api.configure import configure
from jaxrail.problems.periodic import blocks
from tests.marks import slow

TRIANGLE = "1; 1; 2; 10; 12; 5\n2; 2; 3; 70; 75; 3\n3; 3; 1; 3; 62; 2\n"
LINTIM = {
    "Config.csv": '# config_key; value\nptn_name; "a; b"\nperiod_length; 10\nean_change_penalty; 5\n',
    "Events.csv": '1; "departure"; 1; 1; >; 1\n2; "arrival"; 2; 1; >; 1\n'
    '3; "departure"; 2; 2; >; 1\n4; "arrival"; 3; 2; >; 1\n',
    "Activities.csv": '1; "drive"; 1; 2; 4; 5\n2; "change"; 2; 3; 2; 11\n3; "drive"; 3; 4; 3; 3\n'
    '4; "sync"; 1; 3; 8; 8\n',
    "OD.csv": "1; 2; 10\n1; 3; 2.5\n3; 1; 0\n",
}


def tangle(seed, events=5, period=6):
    """Random activities of every kind, loops and parallel ones too, around a timetable that is valid."""
    rng = random.Random(seed)
    hidden = [rng.randrange(period) for _ in range(events)]
    activities = []
    for number in range(2 * events):
        tail, head = rng.choices(range(events), k=2)
        span = rng.choice([0, 1, 2, 2, period - 2, period - 1, period + 3])
        lower = (hidden[head] - hidden[tail] - rng.randint(0, span)) % period + rng.choice([0, period])
        bounds = {"lower": lower, "upper": lower + span}
        activities.append({"id": number, "from": tail, "to": head, "weight": rng.randrange(9)} | bounds)
    tables = {"period": period, "events": [{"id": event} for event in range(events)], "activities": activities}
    return jaxrail.load({"format": 1, "problem": "periodic"} | tables)


def folder(path, **changes):
    path.mkdir(exist_ok=True)
    for name, text in (LINTIM | {f"{name}.csv": text for name, text in changes.items()}).items():
        (path / name).write_text(text)
    return path


def times(*values):
    return [{"event": event, "time": time} for event, time in enumerate(values, 1)]


def test_the_cost_is_weighted_slack(tmp_path):
    (tmp_path / "triangle.txt").write_text(TRIANGLE)
    problem = jaxrail.load(tmp_path / "triangle.txt")
    assert problem.check(times(55, 6, 18)).cost == 5 * 1 + 3 * 2 + 2 * 34
    assert problem.check(times(0, 13, 23)).broken == ("activity 1, from event 1 to 2, takes 13; it must take 10 to 12",)
    assert "not from 0 to 59" in problem.check(times(0, 10, 80)).broken[0]
    assert "event 3 has 0 rows" in problem.check(times(0, 10)).broken[0]


def test_with_demand_the_cost_is_travel_time(tmp_path):
    problem = jaxrail.load(folder(tmp_path / "net"))
    assert problem.check(times(0, 4, 8, 1)).cost == float(problem.cost(np.array([0, 4, 8, 1]))) == 10 * 4 + 2.5 * 16
    assert problem.lower_bound == 10 * 4 + 2.5 * 14


@pytest.mark.parametrize("pairs", [None, 30])
def test_the_model_agrees_with_the_checker(pairs):
    problem = jaxrail.generate("periodic", stops=8, lines=5, pairs=pairs, seed=2)
    keys = jax.random.split(jax.random.key(0), 40)
    genomes = np.array(jax.vmap(problem.neighbour)(keys, problem.sample(keys[0], 40)))
    genomes[:15, 3] = np.arange(15)
    checked = [problem.check(problem.decode(genome)).cost for genome in genomes]
    assert jax.vmap(problem.cost)(genomes).tolist() == [math.inf if cost is None else cost for cost in checked]
    assert 0 < checked.count(None) < 30


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 4))])
def test_the_search_finds_what_brute_force_does(seed):
    problem = tangle(seed)
    everything = itertools.product([0], *[range(6)] * 4)
    tables = ([{"event": event, "time": time} for event, time in enumerate(own)] for own in everything)
    least = min(cost for table in tables if (cost := problem.check(table).cost) is not None)
    assert problem.lower_bound <= least == jaxrail.solve(problem, population=2, generations=100).cost


@pytest.mark.slow
def test_the_search_meets_the_optimum_that_cp_sat_proves():
    pytest.importorskip("ortools")
    problem = jaxrail.generate("periodic", stops=6, lines=2, seed=3)
    proved = jaxrail.baseline(problem, "cp-sat", time_limit=60)
    assert (proved.status, proved.cost) == ("optimal", jaxrail.solve(problem).cost)


@pytest.mark.parametrize("seed", range(20))
def test_tight_activities_join_only_a_cluster_and_its_parent(seed):
    network = tangle(seed, events=30, period=12).network
    found = blocks.blocks_of(network, [1] * 60, [True] * 60)
    assert all(network.spans[activity] > 5 for activity, _, _ in found.chords[: found.first_chord[-1]])
    assert set(found.members.tolist()) == set(range(30))


def test_activities_that_contradict_each_other_are_named(tmp_path):
    (tmp_path / "no.txt").write_text("1; 1; 2; 10; 12; 5\n2; 2; 1; 10; 12; 3\n")
    result = jaxrail.solve(tmp_path / "no.txt", generations=1)
    assert (result.status, "activity 1 cannot hold" in result.reasons[0]) == ("no-solution", True)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("# from; to\n\n" + TRIANGLE, "utf-8"),
        (TRIANGLE.replace("; ", ","), "utf-8"),
        (TRIANGLE.replace("; ", "\t"), "utf-8"),
        (TRIANGLE.replace("; ", ";\t"), "utf-8"),
        (TRIANGLE.replace("; ", "\t; "), "utf-8"),
        ("3 3 60\n" + TRIANGLE.replace(" ", ""), "utf-8-sig"),
        (TRIANGLE.replace("\n", ";\r\n").replace("; 5;", "; 5.0;"), "utf-16"),
    ],
)
def test_a_file_as_people_save_it_is_the_same_instance(text, encoding, tmp_path):
    (tmp_path / "clean.txt").write_text(TRIANGLE)
    (tmp_path / "saved.txt").write_bytes(text.encode(encoding))
    assert jaxrail.load(tmp_path / "saved.txt").content() == jaxrail.load(tmp_path / "clean.txt").content()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRIANGLE + "4; 1; 2\n", "line 4: expected id; from"),
        (TRIANGLE + "4; 1; 2; 1.5; 3; 0\n", "line 4: lower must be a whole number"),
        (TRIANGLE + "3; 1; 2; 1; 3; 0\n", "the id 3 is repeated"),
        (TRIANGLE + "4; 1; 2; 5; 3; 0\n", "activity 4: its lower bound"),
        ("#N/A; 1; 2; 1; 3; 0\n" + TRIANGLE, "line 1: id must be a number"),
        ("4 3 60\n" + TRIANGLE, "says 4 activities, but it has 3"),
    ],
)
def test_a_faulty_file_names_its_place(text, message, tmp_path):
    (tmp_path / "bad.txt").write_text(text)
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.load(tmp_path / "bad.txt")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"OD": "3; 1; 4\n"}, "no way leads from stop 3 to stop 1"),
        ({"OD": "1; 2; many\n"}, "OD.csv: line 1: customers"),
        ({"OD": "n/a; 2; 1\n"}, "OD.csv: line 1: a stop must be a number, not 'n/a'"),
        ({"Config": "ptn_name; x\n"}, "lacks period_length"),
    ],
)
def test_a_faulty_folder_names_its_place(changes, message, tmp_path):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.load(folder(tmp_path / "net", **changes))


def test_a_stop_is_the_same_however_its_number_is_written(tmp_path):
    clean = jaxrail.load(folder(tmp_path / "clean")).instance
    saved = jaxrail.load(folder(tmp_path / "saved", OD=LINTIM["OD.csv"].replace("1; 2;", "1.0; 02;"))).instance
    assert saved.demand == clean.demand


def test_the_command_writes_each_librarys_solution_and_reads_it_again(cli):
    Path("triangle.txt").write_text(TRIANGLE)
    for instance, cost in (("triangle.txt", 74), (folder(Path("net")), 80)):
        assert f"cost: {cost}\n" in cli("solve", instance, "--generations", 5, "--solution", "best.txt").out
        assert cli("check", instance, "best.txt").out.startswith(f"valid\ncost: {cost}\n")
        assert cli("solve", instance, "--generations", 5, "--start", "best.txt").status == 0
    assert cli("solve", "net", "--generations", 5, "--solution", "net/Timetable.csv").status == 0
    assert "already uses" in cli("solve", "net", "--solution", "net/Events.csv").err
    assert "only a periodic" in cli("solve", "wang-2", "--solution", "other.txt").err
    Path("best.txt").write_text("1; 10\n2; 70\n3; 39\n")
    assert "add up to no whole period" in cli("check", "triangle.txt", "best.txt").err


@pytest.mark.parametrize("target", ["copy.xlsx", "copy", "copy.json"])
def test_converting_loses_nothing(target, tmp_path):
    jaxrail.save("periodic-demo", tmp_path / target)
    assert jaxrail.load(tmp_path / target).content() == jaxrail.load("periodic-demo").content()


@pytest.mark.slow
def test_the_libraries_own_timetables_have_their_known_costs(data, tmp_path):
    with tarfile.open(data("periodic/timpasslib.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    costs = {"toy_2": 19_127, "grid": 50_182, "Erding_NDP_S020": 12_342_552, "Schweiz_Fernverkehr": 65_015_877}
    for name, cost in costs.items():
        problem = jaxrail.load(tmp_path / name)
        schedule = jaxrail.load_result(problem, tmp_path / name / "Timetable.csv").schedule
        assert problem.check(schedule).cost == cost
        assert float(problem.cost(np.array([row["time"] for row in schedule]))) == pytest.approx(cost, rel=1e-6)


def test_a_long_run_on_a_small_network_cools_again_from_a_higher_temperature():
    problem = jaxrail.load("periodic-demo")
    short, long = (configure(problem, "auto", None, {}, Conditions("cpu", seconds)).values for seconds in (0.01, 600))
    assert short["coolings"] == 1 < long["coolings"]
    assert long["initial_temperature"] > short["initial_temperature"]
