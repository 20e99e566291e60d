import itertools
from collections import Counter
from fractions import Fraction

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrail

HOLD = 2**30


def random_instance(seed):
    """Mid-line trains, capacities 0 to 2, very different speeds, equal departures; decimals for odd seeds."""
    rng = np.random.default_rng(seed)
    unit = 0.1 if seed % 2 else 1
    trains = []
    for number in range(7):
        first, last = rng.choice(6, 2, replace=False) if number % 2 else rng.permutation([0, 5])
        sections = abs(last - first)
        pace = rng.choice([2, 4, 12])
        trains.append(
            {
                "name": f"T{number}",
                "from": f"P{first}",
                "to": f"P{last}",
                "depart": int(rng.choice([0, 0, 3, 15])) * unit,
            }
            | {"run": (rng.integers(1, pace + 1, sections) * unit).tolist()}
            | {"stop_cost": rng.integers(0, 9, sections).tolist(), "delay_cost": int(rng.integers(4)) / 2 / unit}
        )
    places = [{"name": f"P{number}", "capacity": int(rng.integers(3))} for number in range(6)]
    spacing = {"margin": int(rng.integers(1, 3)) * unit, "headway": int(rng.integers(1, 4)) * unit}
    return {"format": 1, "problem": "dispatch", "places": places, "trains": trains} | spacing


def simulate(instance, genome):
    """The valid decoder for whole times, trying each later minute in turn. Returns every train's departures."""
    trains = instance["trains"]
    margin = instance["margin"]
    headway = instance["headway"]
    ends = [(int(train["from"][1]), int(train["to"][1])) for train in trains]
    ways = [list(range(a, b, 1 if b > a else -1)) + [b] for a, b in ends]
    departs = [[] for _ in trains]

    def arrival(t, k):
        return departs[t][k - 1] + trains[t]["run"][k - 1] if k else trains[t]["depart"]

    def is_free(t, k, enter):
        leave = enter + trains[t]["run"][k]
        for other, m in ((o, m) for o in range(len(trains)) if o != t for m in range(len(departs[o]))):
            start = departs[other][m]
            end = arrival(other, m + 1)
            if ways[other][m : m + 2] == ways[t][k : k + 2]:
                if min(enter - start, leave - end) < headway and min(start - enter, end - leave) < headway:
                    return False
            elif ways[other][m : m + 2] == ways[t][k : k + 2][::-1] and enter < end + margin and start < leave + margin:
                return False
        return True

    def has_room(t, k, until):
        stays = [
            (arrival(o, m), d)
            for o, own in enumerate(departs)
            for m, d in enumerate(own)
            if m and o != t and ways[o][m] == ways[t][k]
        ]
        return (
            sum(a < d and a < until and d > arrival(t, k) for a, d in stays)
            < instance["places"][ways[t][k]]["capacity"]
        )

    def cost(t, k, depart):
        wait = depart - arrival(t, k)
        return trains[t]["stop_cost"][k] + Fraction(trains[t]["delay_cost"]) * wait if wait else 0

    def offset(t, k):
        return (genome[t][k] - HOLD * (genome[t][k] >= HOLD)) >> 2

    while moving := [t for t, train in enumerate(trains) if len(departs[t]) < len(train["run"])]:
        t = min(moving, key=lambda t: arrival(t, len(departs[t])) + offset(t, len(departs[t])))
        here = len(departs[t])
        run = trains[t]["run"]
        options = []
        enter = arrival(t, here) + offset(t, here) * (genome[t][here] >= HOLD)
        for k in range(here, -1, -1) if enter > arrival(t, here) or not is_free(t, here, enter) else ():
            while not all(is_free(t, m, enter - sum(run[m:here])) for m in range(k, here + 1)):
                enter += 1
            depart = enter - sum(run[k:here])
            extra = cost(t, k, depart) - sum(cost(t, m, departs[t][m]) for m in range(k, here))
            if k == 0 or (has_room(t, k, depart) and not genome[t][k] & 1):
                options.append((extra, -k, depart))
            waited = k < here and departs[t][k] > arrival(t, k)
            if options and (genome[t][here] & 2 or waited or extra > 2 * min(options)[0]):
                break
        _, back, depart = min(options, default=(0, -here, enter))
        departs[t][-back:] = [depart + sum(run[-back:m]) for m in range(-back, here + 1)]
    return departs


def with_holds(genomes, seed):
    """In every other genome."""
    rng = np.random.default_rng(seed)
    genomes = np.array(genomes)
    is_held = rng.random(genomes[::2].shape) < 0.2
    genomes[::2] = np.where(is_held, HOLD + rng.integers(40, size=is_held.shape), genomes[::2])
    return genomes


costs = jax.jit(lambda model, genomes: model.scaled_costs(genomes))


@given(seed=st.integers(0, 10**6))
def test_every_genome_is_a_valid_schedule_at_the_decoders_cost(seed):
    instance = random_instance(seed)
    problem = jaxrail.load(instance)
    genomes = with_holds(problem.sample(jax.random.key(seed), 12), seed)
    for genome, cost in zip(genomes, costs(problem.model, genomes)):
        schedule = problem.decode(genome)
        assert problem.check(schedule).cost == pytest.approx(float(cost), rel=1e-5)
        if seed % 2 == 0:
            departs = [
                [row["depart"] for row in schedule if row["train"] == t["name"]][:-1] for t in instance["trains"]
            ]
            assert departs == simulate(instance, genome.tolist())


@given(seed=st.integers(0, 10**6))
def test_auto_returns_what_the_checker_accepts_at_the_same_cost(seed):
    problem = jaxrail.load(random_instance(seed))
    result = jaxrail.solve(problem, generations=3, steps=20)
    assert problem.check(result.schedule).cost == pytest.approx(result.history.best[-1], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"generations": 100}, {"generations": 60, "steps": 60, "devices": 1}])
def test_the_sweep_through_a_long_day_beats_first_come_first_served(options):
    problem = jaxrail.load("ore-line-large")
    result = jaxrail.solve(problem, "anneal", **options)
    assert result.cost == pytest.approx(result.history.best[-1], rel=1e-5)
    assert result.cost < 0.9 * problem.check(problem.decode(np.zeros_like(result.genome))).cost


judged = jax.jit(lambda model, genomes: model.judge(genomes))


def test_the_papers_decoder_counts_a_fault_where_the_checker_finds_one_or_a_loop_may_be_full():
    """It takes a siding for full until the last wait booked on it has ended, so it may refuse a valid schedule. With
    a siding for every train it is exact."""
    seen = Counter()
    for seed, is_roomy in itertools.product(range(25), (False, True)):
        instance = random_instance(seed)
        for number, train in enumerate(instance["trains"]):
            train["depart"] += number * (seed % 5) * 2
        instance["places"][1]["capacity"] = 2
        instance["places"] = [place | ({"capacity": 7} if is_roomy else {}) for place in instance["places"]]
        problem = jaxrail.load(instance)
        model = problem.encoding("matrix")
        genomes = np.random.default_rng(seed).integers(2**31, size=(8, 7, 7), dtype=np.int32)
        genomes[..., :-1] = genomes[..., :-1] % 4 == 0
        for genome, cost, faults, _ in zip(genomes, *judged(model, genomes)):
            verdict = problem.check(problem.schedule(model, genome))
            assert faults or verdict.cost == pytest.approx(float(cost), rel=1e-5)
            seen[is_roomy, bool(faults), verdict.valid] += 1
    assert not seen[True, True, True]
    assert all(seen[is_roomy, faulty, not faulty] > 20 for is_roomy in (False, True) for faulty in (False, True))


MEET = {
    "format": 1,
    "problem": "dispatch",
    "margin": 1,
    "headway": 3,
    "places": [{"name": name} for name in "ABCD"],
    "trains": [
        {"name": "N", "from": "A", "to": "D", "depart": 0, "run": [10, 10, 10], "stop_cost": 5, "delay_cost": 1},
        {"name": "S", "from": "D", "to": "A", "depart": 2, "run": [10, 10, 10], "stop_cost": 5, "delay_cost": 2},
    ],
}


@pytest.mark.parametrize(
    ("north", "south", "cost", "stops"),
    [([0, 1], [1, 1], 5 + 13, [1]), ([1, 0], [0, 0], 5 + 2 * 9, [6]), ([1, 1], [1, 1], 5 + 13, [1])],
)
def test_waits_follow_equations_4_and_5_and_needless_stops_are_dropped(north, south, cost, stops):
    genome = np.array([[[1, *north, 1, -1], [1, *south, 1, -1]]], np.int32)
    found, faults, repaired = judged(jaxrail.load(MEET).encoding("matrix"), genome)
    assert (found[0], faults[0]) == (cost, 0)
    assert np.flatnonzero(repaired[0, :, :-1] == 0).tolist() == stops


@pytest.mark.slow
@pytest.mark.parametrize("variant", [1, 2, 3])
def test_each_variant_converges_at_the_papers_population(variant):
    result = jaxrail.solve("ore-line", "ga", variant=variant, stall=200, penalty=500, generations=5000)
    assert (result.stopped_by, result.status) == ("convergence", "feasible")
    assert result.history.best[0] > result.history.best[-1] == pytest.approx(result.cost)


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_each_variant_improves_and_stops_by_its_own_rule_with_a_valid_schedule(variant):
    options = {"variant": variant, "penalty": 500, "generations": 5000, "devices": 1, "population": 37, "seed": 9}
    result = jaxrail.solve("ore-line", "ga", stall=50, epsilon=50, **options)
    assert (result.stopped_by, result.status) == ("convergence", "feasible")
    assert result.cost == pytest.approx(result.history.best[-1])
    assert result.history.best[-1] < result.history.best[0]
    sooner = [
        jaxrail.solve("ore-line", "ga", **rule, **options)
        for rule in ({"stall": 1, "epsilon": 50}, {"stall": 50, "epsilon": 1e9})
    ]
    assert [run.generations < result.generations for run in sooner] == [variant == 3, variant < 3]


@pytest.mark.parametrize(
    ("waits", "complaint"),
    [
        ({"N": [0, 12, 0]}, "train N enters less than 1 after the opposing S leaves"),
        ({"N": [0, 13, 0], "F": [2, 24, 0]}, "train F does not keep 3 behind N"),
        ({"N": [0, 13, 0], "F": [3, 13, 0]}, "B: over its capacity of 1 at 13: trains N, F"),
        ({"N": [0, 13, -1]}, "departs from C before it arrives"),
    ],
)
def test_checker_names_the_broken_rule(waits, complaint):
    instance = MEET | {"trains": MEET["trains"] + [MEET["trains"][0] | {"name": "F"}] * ("F" in waits)}
    rows = []
    for train in instance["trains"]:
        time = train["depart"]
        for place, wait in zip("ABCD" if train["from"] == "A" else "DCBA", [*waits.get(train["name"], [0] * 3), 0]):
            rows.append({"train": train["name"], "place": place, "arrive": time, "depart": time + wait})
            time += wait + 10
    assert complaint in "\n".join(jaxrail.load(instance).check(rows).broken)


def test_reference_result(cli, data):
    name = "dispatch/dispatch-1-12-9"
    assert "cost: 697\n" in cli("check", data(f"{name}.json"), data(f"{name}.result.json")).out


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"to": "Z"}, "no place 'Z'"), ({"to": "A"}, "starts and ends at 'A'"), ({"run": [1]}, "1 values for 3 sections")],
)
def test_bad_instances_are_refused(refused, change, cause):
    assert cause in refused(MEET | {"trains": [MEET["trains"][0] | change]})
