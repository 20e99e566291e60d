"""Ordinary calls that could give a plausible but wrong answer."""

import re

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.engine.limits import Limits
from tests.marks import slow

ORDERS = ["ta001", "wadhawan-10-10", slow("yard-day"), slow("network-demo")]


@pytest.mark.parametrize("name", ["ta001", "ore-line", "lines-toy", "railway-demo"])
def test_floats_are_no_genome(name):
    problem = jaxrail.load(name)
    floats = np.zeros(problem.model.genome_shape)
    for call in (problem.cost, problem.decode, lambda genome: jax.vmap(problem.cost)(genome[None])):
        with pytest.raises(jaxrail.InputError, match="must be integers"):
            call(floats)


@pytest.mark.parametrize("name", ORDERS)
def test_an_order_that_repeats_or_lacks_a_value_has_no_cost(name):
    problem = jaxrail.load(name)
    genomes = np.array(problem.sample(jax.random.key(0), 64))
    genome = genomes[np.argmin(jaxrail.evaluate(problem, genomes))]
    other = next(value for value in genome if value != genome[0])
    spoiled = np.array([[first, *genome[1:]] for first in (genome[0], other, -1, 10**6)])
    for costs in (jax.vmap(problem.cost)(spoiled), jaxrail.evaluate(problem, spoiled)):
        assert np.isfinite(costs).tolist() == [True, False, False, False]
    with pytest.raises(jaxrail.InputError, match="repeats or lacks"):
        problem.decode(spoiled[1])


@pytest.mark.parametrize("population", [20, 1000, 16_384])
def test_a_default_budget_leaves_every_method_its_generations(population):
    for name in ("ta001", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"):
        for method, defaults in jaxrail.load(name).method_defaults().items():
            limits = Limits().or_default(defaults.limits, population)
            assert method == "random" or limits.evaluations is None or limits.last_generation(population) >= 100


@pytest.mark.slow
def test_a_large_population_does_no_worse_than_the_papers():
    small, large = (jaxrail.solve("ta001", "eda", population=size) for size in (20, 16_384))
    assert large.generations == 100
    assert large.cost <= small.cost


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_resumed_yard_never_ends_worse(tmp_path, seed):
    options = {"population": 2, "seed": seed, "checkpoint": tmp_path, "steps": 5}
    costs = [jaxrail.solve("yard-week", "anneal", generations=count, **options).cost for count in range(1, 14)]
    assert costs == sorted(costs, reverse=True)


def test_rows_can_be_compared_and_other_things_are_refused():
    problem = jaxrail.load("wang-1")
    first = problem.decode(np.arange(12))
    second = problem.decode(np.arange(12)[::-1])
    assert jaxrail.compare(problem, first, second).b.cost == problem.check(second).cost
    with pytest.raises(jaxrail.InputError, match="B: expected a result"):
        jaxrail.compare(problem, first, np.arange(12))


def test_cars_that_fit_no_track_are_a_reason():
    minutes = {"inspect": 45, "build": 120, "test": 30, "between_roll_ins": 15, "between_roll_outs": 15}
    yard = {"format": 1, "problem": "yard", "tracks": {"arrival": 2, "bowl": 1, "departure": 2}, "minutes": minutes}
    yard |= {
        "inbound": [{"name": "N", "time": 60}],
        "outbound": [{"name": "S", "time": 600}, {"name": "T", "time": 900}],
    }
    yard["cars"] = [{"from": "N", "to": "S", "count": 12}, {"from": "N", "to": "T", "count": 5}]
    assert jaxrail.load(yard | {"lengths": {"mixing": 100}}).obstacles() == []
    (reason,) = jaxrail.solve(yard | {"lengths": {"mixing": 99}}, "random").reasons
    assert reason == "at least 100 m of the cars of N find no bowl track, and the mixing track holds 99 m"


def test_a_failed_attempt_is_told_in_the_yards_own_times():
    minutes = {"inspect": 45, "build": 120, "test": 30, "between_roll_ins": 15, "between_roll_outs": 15}
    yard = {"format": 1, "problem": "yard", "tracks": {"arrival": 1, "bowl": 1, "departure": 2}, "minutes": minutes}
    yard["inbound"] = [{"name": f"N{time}", "time": time} for time in (60, 130, 200)]
    yard["outbound"] = [{"name": "S", "time": 600}, {"name": "T", "time": 900}]
    yard["cars"] = [{"from": "N60", "to": "S", "count": 12}, {"from": "N130", "to": "T", "count": 12}]
    result = jaxrail.solve(yard | {"lengths": {"mixing": 20}}, "random", population=4, generations=1)
    assert result.attempt
    assert max(map(int, re.findall(r"\d+", " ".join(result.attempt)))) <= 900
