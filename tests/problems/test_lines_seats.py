"""Seats, and routes that must have some trains."""

import random

import jax
import numpy as np
import pytest

import jaxrail
from tests.marks import slow
from tests.problems.test_lines import random_instance
from tests.problems.test_lines_fleet import shuttle, timetable


def test_crowding_worked_out_by_hand():
    """One train carries 36 from A to B and 30 on to C in a mean cycle. Each ride takes 5 minutes."""
    data = shuttle()
    schedule = timetable(("ABC", 0))
    plain = jaxrail.load(data).check(schedule).cost
    data["seats"] = {"train": 65, "peak": 2, "crowding": 3}
    assert jaxrail.load(data).check(schedule).cost == pytest.approx(plain + 3 * 10 * 5 * (72 - 65) / 60)
    data["routes"][0]["seats"] = 50
    assert jaxrail.load(data).check(schedule).cost == pytest.approx(plain + 3 * 10 * 5 * (22 + 10) / 60)


def with_seats(seed, cycle, **more):
    rng = random.Random(seed)
    data = random_instance(seed, cycle)
    for number, route in enumerate(data["routes"]):
        route["seats"] = number + rng.randrange(3) * len(data["routes"])
    return jaxrail.load(data | {"seats": {"train": 1, "peak": 2.5, "crowding": 20}} | more)


@pytest.mark.parametrize(
    ("seed", "cycle", "more"),
    [
        (0, 30, {}),
        (1, 60, {"fleet": {"sets": 9}}),
        *(slow(seed, 30 << seed % 3, {"unserved": 9 * seed**3}) for seed in range(2, 12)),
    ],
)
def test_the_decoder_and_the_checker_break_ties_alike(seed, cycle, more):
    problem = with_seats(seed, cycle, **more)
    genomes = problem.sample(jax.random.key(seed), 24)
    crowding = 0
    for genome, cost in zip(genomes, jaxrail.evaluate(problem, genomes).tolist()):
        schedule = problem.decode(genome)
        assert problem.check(schedule).cost == pytest.approx(cost, rel=2e-5)
        trains = list(dict.fromkeys(row["train"] for row in schedule))
        backwards = sorted(schedule, key=lambda row: -trains.index(row["train"]))
        assert problem.check(backwards).cost == pytest.approx(cost, rel=2e-5)
        crowding += problem.breakdown(problem.rows(schedule)).parts["crowding"]
    assert crowding > 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["anneal", "wide", "ce", "random"])
def test_a_least_frequency_keeps_trains_that_would_not_pay(method):
    data = shuttle() | {"weight": 10**4, "seats": {"train": 5}}
    data["routes"][1]["min_frequency"] = 2
    result = jaxrail.solve(data, method, population=64 if method in ("ce", "random") else 4, generations=8)
    assert "  CA: 2" in result.summary()
    assert result.problem.check([]).broken == ("route CA: 0 trains, under its min_frequency of 2",)


def test_a_least_frequency_that_does_not_fit_gives_no_solution():
    data = shuttle()
    data["routes"][0] |= {"frequency": 6, "min_frequency": 6}
    result = jaxrail.solve(data, "random", population=8, generations=1)
    assert result.status == "no-solution"
    assert "under its min_frequency of 6" in result.attempt[0]


def test_a_comparison_warns_of_a_gain_from_the_cap_or_from_a_cut():
    def cautions(weight, a, b):
        problem = jaxrail.load(shuttle() | {"weight": weight})
        sides = (jaxrail.Result(problem=problem, status="feasible", schedule=timetable(*trains)) for trains in (a, b))
        return jaxrail.compare(problem, *sides).summary().partition("instance:")[0]

    one_way = [("ABC", 0)]
    both = [("ABC", 0), ("CBA", 0)]
    assert cautions(1, one_way, both).startswith("warning: B's gain rests on the cap: 90 fewer passengers")
    assert "a cut in service: it has 33% fewer train hours" in cautions(100, [*both, ("ABC", 15)], both)
    assert cautions(1, both, [*both, ("ABC", 15)]) == ""


@pytest.mark.parametrize(
    ("change", "cause"), [({"seats": 5}, "needs `seats`"), ({"min_frequency": 3}, "is above its frequency")]
)
def test_bad_routes_are_refused(change, cause, refused):
    data = shuttle()
    data["routes"][1] |= change
    assert "routes[1]: it" in (error := refused(data))
    assert cause in error


@pytest.mark.slow
def test_like_for_like_keeps_the_starts_hours_sets_and_stops():
    problem = jaxrail.load(shuttle() | {"weight": 1000})
    start = timetable(("ABC", 0), ("ABC", 6), ("CBA", 15), ("CBA", 21))
    result = jaxrail.solve(problem, start=start, population=2, generations=8)
    cut = jaxrail.solve(problem, start=start, like_for_like=False, population=2, generations=8)
    assert len(cut.schedule) < len(result.schedule)
    again = jaxrail.solve(problem, start=result, population=2, generations=1)
    assert (result.parameters["like_for_like"], again.parameters["like_for_like"]) == (True, True)
    assert "like_for_like" not in jaxrail.solve(problem, start=cut, population=2, generations=1).parameters
    figures = {
        row["name"]: row
        for row in jaxrail.compare(
            problem, jaxrail.Result(problem=problem, status="feasible", schedule=start), result
        ).figures
    }
    assert result.cost < result.start_cost
    assert figures["train hours"]["change"] <= 0
    assert figures["sets needed"]["change"] <= 0
    assert sum(row["station"] == "B" and row["depart"] > row["arrive"] for row in result.schedule) >= 4
    assert "station A: 2 stops, under its min_stops of 4" in result.problem.check(start[:3] + start[6:9]).broken
    longer = timetable(("ABC", 0), ("ABC", 6), ("CBA", 15), ("CBA", 21), ("BA", 3))
    assert "the trains run 49 min in a cycle, over the max_train_minutes of 44" in result.problem.check(longer).broken


@pytest.mark.parametrize("fleet", [{}, slow({"fleet": {"sets": 9}})])
def test_the_decoder_and_the_checker_agree_on_the_limits(fleet):
    data = random_instance(3, 60) | fleet | {"unserved": 360, "max_train_minutes": 150}
    data["stations"][3]["min_stops"] = 1
    data["stations"][5]["min_stops"] = 2
    data["routes"][0]["min_frequency"] = 1
    problem = jaxrail.load(data)
    genomes = problem.sample(jax.random.key(0), 64)
    valid = [problem.check(problem.decode(genome)).valid for genome in genomes]
    assert valid == (jaxrail.evaluate(problem, genomes) < float("inf")).tolist()
    assert set(valid) == {True, False}


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_holds_let_the_decoder_repeat_any_valid_timetable(seed):
    """The timetables are those of another order of insertion, with random holds."""
    data = random_instance(seed, 60) | {"max_train_minutes": 10**6}
    problem = jaxrail.load(data)
    other = jaxrail.load(data | {"routes": [route | {"priority": -route["priority"]} for route in data["routes"]]})
    genomes = np.array(other.sample(jax.random.key(seed), 12))
    genomes[..., 3:] = np.random.default_rng(seed).integers(0, 2**31, genomes[..., 3:].shape) & 0x03030303
    plain = genomes * (np.arange(genomes.shape[-1]) < 3)
    assert [other.decode(genome) for genome in genomes] != [other.decode(genome) for genome in plain]
    for schedule in map(other.decode, genomes):
        assert problem.check(schedule).valid
        assert problem.decode(problem.encode(problem.model, problem.rows(schedule))) == schedule


@pytest.mark.slow
def test_a_front_counts_crowding_and_keeps_to_the_limits():
    data = shuttle() | {"seats": {"train": 5}, "max_train_minutes": 40}
    data["routes"][1]["min_frequency"] = 1
    points = jaxrail.front(data, population=4, generations=6).points
    assert len(points) > 1
    for (train_hours, passenger_hours), result in points:
        assert result.problem.check(result.schedule).cost == pytest.approx(
            data["weight"] * train_hours + passenger_hours
        )
        assert result.problem.breakdown(result.problem.rows(result.schedule)).parts["crowding"] > 0
