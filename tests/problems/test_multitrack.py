import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrail
from jaxrail.core.ranking import FAILED
from jaxrail.problems.multitrack.search import ends_of, insertion_costs


def instance(times):
    return {
        "format": 1,
        "problem": "multitrack",
        "segments": [{"name": f"S{s + 1}", "tracks": len(row)} for s, row in enumerate(times[0])],
        "trains": [{"name": f"T{t + 1}", "times": rows} for t, rows in enumerate(times)],
    }


def simulate(times, order):
    free = [[0] * len(row) for row in times[0]]
    for train in order:
        clear = 0
        held = None
        for segment, row in enumerate(times[train]):
            track = min(range(len(row)), key=lambda k: max(clear, free[segment][k]) + row[k])
            enter = max(clear, free[segment][track])
            if held is not None:
                free[segment - 1][held] = enter
            clear = enter + row[track]
            held = track
        free[-1][held] = clear
    return max(free[-1])


def random_times(seed, trains, tracks, longest=5):
    rng = np.random.default_rng(seed)
    return [[rng.integers(0, longest, count).tolist() for count in tracks] for _ in range(trains)]


costs = jax.jit(lambda model, genomes: model.scaled_costs(genomes))
TOY = [[[2, 3], [4]], [[5, 1], [2]]]


@pytest.mark.parametrize(
    ("trains", "tracks"), [(1, (1,)), (5, (3,)), (6, (1, 1, 1)), (7, (2, 1, 3)), (4, (3, 1, 2) * 12)]
)
@given(seed=st.integers(0, 10**6))
def test_decoder_agrees_with_simulator_and_checker(trains, tracks, seed):
    times = random_times(seed, trains, tracks)
    problem = jaxrail.load(instance(times))
    genomes = np.asarray(problem.sample(jax.random.key(seed), 8))
    expected = [simulate(times, order) for order in genomes]
    assert costs(problem.model, genomes).tolist() == expected
    assert problem.check(problem.decode(genomes[0])).cost == expected[0]
    assert problem.lower_bound <= min(expected)


@given(seed=st.integers(0, 10**6))
def test_lower_bound_is_below_every_order(seed):
    times = random_times(seed, 5, (2, 3, 1), longest=30)
    best = min(simulate(times, order) for order in itertools.permutations(range(5)))
    assert jaxrail.load(instance(times)).lower_bound <= best


@given(seed=st.integers(0, 10**6), first=st.integers(0, 5), count=st.integers(1, 3))
def test_block_insertion_costs_are_exact(seed, first, count):
    times = random_times(seed, 8, (1, 1, 1, 1), longest=20)
    order = np.random.default_rng(seed).permutation(8).tolist()
    block = order[first : first + count]
    rest = order[:first] + order[first + count :]
    expected = [simulate(times, rest[:gap] + block + rest[gap:]) for gap in range(len(rest) + 1)]
    arrays = np.array(times)[..., 0], np.array(order)
    ends = jax.jit(ends_of)(*arrays)
    assert jax.jit(insertion_costs)(*arrays, first, count, ends).tolist() == expected + [FAILED] * (count - 1)


def test_ties_go_to_the_lowest_track():
    assert jaxrail.load(instance([[[3, 2, 2]]])).decode([0])[0]["track"] == 2


@pytest.mark.parametrize(
    ("row", "change", "complaint"),
    [
        (0, {"enter": -1}, "before time 0"),
        (0, {"track": 3}, "has no track 3"),
        (0, {"track": 2}, "less than its 3 of travel"),
        (1, {"enter": 1}, "but left S1 at 2"),
        (1, {"leave": 7}, "holds T1, T2 together at 6"),
        (1, {"train": "T9"}, "no train T9"),
        (1, {"train": "T2"}, "has 2 rows"),
    ],
)
def test_checker_names_the_broken_rule(row, change, complaint):
    problem = jaxrail.load(instance(TOY))
    schedule = problem.decode([0, 1])
    assert problem.check(schedule).cost == 8
    schedule[row] |= change
    assert complaint in "\n".join(problem.check(schedule).broken)


@pytest.mark.parametrize("method", ["auto", "eda", "random"])
def test_one_train_on_one_segment_with_decimals(method):
    result = jaxrail.solve(instance([[[0.1 + 0.2]]]), method)
    assert (result.status, result.cost) == ("optimal", 0.3)


def test_auto_reaches_the_record_of_a_small_taillard_instance():
    assert jaxrail.solve("ta001", population=2, generations=200).cost == 1374


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d.pop("trains"), "missing required field `trains`"),
        (lambda d: d["trains"][0].update(speed=1), "trains[0]: object contains unknown field `speed`"),
        (lambda d: d["trains"][1].update(times=[[5, -1], [2]]), "trains[1].times[0][1]: expected `int` >= 0"),
        (lambda d: d["trains"][1].update(times=[[5], [2]]), "train 'T2', segment 'S1': 1 times for 2 tracks"),
        (lambda d: d["trains"][1].update(times=[[5, 1]]), "1 rows for 2 segments"),
        (lambda d: d["trains"][1].update(name="T1"), "'T1' is repeated"),
        (lambda d: d["trains"][1].update(times=[[2**31, 1], [2]]), "overflow"),
        (lambda d: d["trains"][1].update(times=[[1 / 7, 1], [2]]), "more than 6 decimals"),
        (lambda d: d["trains"][1].update(times=[[float("nan"), 1], [2]]), "trains[1].times[0][0]"),
        (lambda d: d.update(trains=[]), "length >= 1"),
        (lambda d: d.update(format=2), "format 2"),
        (lambda d: d.update(problem="tram"), "unknown problem 'tram'"),
    ],
)
def test_bad_instances_are_refused(refused, spoil, cause):
    bad = instance(TOY)
    spoil(bad)
    assert cause in refused(bad)
