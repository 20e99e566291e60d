import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxrail
from jaxrail.problems.yard.timing.allocation import best_tracks


def simulate(instance, order):
    """Earliest times for an order of (event, train), then the paper's greedy allocation. Returns times and cost."""
    minutes = instance["minutes"]
    timetable = {t["name"]: t["time"] for t in instance["inbound"] + instance["outbound"]}
    fixed = iter(sorted(timetable.values()))
    now = min(t["time"] for t in instance["inbound"])
    times = {}
    last = {}
    departures = sorted(train["time"] for train in instance["outbound"])
    rolled_out = []
    for event, train in order:
        if event == "fixed":
            now = next(fixed)
            continue
        waits = [now, last.get(event, -(10**6)) + minutes[f"between_roll_{event}s"]]
        if event == "in":
            waits.append(timetable[train] + minutes["inspect"])
        else:
            waits += [times[cars["from"]] + minutes["build"] for cars in instance["cars"] if cars["to"] == train]
            waits += departures[: max(len(rolled_out) + 1 - instance["tracks"]["departure"], 0)]
            rolled_out.append(train)
        now = max(waits)
        while any(start <= now < end for start, end in instance["closed"]):
            now += 1
        times[train] = last[event] = now

    def mixing(before, train):
        return sum(c["count"] * max(0, times[before] - times[c["from"]]) for c in instance["cars"] if c["to"] == train)

    following = []
    cost = 0
    for train in reversed(rolled_out):
        if len(following) < instance["tracks"]["bowl"]:
            following.append(train)
        else:
            extra, track = min((mixing(train, later), track) for track, later in enumerate(following))
            following[track] = train
            cost = cost + extra
    return times, cost


def random_instance(seed):
    """A generated day with tight yards, two closures, and a train each way without cars."""
    instance = jaxrail.generate("yard", days=1, trains=12, bowl=3, seed=seed).to_dict()
    instance["cars"] = [cars for cars in instance["cars"] if cars["from"] != "A3" and cars["to"] != "D5"]
    instance["tracks"]["arrival"] -= 1
    instance["tracks"]["departure"] -= 1
    instance["closed"] = [[301, 314], [1021, 1035]]  # between the generator's hidden events
    return instance


costs = jax.jit(lambda model, genomes: model.scaled_costs(genomes))


@given(seed=st.integers(0, 10**6))
@settings(max_examples=25)
def test_ants_agree_with_simulator_and_checker(seed):
    instance = random_instance(seed)
    problem = jaxrail.load(instance)
    nodes = [(kind, train) for kind, train in problem._events.keys if train >= 0]
    names = problem.windows.ins.names, problem.windows.outs.names
    labels = [(("in", "out")[kind], names[kind][n]) if kind < 2 else ("fixed", None) for kind, n in nodes]
    genomes = np.asarray(problem.sample(jax.random.key(seed), 6))
    for genome, claimed in zip(genomes, costs(problem.model, genomes)):
        times, cost = simulate(instance, [labels[node] for node in genome])
        schedule = problem.decode(genome)
        assert {row["train"]: row["time"] for row in schedule} == times
        assert claimed == cost == problem.check(schedule).cost
    assert problem.model.to_cost(costs(problem.model, genomes[:, ::-1])).min() == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_auto_leaves_no_roll_in_to_delay_and_no_better_allocation(seed):
    problem = jaxrail.load(random_instance(seed))
    result = jaxrail.solve(problem, generations=3, steps=2000)
    assert result.history.best[-1] == pytest.approx(float(problem.encoding("timing").cost(result.genome)))
    outs = [row for row in result.schedule if row["event"] == "roll-out"]
    feeding = {cars.inbound for cars in problem.instance.cars}
    for row in result.schedule:
        if row["train"] in feeding:
            assert not problem.check([r | {"time": r["time"] + (r is row)} for r in result.schedule]).valid
    for row, track in itertools.product(outs, (1, 2, 3)):
        assert problem.check([r | {"track": track} if r is row else r for r in result.schedule]).cost >= result.cost


@given(seed=st.integers(0, 10**6))
def test_the_bowls_allocation_is_the_cheapest_of_all(seed):
    problem = jaxrail.generate("yard", days=1, trains=5, bowl=2, seed=seed)
    windows = problem.windows
    rng = np.random.default_rng(seed)
    roll_ins = rng.integers(0, 60, 5).tolist()
    roll_outs = rng.permutation(100)[:5].tolist()

    def car_minutes(tracks):
        def freed(train):
            ahead = (t for t, track in zip(roll_outs, tracks) if track == tracks[train] and t < roll_outs[train])
            return max(ahead, default=0)

        return sum(count * max(freed(o) - roll_ins[i], 0) for (i, o), count in windows.cars.items())

    tracks = best_tracks(windows, roll_ins, roll_outs)
    assert set(tracks) <= {0, 1}
    assert car_minutes(tracks) == min(map(car_minutes, itertools.product(range(2), repeat=5)))


def test_rank_update_adds_one_over_rank_along_the_best_walks_and_skips_failed_ants():
    method = jaxrail.make_method("yard-day", "aco", population=4, percentage=75)
    key = jax.random.key(0)
    state = method.init(key)
    genomes = method.ask(key, state)
    added = method.tell(key, state, genomes, np.array([5, np.inf, 3, np.inf])).weights - state.weights
    assert added.sum() == pytest.approx(1.5 * genomes.shape[1])
    assert added[genomes[2, 9], method.model.column[genomes[2, 10]]] >= 1


@pytest.mark.slow
def test_centred_update_learns():
    history = jaxrail.solve("yard-day", "aco", update="centred", generations=40).history
    assert history["mean"][-1] < 0.8 * history["mean"][0]
    assert not history.failed.any()


def small(**changes):
    return {
        "format": 1,
        "problem": "yard",
        "tracks": {"arrival": 1, "bowl": 1, "departure": 1},
        "minutes": {"inspect": 10, "build": 20, "test": 5.5, "between_roll_ins": 15, "between_roll_outs": 15},
        "inbound": [{"name": "A1", "time": 0}, {"name": "A2", "time": 30}],
        "outbound": [{"name": "D1", "time": 100}, {"name": "D2", "time": 200}],
        "cars": [{"from": "A1", "to": "D2", "count": 3}, {"from": "A2", "to": "D1", "count": 2}],
        "closed": [[120, 130]],
    } | changes


@pytest.mark.parametrize(
    ("times", "complaint"),
    [
        ((30, 45, 65, 100), None),
        ((9, 45, 65, 100), "A1: rolls in before its inspection ends"),
        ((30, 44, 65, 100), "A1 and A2: their roll-ins are less than 15 min apart"),
        ((31, 46, 66, 100), "the arrival yard has more than 1 trains at 30"),
        ((30, 45, 64, 100), "D1: rolls out less than 20 min after A2"),
        ((30, 45, 95, 110), "too late for its test"),
        ((30, 45, 65, 99), "the departure yard has more than 1 trains at 99"),
        ((30, 45, 65, 120), "in the closure from 120 to 130"),
    ],
)
def test_checker(times, complaint):
    events = [("A1", "roll-in", None), ("A2", "roll-in", None), ("D1", "roll-out", 1), ("D2", "roll-out", 1)]
    rows = [{"train": n, "event": e, "time": time, "track": track} for (n, e, track), time in zip(events, times)]
    verdict = jaxrail.load(small()).check(rows)
    assert complaint in "\n".join(verdict.broken) if complaint else verdict.cost == 3 * (65 - 30)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"outbound": [{"name": "D1", "time": 65}, {"name": "D2", "time": 200}]}, "35 min from A2 to D1"),
        ({"inbound": [{"name": "A1", "time": 0}, {"name": "A2", "time": 5}]}, "1 tracks, too few for A1, A2"),
        ({"outbound": [{"name": "D1", "time": 199}, {"name": "D2", "time": 200}]}, "departure yard has 1 tracks"),
    ],
)
def test_an_impossible_instance_says_why(cli, changes, reason):
    Path("yard.json").write_text(json.dumps(small(**changes)))
    status, out, _ = cli("solve", "yard.json")
    assert status == 1
    assert "no-solution" in out
    assert reason in out


def test_reference_result(cli, data):
    assert "cost: 2401\n" in cli("check", data("yard/woippy-10.json"), data("yard/woippy-10.result.json")).out


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cars": [{"from": "D1", "to": "D1", "count": 1}]}, "cars[0]: there is no inbound train 'D1'"),
        ({"closed": [[9, 3]]}, "closed[0]: it ends before it starts"),
        ({"outbound": [{"name": "A1", "time": 5}]}, "'A1' is repeated"),
    ],
)
def test_bad_instances_are_refused(refused, changes, cause):
    assert cause in refused(small(**changes))
