import itertools
import json
import signal
from pathlib import Path

import numpy as np
import pytest

import jaxrail
from jaxrail.methods.chains.front import Points, non_dominated


def values_of(instance, schedule):
    silos = {silo["name"]: silo["out"] + silo["load"] + silo["back"] for silo in instance["silos"]}
    queueing = sum(row["unload"] - row["depart"] - silos[row["silo"]] for row in schedule)
    return round(max(row["unload"] for row in schedule) + instance["unload"], 6), round(queueing, 6)


def test_grains_front_is_that_of_all_sequences():
    instance = jaxrail.load("wadhawan-10-10").to_dict()
    instance["silos"] = [silo | {"trips": trips} for silo, trips in zip(instance["silos"], (5, 5))]
    problem = jaxrail.load(instance)
    sequences = [[int(n not in chosen) for n in range(10)] for chosen in itertools.combinations(range(10), 5)]
    everything = {values_of(instance, problem.decode(np.array(sequence))) for sequence in sequences}
    best = sorted(p for p in everything if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in everything))
    found = jaxrail.front(problem, generations=10, devices=3)
    assert len(best) > 3
    assert [values_of(instance, result.schedule) for _, result in found.points] == best
    assert np.allclose([point.values for point in found.points], best)


@pytest.mark.slow
def test_lines_front_file_holds_whole_checked_results(cli):
    assert (
        cli("front", "lines-toy", "--generations", 20, "--out", "f.json", "--plot", "f.png", "--devices", 1).status == 0
    )
    front = json.loads(Path("f.json").read_text())
    assert (front["format"], front["objectives"]) == (1, ["train hours", "passenger hours"])
    trains, passengers = np.transpose([point["values"] for point in front["points"]])
    assert len(trains) > 3
    assert (np.diff(trains) > 0).all()
    assert (np.diff(passengers) < 0).all()
    for number, cost in enumerate(10 * trains + passengers, 1):
        point = jaxrail.load_result("lines-toy", f"f.json:{number}")
        assert point.problem.check(point.schedule).cost == point.cost == pytest.approx(cost)
    assert f"f.json: it is a front of {len(trains)} points; choose one" in cli("check", "lines-toy", "f.json").err
    assert "already uses" in cli("plot", "lines-toy", "f.json:1", "--report", "f.json").err


@pytest.mark.slow
def test_a_front_resumes_on_other_devices_as_an_unbroken_one(tmp_path):
    def values(front):
        return [point.values for point in front.points]

    def interrupt(progress):
        seen.append(values(progress.result()))
        if len(seen) == 1:
            signal.raise_signal(signal.SIGINT)

    options = {"population": 37, "generations": 6, "steps": 2, "seed": 2}
    seen = []
    unbroken = jaxrail.front("wadhawan-50-50", devices=1, **options)
    first = jaxrail.front("wadhawan-50-50", devices=1, checkpoint=tmp_path, on_progress=interrupt, **options)
    assert (first.points[0].result.stopped_by, seen[-1]) == ("signal", values(first))
    resumed = jaxrail.front("wadhawan-50-50", devices=3, chunk=5, checkpoint=tmp_path, **options)
    assert values(first) != values(resumed) == values(unbroken)
    with pytest.raises(jaxrail.InputError, match="its method is 'front'"):
        jaxrail.solve("wadhawan-50-50", seed=2, checkpoint=tmp_path)


def test_a_front_is_patient_as_long_as_any_point_changes():
    front = jaxrail.front("wadhawan-50-50", population=37, steps=2, seed=2, devices=1, patience=2)
    assert front.points[0].result.stopped_by == "patience"
    assert (front.history.best[2:-1] == front.history.best[:-3]).any()  # the cheapest point alone would have ended it


def test_a_full_archive_keeps_its_ends_and_the_best_for_each_weight():
    values = np.float32(
        [[0, 100], [1, 99.9], [1, 99.9], [10, 50], [11, 49.5], [30, 60], [60, 10], [100, 0], [np.inf] * 2]
    )
    kept = non_dominated(Points(np.arange(9), values), np.float32([[0.55, 1]]), 3)
    assert sorted(kept.genomes.tolist()) == [0, 6, 7]
    kept = non_dominated(Points(np.arange(9), values), np.float32([[1, 1]]), 8)
    assert sorted(kept.genomes[np.isfinite(kept.values[:, 0])].tolist()) == [0, 1, 3, 4, 6, 7]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["wang-1"], "a multitrack instance has one objective; `front` is for grain and lines"),
        (["lines-toy", "--set", "seed=1"], "unknown front parameter 'seed'"),
        (["lines-toy", "--plot", "front.gif"], "front.gif: a picture's name"),
        (["lines-toy", "--out", "no/front.json"], "no/front.json: cannot write"),
    ],
)
def test_bad_requests_are_refused(cli, arguments, cause):
    status, _, err = cli("front", *arguments)
    assert (status, cause in err) == (2, True)
