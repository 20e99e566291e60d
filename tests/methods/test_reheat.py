import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.api.choice import Conditions
from jaxrail.api.configure import configure
from jaxrail.xla.platforms import tracing_for

KEY = jax.random.key(0)


@pytest.mark.slow
@pytest.mark.parametrize("population", [1, 3])
def test_reheated_parts_are_merged_at_their_true_cost_and_only_where_they_gain(population):
    problem = jaxrail.generate("yard", days=5, trains=16, bowl=4)
    method = jaxrail.make_method(problem, "reheat", population=population, steps=30, rounds=6, first_share=0.5)
    with tracing_for("cpu"):
        state = method.init(KEY)
        costs = []
        for number, progress in enumerate([0.1, 0.4, *[0.9] * 40]):
            state, _ = method.advance(jax.random.fold_in(KEY, number), state, progress)
            costs.append(int(state.scaled_costs[0]))
    assert state.scaled_costs.tolist() == jax.vmap(method.model.scaled_cost)(state.genomes).tolist()
    assert problem.check(problem.decode(state.genomes[0], method.model)).cost <= costs[-1] / method.model.scale
    # So few steps cannot cool a part that is already good, so some generations must keep the old one.
    changes = np.diff(costs[1:])
    assert (changes.max(), changes.min() < 0) == (0, True)


@pytest.mark.parametrize(
    ("name", "platform", "given", "chosen"),
    [
        ("yard-week", "cpu", {}, "reheat"),
        ("yard-week", "gpu", {}, "reheat"),
        ("yard-day", "gpu", {}, "wide"),
        ("yard-week", "cpu", {"coolings": 2}, "reheat"),
        ("yard-day", "cpu", {}, "anneal"),
        ("yard-day", "cpu", {"first_share": 0.5}, "reheat"),
    ],
)
def test_auto_reheats_a_yard_of_several_parts(name, platform, given, chosen):
    assert configure(jaxrail.load(name), "auto", None, given, Conditions(platform, 60)).name == chosen


@pytest.mark.slow
def test_restarted_parts_of_a_network_are_valid_and_merged_only_where_they_gain():
    problem = jaxrail.generate("network", stations=6, trains=24, interval=1100)
    sizes = {"population": 3, "moves": 12, "part_moves": 8, "part_trains": 4}
    method = jaxrail.make_method(problem, "reheat", first_share=0.5, initial_temperature=5, **sizes)
    with tracing_for("cpu"):
        state = method.init(KEY)
        costs = []
        for number, progress in enumerate([0, 0.1, *[0.9] * 30]):
            state, _ = method.advance(jax.random.fold_in(KEY, number), state, progress)
            costs.append(float(state.scaled_cost))
            assert problem.check(problem.decode(state.genome)).cost == costs[-1]
    changes = np.diff(costs[1:])
    assert (changes.max(), changes.min() < 0) == (0, True)


@pytest.mark.parametrize(
    ("trains", "platform", "seconds", "given", "chosen"),
    [
        (120, "cpu", 60, {}, "reheat"),
        (120, "cpu", 10, {}, "wide"),
        (120, "cpu", None, {}, "wide"),
        (120, "gpu", 60, {}, "wide"),
        (120, "cpu", 60, {"remove": 5}, "reheat"),
        (120, "cpu", 600, {}, "reheat"),
        (20, "cpu", 10**9, {}, "resample"),
        (20, "cpu", 40, {}, "resample"),
        (20, "cpu", 40, {"moves": 100}, "wide"),
        (5, "cpu", 20, {}, "wide"),
        (20, "cpu", 20, {}, "wide"),
        (20, "cpu", None, {}, "wide"),
        (20, "gpu", 60, {}, "wide"),
        (20, "cpu", 60, {"remove": 5, "part_trains": 5}, "reheat"),
    ],
)
def test_auto_goes_beyond_one_cooling_of_a_network_if_a_cpu_has_the_time(trains, platform, seconds, given, chosen):
    problem = jaxrail.generate("network", stations=3, trains=trains)
    assert configure(problem, "auto", None, given, Conditions(platform, seconds, time_limit=seconds)).name == chosen


@pytest.mark.parametrize(
    ("name", "method"), [("yard-week", "reheat"), ("network-demo", "reheat"), ("network-demo", "resample")]
)
def test_autos_recorded_parameters_choose_the_same_method_again(name, method):
    problem = jaxrail.load(name)
    run = Conditions("cpu", 60)
    values = configure(problem, method, None, {}, run).values
    again = configure(problem, "auto", None, values, run)
    assert (again.name, again.values) == (method, values)
