from collections import Counter

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxrail


def insert(instance, genome):
    """The thesis' insertion, minute by minute: each fitted train's route and its (arrive, depart) pairs."""
    cycle = instance["cycle"]
    things = {x["name"]: x for x in instance["stations"] + instance["blocks"]}
    taken = Counter()
    uses = Counter()
    fitted = []

    def minutes(name, start, end):
        return Counter((name, minute % cycle) for minute in range(start, end))

    def fits(wanted):
        return all(taken[key] + count <= things[key[0]].get("capacity", 1) for key, count in wanted.items())

    def through(blocks, time):
        wanted = Counter()
        for block in blocks:
            wanted += minutes(block["name"], time, time + block["minutes"] + block["headway"])
            time += block["minutes"]
        return wanted

    def run(legs, ready, stops):
        times = []
        held = Counter()
        for number, (station, blocks) in enumerate(legs):
            calls = number and (stops >> number & 1 or number == len(legs) - 1)
            earliest = ready + station["dwell"] * bool(calls)
            for depart in range(earliest, earliest + cycle):
                depart = depart if number else depart % cycle
                arrive = ready if number else depart - station["dwell"]
                place = minutes(station["name"], arrive, depart + station["headway"]) if depart > arrive else Counter()
                if fits(through(blocks, depart)) and (number or fits(place)):
                    break
            else:
                return None
            if not fits(place) or any((uses[b["name"]] + 1) * b["minutes"] > b["utilisation"] for b in blocks):
                return None
            times.append((arrive, depart))
            held += place + through(blocks, depart)
            ready = depart + sum(block["minutes"] for block in blocks)
        return times, held

    routes = [r for r in sorted(instance["routes"], key=lambda r: r["priority"]) for _ in range(r["frequency"])]
    for route, (used, gate, stops) in zip(routes, genome.tolist()):
        legs = []
        for thing in map(things.get, route["path"]):
            legs[-1][1].append(thing) if "minutes" in thing else legs.append((thing, []))
        if used and (outcome := run(legs, gate, stops)):
            taken += outcome[1]
            uses.update(route["path"])
            fitted.append((route["name"], outcome[0]))
    return sorted(fitted)


def random_instance(seed, cycle):
    """A line of six stations. Only figures that leave the arrays' shapes alone are random."""
    rng = np.random.default_rng(seed)
    figures = {"capacity": (1, 3), "dwell": (1, 4), "headway": (0, 3), "transfer": (0, 6)}
    stations = [
        {"name": name, "passenger": name != "C"} | {key: int(rng.integers(*span)) for key, span in figures.items()}
        for name in "ABCDEF"
    ]
    stations[0]["capacity"] = 3
    stations[2]["capacity"] = int(rng.integers(3))
    down = ["A", "ab", "B", "bc1", "bc2", "C", "cd", "D", "de", "E", "ef", "F"]
    up = ["ba" if name == "ab" else name for name in down[::-1]]
    blocks = [
        {"name": name, "minutes": 1 + len(name) * cycle // 30, "headway": 1, "utilisation": cycle * 0.7}
        for name in ("ab", "ba", "bc1", "cd", "de", "ef")
    ]
    blocks.append({"name": "bc2", "minutes": 0, "headway": 2, "utilisation": cycle})
    paths = [down, up, down[2:8], up[2:]]
    return {"format": 1, "problem": "lines", "cycle": cycle, "cycles": 3, "weight": 7} | {
        "unserved": int(rng.choice([cycle // 2, 2 * cycle, 360])),
        "stations": stations,
        "blocks": blocks,
        "routes": [
            {"name": f"R{n}", "priority": int(rng.integers(3)), "frequency": 3, "path": p} for n, p in enumerate(paths)
        ],
        "demand": [{"from": a, "to": b, "passengers": int(rng.integers(50))} for a in "ABCDEF" for b in "ABCDEF"],
    }


costs = jax.jit(lambda model, genomes: model.to_cost(model.scaled_costs(genomes)))


@pytest.mark.parametrize("cycle", [30, 60, 120])
@given(seed=st.integers(0, 10**6))
@settings(max_examples=12)
def test_decoder_agrees_with_simulator_and_checker(cycle, seed):
    instance = random_instance(seed, cycle)
    problem = jaxrail.load(instance)
    genomes = np.array(problem.sample(jax.random.key(seed), 4))
    genomes[0, :, 0], genomes[1, :, 0] = 1, genomes[1, :, 0] * (seed % 4 > 0)
    for genome, cost in zip(genomes, costs(problem.model, genomes)):
        schedule = problem.decode(genome)
        runs = {}
        for row in schedule:
            runs.setdefault(row["train"], (row["route"], []))[1].append((row["arrive"], row["depart"]))
        assert sorted(runs.values()) == insert(instance, genome)
        assert problem.check(schedule).cost == pytest.approx(float(cost), rel=1e-5)
        assert problem.lower_bound <= cost


# The timetable whose cost docs/lines.md derives.
TOY = [
    {"train": train, "route": train, "station": station, "arrive": arrive, "depart": depart}
    for train, calls in {
        "Down": [("A", -1, 0), ("B", 5, 6), ("C", 12, 13), ("D", 17, 18)],
        "Up": [("D", 7, 8), ("C", 12, 13), ("B", 19, 19), ("A", 24, 25)],
    }.items()
    for station, arrive, depart in calls
]


def test_toy_costs_what_the_docs_derive():
    passenger_minutes = 600 * (14.5 + 17) + 600 * (14.5 + 16) + 120 * (14.5 + 5) + 60 * (14.5 + 11)
    problem = jaxrail.load("lines-toy")
    assert problem.check(TOY).cost == pytest.approx((10 * 20 * (17 + 16) + passenger_minutes) / 60)
    assert problem.check([]).cost == 1380 * 120 / 60


@pytest.mark.parametrize(
    ("schedule", "complaint"),
    [
        (TOY + [row | {"train": "again"} for row in TOY[:4]], "block A>B: holds trains"),
        (TOY[:4] + [r | {"arrive": r["arrive"] - 1, "depart": r["depart"] - 1} for r in TOY[4:]], "block B=C"),
        ([TOY[0], TOY[1] | {"arrive": 4}, *TOY[2:]], "takes 4 min from A to B, not 5"),
        ([TOY[0] | {"arrive": -2}, *TOY[1:]], "must stand exactly 1 min at A"),
        ([*TOY[:2], TOY[2] | {"depart": 103}, TOY[3] | {"arrive": 107, "depart": 108}], "station C: over its capacity"),
        (TOY[1:], "its stations are not those of route Down"),
        ([row | {"train": name} for name in "xyz" for row in TOY[:4]], "over its frequency of 2"),
    ],
)
def test_checker_names_the_broken_rule(schedule, complaint):
    assert complaint in "\n".join(jaxrail.load("lines-toy").check(schedule).broken)


@pytest.mark.parametrize(("name", "cost"), [("w100", "238784.86"), ("random", "418889.27")])
def test_reference_results(cli, data, name, cost):
    status, out, _ = cli("check", data("lines/israel.json"), data(f"lines/israel-{name}.result.json"))
    assert (status, out.splitlines()[1]) == (0, f"cost: {cost}")


def test_a_changed_weight_stays_with_the_result(cli):
    status, out, _ = cli("solve", "lines-toy", "--method", "ce", "--set", "weight=1000000", "--out", "r.json")
    assert status == 0
    assert "unserved stations: A, B, C, D" in out
    assert jaxrail.load_result("lines-toy", "r.json").problem.instance.weight == 1_000_000


@pytest.mark.slow
@pytest.mark.parametrize("option", [1, 2])
def test_cross_entropy_converges_and_stops_by_itself(option):
    result = jaxrail.solve("lines-toy", "ce", population=100, generations=3000, option=option)
    assert result.stopped_by == "convergence"
    assert result.cost <= 1.05 * 732
    assert (result.history.failed[0] > 0) == (option == 1)


def test_a_kept_elite_enters_the_next_generation_as_it_is():
    method = jaxrail.make_method("lines-toy", "ce", population=4, rho=0.25, keep_elite=True)
    key = jax.random.key(0)
    genomes = method.ask(key, state := method.init(key))
    again = method.ask(jax.random.key(1), method.tell(key, state, genomes, np.array([3.0, 1, 2, 4])))
    assert (again == genomes).all(axis=(1, 2)).tolist() == [False, True, False, False]


def test_updates_count_only_the_elite_that_use_a_train():
    method = jaxrail.make_method("lines-toy", "ce", population=4, rho=0.5, alpha=1)
    genomes = np.zeros((4, 4, 3), np.int32)
    genomes[0, 0], genomes[1, 0], genomes[2, 1] = (1, 7, 0b010), (0, 9, 0b100), (1, 3, 0b110)
    key = jax.random.key(0)
    state = method.tell(key, method.init(key), genomes, np.array([1.0, 2, 3, 4]))
    assert state.used.tolist() == [0.5, 0, 0, 0]
    assert state.flags[:2, 1:3].tolist() == [[1, 0], [0.5, 0.5]]
    assert state.choices[0, 7] == 1
    assert np.allclose(state.choices[1], 1 / 30)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d["routes"][0]["path"].insert(1, "X"), "route 'Down': its path names 'X'"),
        (lambda d: d["routes"][0]["path"].insert(3, "A>B"), "visits 'A>B' twice"),
        (lambda d: d["routes"][0]["path"].pop(1), "no block lies between 'A' and 'B'"),
        (lambda d: d["demand"][1].update(to="Z"), "demand[1]: there is no station 'Z'"),
        (lambda d: d["demand"][1].update(passengers=[1, 2]), "2 figures for 20 cycles"),
        (lambda d: d["blocks"][0].update(name="A"), "'A' is repeated"),
    ],
)
def test_bad_instances_are_refused(refused, spoil, cause):
    bad = jaxrail.load("lines-toy").to_dict()
    spoil(bad)
    assert cause in refused(bad)
