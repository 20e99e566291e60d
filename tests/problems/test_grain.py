import heapq
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrail


def simulate(instance, sequence):
    """An event queue, with first come, first served at the silos and the port."""
    order = itertools.count()
    events = sorted((train["available"], next(order), "ready", None) for train in instance["trains"])
    waiting = list(sequence)
    free = {}
    span = 0
    while events:
        now, _, kind, silo = heapq.heappop(events)
        if kind == "ready" and waiting:
            silo = instance["silos"][waiting.pop(0)]
            heapq.heappush(events, (now + silo["out"], next(order), "at silo", silo))
        elif kind == "at silo":
            free[silo["name"]] = max(now, free.get(silo["name"], 0)) + silo["load"]
            heapq.heappush(events, (free[silo["name"]] + silo["back"], next(order), "at port", None))
        elif kind == "at port":
            span = max(now, span) + instance["unload"]
            heapq.heappush(events, (span, next(order), "ready", None))
    return span


def random_instance(seed, silos, trains, trips):
    """Small whole times, zero among them, so that ties are common; the first of several silos has no trips."""
    rng = np.random.default_rng(seed)
    shares = np.bincount(rng.integers(min(1, silos - 1), silos, trips), minlength=silos)
    return {
        "format": 1,
        "problem": "grain",
        "unload": int(rng.integers(3)),
        "trains": [{"name": f"T{t}", "available": int(rng.choice([0, 1, 2, 9, 20, 500]))} for t in range(trains)],
        "silos": [
            {"name": f"S{s}", "trips": int(share)} | dict(zip(("out", "load", "back"), rng.integers(0, 5, 3).tolist()))
            for s, share in enumerate(shares)
        ],
    }


costs = jax.jit(lambda model, genomes: model.scaled_costs(genomes))


@pytest.mark.parametrize("sizes", [(1, 1, 1), (4, 3, 12), (3, 7, 4), (35, 34, 50)])
@given(seed=st.integers(0, 10**6))
def test_decoder_agrees_with_simulator_and_checker(sizes, seed):
    instance = random_instance(seed, *sizes)
    problem = jaxrail.load(instance)
    genomes = np.asarray(problem.sample(jax.random.key(seed), 8))
    expected = [simulate(instance, sequence) for sequence in genomes]
    assert costs(problem.model, genomes).tolist() == expected
    assert problem.check(problem.decode(genomes[0])).cost == expected[0]
    assert problem.lower_bound <= min(expected)


@pytest.mark.slow
def test_enumeration_gives_the_reconstructed_span_and_the_other_methods_come_close():
    complete = jaxrail.solve("wadhawan-10-10", "enumerate")
    assert (complete.cost, complete.evaluations, complete.status) == (153.36, 184_756, "feasible")
    assert jaxrail.solve("wadhawan-10-10", generations=50).cost == 153.36
    assert jaxrail.solve("wadhawan-10-10", "ce").cost <= 1.05 * 153.36


@pytest.mark.parametrize(
    ("row", "change", "complaint"),
    [
        (1, {"depart": 3}, "before it is ready, at 4"),
        (0, {"load": 5}, "before it reaches the silo at 5.74"),
        (0, {"unload": 20}, "before it reaches the port at 20.11"),
        (1, {"load": 10}, "loads trains 1, 2 together at 10"),
        (0, {"unload": 25}, "unloads trains 1, 2 together"),
        (0, {"silo": "Silo 2"}, "9 trips, not 10"),
        (0, {"train": "9"}, "no train 9"),
    ],
)
def test_checker_names_the_broken_rule(row, change, complaint):
    problem = jaxrail.load("wadhawan-10-10")
    schedule = problem.decode([0] * 10 + [1] * 10)
    assert problem.check(schedule).valid
    schedule[row] |= change
    assert complaint in "\n".join(problem.check(schedule).broken)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d["silos"][0].update(trips=0), "no silo has any trips"),
        (lambda d: d["silos"][0].update(trips=1.5), "silos[0].trips"),
        (lambda d: d["silos"][0].update(out=10**9), "overflow"),
        (lambda d: d["trains"][1].update(name="T0"), "'T0' is repeated"),
    ],
)
def test_bad_instances_are_refused(refused, spoil, cause):
    bad = random_instance(0, 1, 2, 3)
    spoil(bad)
    assert cause in refused(bad)
