import json
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrail


def random_instance(seed):
    """Five trains over six resources: alternatives, several resources at once, release times, zero durations,
    a resource used twice, a train that starts on the track, upper bounds, and an exit that holds a resource."""
    rng = np.random.default_rng(seed)
    trains = []
    for number in range(5):
        train = []
        for successors in ([1], [2, 3], [4], [4, 5], [5], []):
            used = rng.choice(6, rng.integers(1, 3), replace=False) if 0 < len(train) < 5 else []
            resources = [{"resource": f"r{r}", "release_time": int(rng.choice([0, 0, 3]))} for r in used]
            times = {"start_lb": int(rng.choice([0, 0, 0, 9])), "min_duration": int(rng.choice([0, 2, 5]))}
            train.append(times | {"resources": resources, "successors": successors})
        train[0] |= {"start_lb": 0, "start_ub": 0, "resources": [{"resource": "r0"}] * (number == 0)}
        train[3]["start_ub"] = 20
        trains.append(train)
    trains[1][-1]["resources"] = [{"resource": "depot"}]
    trains[2][4]["resources"] = [{"resource": "depot"}]
    objective = [
        {"type": "op_delay", "train": t, "operation": o, "threshold": int(rng.integers(15)), "coeff": 2, "increment": 7}
        for t in range(5)
        for o in (2, 5)
    ]
    return {"trains": trains, "objective": objective}


def earliest_times(instance, events):
    """Each event as early as the order of the list allows, by looking at every earlier event."""
    times = []
    for number, event in enumerate(events):
        operation = instance["trains"][event["train"]][event["operation"]]
        wanted = {usage["resource"] for usage in operation.get("resources", ())}
        time = operation.get("start_lb", 0)
        for earlier, other in enumerate(events[:number]):
            past = instance["trains"][other["train"]][other["operation"]]
            if other["train"] == event["train"]:
                time = max(time, times[earlier] + past["min_duration"])
            for usage in past.get("resources", ()) if other["train"] != event["train"] else ():
                if usage["resource"] in wanted:
                    left = next(n for n in range(earlier + 1, number) if events[n]["train"] == other["train"])
                    time = max(time, times[left] + usage.get("release_time", 0))
        times.append(time)
    return times


costs = jax.jit(lambda model, genomes: model.scaled_costs(genomes))


@given(seed=st.integers(0, 10**6))
def test_a_genome_is_infeasible_or_a_valid_left_shifted_schedule(seed):
    instance = random_instance(seed)
    problem = jaxrail.load(instance)
    genomes = np.array(problem.sample(jax.random.key(seed), 16))
    genomes[::2, 5:] = np.random.default_rng(seed).integers(24, size=genomes[::2, 5:].shape) * (
        problem.model.infrastructure.nodes[:, 1] > 0
    )
    genomes[1, :5] = [0, 2, 1, 3, 4]
    found = costs(problem.model, genomes)
    assert np.isfinite(found[1])
    for genome, cost in zip(genomes, found):
        schedule = problem.decode(genome)
        assert problem.check(schedule).cost == (cost if np.isfinite(cost) else None)
        if np.isfinite(cost):
            assert [event["time"] for event in schedule] == earliest_times(instance, schedule)
            assert problem.lower_bound <= cost


def through(*resources, release=0):
    steps = [{"min_duration": 5, "resources": [{"resource": r, "release_time": release}]} for r in resources]
    return [step | {"successors": [number + 1]} for number, step in enumerate(steps)] + [{"successors": []}]


def events(*triples):
    return [dict(zip(("time", "train", "operation"), triple)) for triple in triples]


@pytest.mark.parametrize(
    ("release", "schedule", "complaint"),
    [
        (0, events((0, 0, 0), (5, 0, 1), (10, 0, 2), (10, 1, 0), (15, 1, 1), (20, 1, 2)), None),
        (
            0,
            events((0, 0, 0), (0, 1, 0), (5, 0, 1), (5, 1, 1), (10, 0, 2), (10, 1, 2)),
            "takes b while train 1 holds it",
        ),
        (
            0,
            events((0, 0, 0), (5, 0, 1), (10, 1, 0), (10, 0, 2), (15, 1, 1), (20, 1, 2)),
            "takes b while train 0 holds it",
        ),
        (1, events((0, 0, 0), (5, 0, 1), (10, 0, 2), (10, 1, 0), (15, 1, 1), (20, 1, 2)), "releases it, at 11"),
        (0, events((0, 0, 0), (4, 0, 1), (10, 0, 2), (10, 1, 0), (15, 1, 1), (20, 1, 2)), "has lasted 5"),
        (0, events((0, 0, 0), (5, 0, 2), (10, 1, 0), (15, 1, 1)), "not a successor of operation 0"),
        (0, events((0, 0, 0), (5, 0, 1), (10, 0, 2)), "train 1: does not reach its exit"),
        (0, events((0, -1, 0)), "no operation 0 of train -1"),
    ],
)
def test_checker(release, schedule, complaint):
    term = {"type": "op_delay", "train": 1, "operation": 2, "threshold": 20, "coeff": 3, "increment": 4}
    problem = jaxrail.load({"trains": [through(*"ab", release=release), through(*"ba")], "objective": [term]})
    verdict = problem.check(schedule)
    assert complaint in "\n".join(verdict.broken) if complaint else verdict.cost == 4


@pytest.mark.slow
def test_a_displib_solution_is_written_and_read_as_it_is(cli):
    assert cli("convert", "network-demo", "p.json").status == 0
    assert list(json.loads(Path("p.json").read_text())) == ["trains", "objective"]
    assert cli("solve", "p.json", "--generations", 5, "--displib", "s.json").status == 0
    solution = json.loads(Path("s.json").read_text())
    assert (list(solution), list(solution["events"][0])) == (
        ["objective_value", "events"],
        ["time", "train", "operation"],
    )
    assert f"cost: {solution['objective_value']}\n" in cli("check", "p.json", "s.json").out
    assert jaxrail.solve("p.json", generations=1, start="s.json").history.best[0] <= solution["objective_value"]


def test_two_trains_that_face_each_other_have_no_solution():
    trains = [through(*"ab"), through(*"ba")]
    for train in trains:
        train[0]["start_ub"] = 0
    assert (
        jaxrail.solve({"trains": trains, "objective": []}, "random", population=8, generations=1).status
        == "no-solution"
    )


@pytest.mark.parametrize(("name", "cost"), [("nor1_critical_0", 4133), ("smi_headway_4", 24797)])
def test_published_solutions(cli, data, name, cost):
    assert f"cost: {cost}\n" in cli("check", data(f"network/{name}.json"), data(f"network/{name}.solution.json")).out


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"successors": [0]}, "trains[0][0]: its successor 0 must be a later operation"),
        ({"successors": [2]}, "trains[0][1]: no operation leads here"),
        ({"start_lb": 10**12}, "overflow"),
        ({"min_duration": 1.5}, "trains[0][0].min_duration"),
    ],
)
def test_bad_instances_are_refused(refused, change, cause):
    train = through(*"ab")
    train[0] |= change
    assert cause in refused({"trains": [train], "objective": []})
