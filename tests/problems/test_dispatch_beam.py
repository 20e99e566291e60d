import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.api.choice import Conditions
from jaxrail.api.configure import configure
from jaxrail.xla.platforms import tracing_for
from tests.problems.test_dispatch import MEET, random_instance


def rows_of(instance, waits):
    rows = []
    names = [place["name"] for place in instance["places"]]
    for train, own in zip(instance["trains"], waits.tolist()):
        first = names.index(train["from"])
        last = names.index(train["to"])
        time = train["depart"]
        way = names[first : last + 1] if first < last else names[last : first + 1][::-1]
        for place, wait, run in zip(way, own, [*train["run"], 0]):
            rows.append({"train": train["name"], "place": place, "arrive": time, "depart": time + wait})
            time += wait + run
    return rows


@jax.jit
def greedy_plans(model, noises):
    """For each noise on the scores: the waits, the genome, the last node, and whether every choice was allowed."""

    def plan(noise):
        def choose(node, step):
            decision = model.decision(step[0])
            scores = model.score_children(decision, node)[0] + step[1]
            return model.extend(decision, node, scores.argmin()), (scores.argmin(), scores.min() < np.inf)

        node, (choices, allowed) = jax.lax.scan(choose, model.root(), (np.arange(model.levels), noise))
        return model.planned_waits(choices), model.genome_of(choices), node, allowed.all()

    return jax.vmap(plan)(noises)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_plan_is_valid_the_decoder_repeats_it_and_its_score_follows_its_cost(seed):
    instance = jaxrail.generate("dispatch", places=10, trains=8, interval=150, seed=seed).to_dict()
    instance["places"][3 + seed]["capacity"] = 0
    problem = jaxrail.load(instance)
    model = problem.encoding("meets")
    noises = 200 * np.random.default_rng(0).random((30, model.levels, 8))
    with tracing_for("cpu"):
        waits, genomes, nodes, allowed = jax.device_get(greedy_plans(model, noises))
    costs = []
    for own, genome in zip(waits[allowed], genomes[allowed]):
        costs.append(problem.check(rows := rows_of(instance, own)).cost)
        assert problem.decode(genome) == rows
    assert len(set(costs)) > 10
    assert np.ptp(costs - nodes.score[allowed]) < 0.01  # the estimates of the first pairs are never added
    assert not nodes.hash.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("south", "cost"),
    [
        ({}, 5 + 13),  # N waits at B
        ({"delay_cost": 1}, 5 + 9),  # S waits at C
        ({"depart": 31}, 0),
        ({"depart": 10, "stop_cost": 1, "delay_cost": 3}, 1 + 3 + 5 + 2),  # S is held, or both would reach C at once
        ({"from": "B", "depart": 9, "run": [10]}, 5 + 2 * 2),
        ({"from": "A", "to": "D", "depart": 1}, 5 + 2 * 2),  # for the headway
    ],
)
def test_two_trains_meet_in_the_cheapest_way(south, cost):
    instance = MEET | {"trains": [MEET["trains"][0], MEET["trains"][1] | south]}
    result = jaxrail.solve(instance, "beam", population=8)
    assert (result.cost, result.generations) == (cost, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_where_its_rules_are_too_simple_the_schedule_is_still_valid(seed):
    problem = jaxrail.load(random_instance(seed))
    result = jaxrail.solve(problem, "beam", population=8)
    assert problem.check(result.schedule).cost == pytest.approx(result.history.best[-1], rel=1e-5)


@pytest.mark.slow
def test_width_pays_and_auto_keeps_what_the_beam_found():
    problem = jaxrail.load("ore-line-large")
    narrow, wide = (jaxrail.solve(problem, "beam", population=width).cost for width in (4, 256))
    result = jaxrail.solve(problem, width=256, generations=3)
    assert result.cost == wide == problem.cost(result.genome) < narrow
    assert wide < jaxrail.solve(problem, "anneal", generations=100).cost


def test_a_day_with_too_many_pairs_gets_no_beam():
    problem = jaxrail.generate("dispatch", places=12, trains=400, interval=1)
    assert configure(problem, "auto", None, {}, Conditions("cpu")).name == "anneal"
    with pytest.raises(jaxrail.InputError, match="pairs of trains"):
        jaxrail.solve(problem, "beam")
