import dataclasses
import json
import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import jaxrail
from jaxrail.xla.platforms import tracing_for
from tests.problems.test_network import earliest_times, random_instance, through

SMALL = {
    "population": 8,
    "devices": 1,
    "moves": 80,
}  # one compiled program for all instances with one resource at a time


@jax.jit
def generations(method, key):
    def step(state, key):
        state, _ = method.advance(key, state, 0.0)
        return state, (state.genome, state.scaled_cost)

    return jax.lax.scan(step, method.init(key), jax.random.split(key, 4))[1]


costs = jax.jit(lambda model, genomes: jax.lax.map(model.cost, genomes))


@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_every_merged_schedule_is_valid_and_spoiled_ones_cost_infinity(seed):
    problem = jaxrail.load(random_instance(seed))
    rng = np.random.default_rng(seed)
    method = jaxrail.make_method(problem, population=3, moves=24, initial_temperature=10)
    with tracing_for("cpu"):
        genomes, claimed = generations(method, jax.random.key(seed))
        assert [problem.check(problem.decode(genome, method.model)).cost for genome in genomes] == claimed.tolist()
        assert costs(method.model, genomes).tolist() == claimed.tolist()

        spoiled = np.array(genomes)
        for genome in spoiled:
            train, node = rng.permutation(np.argwhere(genome >= 0))[0]
            genome[train, node] = max(genome[train, node] + rng.integers(-3000, 3000), -1)
        for genome, cost in zip(spoiled, costs(method.model, spoiled)):
            assert np.isinf(cost) or problem.check(problem.decode(genome)).cost == cost

        # That `or` would also pass if every genome had a cost, or if none had.
        without_an_exit = np.array(genomes)
        last_node = int(method.model.graphs.trains.nodes[0]) - 1
        without_an_exit[:, 0, last_node] = -1
        assert np.isinf(costs(method.model, without_an_exit)).all()
        assert np.isfinite(costs(method.model, genomes)).any()


@jax.jit
def last_state(method, key):
    def step(state, key):
        return method.advance(key, state, 0.0)[0], None

    return jax.lax.scan(step, method.init(key), jax.random.split(key, 3))[0]


@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_every_chain_of_resample_has_a_valid_schedule_at_its_claimed_cost(seed):
    problem = jaxrail.load(random_instance(seed))
    method = jaxrail.make_method(problem, "resample", population=3, steps=8, cull=0.4, initial_temperature=10)
    with tracing_for("cpu"):
        state = last_state(method, jax.random.key(seed))
    checked = [problem.check(problem.decode(genome, method.model)).cost for genome in state.genomes]
    assert checked == state.scaled_costs.tolist()


@pytest.mark.slow
def test_the_chains_of_resample_go_their_own_ways_and_move_in_every_round():
    problem = jaxrail.generate("network", stations=6, trains=24, interval=1100)
    ends = []
    for rounds in (1, 12):
        method = jaxrail.make_method(problem, "resample", population=4, steps=5, rounds=rounds, cull=0)
        state = last_state(method, jax.random.key(0))
        assert len({genome.tobytes() for genome in np.asarray(state.genomes)}) == 4
        ends.append(state.scaled_costs.mean())
    assert ends[1] < ends[0]


@pytest.mark.slow
def test_each_better_schedule_can_be_reached_and_none_waits_without_need():
    problem = jaxrail.generate("network", stations=6, trains=24, interval=1100)
    reports = []
    result = jaxrail.solve(problem, generations=4, on_progress=reports.append, **SMALL)
    found = [progress.result() for progress in reports]
    assert [each.cost for each in found] == [progress.cost for progress in reports]
    assert (found[0].generations, found[-1].schedule) == (1, result.schedule)
    assert problem.check(found[0].schedule).cost > result.cost
    assert [event["time"] for event in found[0].schedule] == earliest_times(problem.to_dict(), found[0].schedule)
    assert pickle.loads(pickle.dumps(reports[0])) == reports[0]
    assert json.loads(json.dumps(dataclasses.asdict(reports[0]))) == vars(reports[0])

    again = jaxrail.make_method(problem).model
    assert costs(again, problem.encode(again, problem.rows(result.schedule))[None]) <= result.cost


def fixed(*resources, start):
    train = through(*resources)
    return [step | dict.fromkeys(("start_lb", "start_ub"), start + 5 * number) for number, step in enumerate(train)]


def test_a_resource_is_handed_over_within_a_second_both_ways():
    trains = [fixed("west", "middle", "spur", "east", start=0), fixed("west", "east", "siding", "spur", start=5)]
    assert jaxrail.solve({"trains": trains, "objective": []}, generations=1, **SMALL).status == "optimal"


def test_trains_cannot_swap_places_within_a_second():
    trains = [fixed("a", "b", start=0), fixed("b", "a", start=0)]
    assert jaxrail.solve({"trains": trains, "objective": []}, generations=1, **SMALL).status == "no-solution"


def test_a_train_that_finds_no_way_goes_first():
    """The first train would take the only track that the second can use."""
    first = [{"start_ub": 0, "successors": [1, 2]}, *fixed("a", start=0)[:1], *fixed("b", start=0)]
    first[1]["successors"] = first[2]["successors"] = [3]
    for trains in ([first, fixed(name, start=0)] for name in "ab"):
        assert jaxrail.solve({"trains": trains, "objective": []}, generations=1, **SMALL).status == "optimal"


def test_instances_of_similar_size_have_the_same_shapes():
    sizes = [{"stations": 8, "trains": 8}, {"stations": 11, "trains": 20, "seed": 1}]
    one, other = (jaxrail.make_method(jaxrail.generate("network", **each)) for each in sizes)
    assert jax.tree.structure(one) == jax.tree.structure(other)
    assert list(map(np.shape, jax.tree.leaves(one))) == list(map(np.shape, jax.tree.leaves(other)))


@pytest.fixture(scope="module")
def demo():
    return jaxrail.solve("network-demo", generations=1, **SMALL)


def test_a_picture_shows_the_chosen_trains_and_times(demo):
    ax = demo.plot(Figure().add_subplot(), trains="0,2-3", start="600", end=3000)
    assert ax.get_xlim() == (600, 3000)
    assert [text.get_text() for text in ax.get_legend().texts][:-2] == ["train 0", "train 2", "train 3"]


def test_a_path_in_place_of_axes_is_refused(demo):
    with pytest.raises(jaxrail.InputError, match="ax must be matplotlib axes"):
        demo.plot("plan.png")


def test_the_delays_add_up_to_the_cost(demo):
    by_others = demo.plot(Figure().add_subplot(), view="delays").collections[1]
    assert sum(path.vertices[:, 0].max() for path in by_others.get_paths()) == demo.cost > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"trains": "99"}, "a train must be a whole number from 0 to"),
        ({"trains": "3-1"}, "backwards"),
        ({"start": 9, "end": 2}, "before its end"),
        ({"start": 10**7}, "none of these trains"),
    ],
)
def test_a_picture_of_nothing_is_refused(demo, options, cause):
    with pytest.raises(jaxrail.InputError, match=cause):
        demo.plot(Figure().add_subplot(), **options)
