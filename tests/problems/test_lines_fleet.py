"""A fleet, and the passengers aboard."""

import csv
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail


def shuttle(**fleet):
    return {
        "format": 1,
        "problem": "lines",
        "cycle": 30,
        "cycles": 10,
        "weight": 1,
        "stations": [{"name": name, "transfer": 2} for name in "ABC"],
        "blocks": [{"name": name, "minutes": 5} for name in ("ab", "bc", "cb", "ba")],
        "routes": [
            {"name": path[0] + path[-1], "priority": 1, "frequency": 2, "path": path}
            for path in (["A", "ab", "B", "bc", "C"], ["C", "cb", "B", "ba", "A"], ["B", "ba", "A"])
        ],
        "demand": [
            {"from": a, "to": b, "passengers": n} for a, b, n in (("A", "C", 300), ("A", "B", 60), ("B", "A", 90))
        ],
    } | ({"fleet": fleet} if fleet else {})


def timetable(*trains):
    """Each train is its stations and its first departure. It stops for a minute everywhere."""
    return [
        {"train": f"{way}{start}", "route": way[0] + way[-1], "station": name, "arrive": time - 1, "depart": time}
        for way, start in trains
        for name, time in zip(way, range(start, 99, 6))
    ]


@pytest.mark.parametrize(("back", "turnaround", "sets"), [(15, 4, 1), (15, 5, 3), (14, 4, 2), (16, 4, 2), (15, 34, 3)])
def test_sets_are_counted_and_limited(back, turnaround, sets):
    schedule = timetable(("ABC", 0), ("CBA", back))
    problem = jaxrail.load(shuttle(sets=sets, turnaround=turnaround))
    assert problem.check(schedule).valid
    assert f"sets needed: {sets} of {sets}" in "".join(problem.summary(problem.rows(schedule)))
    broken = jaxrail.load(shuttle(sets=sets - 1, turnaround=turnaround)).check(schedule).broken
    assert broken == (f"the timetable needs {sets} sets, and the fleet has {sets - 1}",)


def test_only_a_fleet_must_balance_but_every_summary_tells():
    schedule = timetable(("ABC", 0), ("BA", 0))
    problem = jaxrail.load(shuttle())
    assert problem.check(schedule).valid
    assert "do not balance: B (1 start, 0 end), C (0 start, 1 end)" in "".join(problem.summary(problem.rows(schedule)))
    assert len(jaxrail.load(shuttle(turnaround=1)).check(schedule).broken) == 2


def test_passengers_take_the_train_that_comes_next(cli):
    problem = jaxrail.load(shuttle())
    schedule = timetable(("ABC", 0), ("ABC", 10), ("CBA", 0), ("BA", 26))
    jaxrail.save(problem, "shuttle.json")
    jaxrail.Result(problem=problem, status="feasible", schedule=schedule).save_csv("timetable.csv")
    assert (
        "most aboard: 24, on ABC0 from A to B" in cli("check", "shuttle.json", "timetable.csv", "--loads", "x.csv").out
    )
    loads = {(r["train"], r["from"]): float(r["passengers"]) for r in csv.DictReader(Path("x.csv").read_text().split())}
    assert loads == {
        **{("ABC0", "A"): 24, ("ABC0", "B"): 20, ("ABC10", "A"): 12, ("ABC10", "B"): 10},
        **{("CBA0", "C"): 0, ("CBA0", "B"): 3, ("BA26", "B"): 6},
    }
    assert "only a lines timetable" in cli("solve", "wang-1", "--loads", "y.csv").err


def test_the_decoder_takes_out_trains_until_the_fleet_can_run_the_rest():
    plain = jaxrail.generate("lines", stations=12, routes=6, frequency=2, seed=1).to_dict()
    plain["routes"][-1]["frequency"] = 1
    kept = Counter()
    unlimited = jaxrail.load(plain)
    genomes = np.asarray(unlimited.sample(jax.random.key(0), 10))
    for sets in (0, 1, 99):
        problem = jaxrail.load(plain | {"fleet": {"sets": sets, "turnaround": 7}})
        for genome, claimed in zip(genomes, jaxrail.evaluate(problem, genomes)):
            schedule = problem.decode(genome)
            assert claimed == pytest.approx(problem.check(schedule).cost, rel=1e-5)
            calls = [{(r["route"], r["station"], r["depart"]) for r in x} for x in (schedule, unlimited.decode(genome))]
            assert calls[0] <= calls[1]
            kept[sets] += len(schedule)
    assert 0 == kept[0] < kept[1] < kept[99]


@pytest.mark.slow
def test_the_search_uses_the_sets_that_it_has():
    results = [jaxrail.solve(shuttle(sets=n, turnaround=4), "anneal", generations=5, devices=1) for n in (1, 2)]
    assert [len({row["train"] for row in result.schedule}) for result in results] == [2, 4]


def test_reference_timetable_needs_35_sets(data):
    instance = jaxrail.load(data("lines/israel.json")).to_dict() | {"fleet": {"sets": 35, "turnaround": 10}}
    assert "sets needed: 35 of 35" in jaxrail.load_result(instance, data("lines/israel-w100.result.json")).summary()


@pytest.mark.parametrize("method", ["anneal", pytest.param("wide", marks=pytest.mark.slow)])
def test_a_chains_cost_is_that_of_its_genome_when_trains_have_been_taken_out(method):
    """The trains that stay may have waited for those that go. Random genomes lose many trains in their first move."""
    crowded = jaxrail.generate("lines", stations=12, routes=6, frequency=4, seed=1).to_dict()
    problem = jaxrail.load(crowded | {"fleet": {"sets": 6, "turnaround": 7}})
    search = jaxrail.make_method(problem, method, population=64, steps=1, initial_temperature=1000)
    key = jax.random.key(0)
    genomes = problem.sample(key, 64)
    start = search.init(key).replace(genomes=genomes, scaled_costs=problem.model.scaled_costs(genomes))
    state, info = search.advance(key, start, 0.5)
    assert len(np.unique(state.genomes, axis=0)) > 5
    np.testing.assert_allclose(state.scaled_costs, problem.model.scaled_costs(state.genomes), rtol=1e-6)
    assert info.best_cost == pytest.approx(problem.check(problem.decode(info.best_genome)).cost, rel=1e-5)
