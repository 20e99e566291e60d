"""Track lengths and pull-backs."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail


def small(pull_back=10, **lengths):
    """One track, so the cars of D2 and D3 wait for the trains ahead."""
    return {
        "format": 1,
        "problem": "yard",
        "tracks": {"arrival": 2, "bowl": 2, "departure": 3},
        "minutes": {"inspect": 0, "build": 20, "test": 0, "between_roll_ins": 15, "between_roll_outs": 15}
        | ({} if pull_back is None else {"pull_back": pull_back}),
        "inbound": [{"name": "A1", "time": 0}, {"name": "A2", "time": 30}],
        "outbound": [{"name": f"D{n}", "time": 300} for n in (1, 2, 3)],
        "cars": [
            {"from": "A1", "to": "D1", "count": 1},
            {"from": "A1", "to": "D2", "count": 3},
            {"from": "A2", "to": "D3", "count": 2, "length": 50.5},
        ],
        "closed": [[120, 130]],
        "lengths": lengths,
    }


def rows(pull_backs, ins=(0, 30), outs=(50, 100, 150), track=1):
    events = [(f"A{n}", "roll-in", time, None) for n, time in enumerate(ins, 1)]
    events += [(f"D{n}", "roll-out", time, track) for n, time in enumerate(outs, 1)]
    events += [(None, "pull-back", time, None) for time in pull_backs]
    return [dict(zip(("train", "event", "time", "track"), event)) for event in events]


@pytest.mark.parametrize(
    ("instance", "schedule", "expected"),
    [
        (small(), rows([50, 100]), 3 + 2 * 2),
        (small(), rows([15, 80, 130, 200]), 3 * 2 + 2 * 2),
        (small(), rows([50], ins=(0, 100)), 3),
        (small(bowl=[60, 20], mixing=110.5), rows([50, 100]), 7),
        (small(None, mixing=60), rows([], ins=(0, 50)), 3 * 50 + 2 * 50),
        (small(), rows([50]), "D3: its mixed cars from A2 get no pull-back"),
        (small(), rows([81, 100]), "D2: its mixed cars from A1 are pulled back at 81, less than 20 min before"),
        (small(), rows([44, 60, 100]), "the hump does two things at 44: A2, the pull-back at 44"),
        (small(), rows([21, 50, 100]), "the hump does two things at 30"),
        (small(), rows([50, 59, 100]), "the hump does two things at 59"),
        (small(), rows([50, 120]), "the pull-back at 120: it is in the closure"),
        (small(), rows([-10, 50, 100]), "before the first arrival"),
        (small(None), rows([50]), "the instance has no minutes.pull_back"),
        (small(bowl=[60, 59]), rows([50, 100], track=2), "D2: it is 60 m long, and bowl track 2 only 59 m"),
        (small(mixing=110), rows([50, 100]), "the mixing track of 110 m holds 110.5 m of cars at 30"),
        (small(mixing=60), rows([70, 100], ins=(0, 55)), "holds 110.5 m of cars at 55"),
    ],
)
def test_checker(instance, schedule, expected):
    verdict = jaxrail.load(instance).check(schedule)
    assert expected in "\n".join(verdict.broken) if isinstance(expected, str) else verdict.cost == expected


def test_a_train_that_fits_no_track_is_named_at_once(cli, refused):
    Path("yard.json").write_text(json.dumps(small(bowl=[55, 20])))
    status, out, _ = cli("solve", "yard.json")
    assert (status, "D2 is 60 m long, and the longest bowl track only 55 m" in out, "D3 is" in out) == (1, True, False)
    assert "lengths.bowl: 1 lengths for 2 bowl tracks" in refused(small(bowl=[55]))


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_tables_keep_lengths_and_pull_backs(tmp_path, target):
    problem = jaxrail.load(small(bowl=[60, 20.5], mixing=120, car=19.5) | {"name": "x", "clock": "00:00"})
    jaxrail.save(problem, tmp_path / target)
    assert jaxrail.load(tmp_path / target).to_dict() == problem.to_dict()
    jaxrail.Result(problem=problem, status="feasible", schedule=rows([50, 100])).save_csv(tmp_path / "schedule.csv")
    assert jaxrail.load_result(problem, tmp_path / "schedule.csv").schedule == rows([50, 100])


def generated(shorter=0, **sizes):
    instance = jaxrail.generate("yard", days=1, trains=12, bowl=4, car_length=20, seed=1, **sizes).to_dict()
    instance["lengths"]["mixing"] -= shorter
    return jaxrail.load(instance | {"closed": [[301, 314], [1021, 1035]]})


costs = jax.jit(lambda model, genomes: model.scaled_costs(genomes))


@pytest.mark.parametrize("sizes", [{"pull_back": 20}, {}], ids=["pulled", "lengths alone"])
def test_an_ant_has_a_cost_exactly_where_the_checker_accepts_its_schedule(sizes):
    verdicts = []
    for seed in range(6):
        problem = generated(150 * seed, **sizes)
        genomes = np.asarray(problem.sample(jax.random.key(seed), 12))
        for genome, claimed in zip(genomes, problem.model.to_cost(costs(problem.model, genomes))):
            verdicts.append(verdict := problem.check(problem.decode(genome)))
            assert claimed == (verdict.cost if verdict.valid else np.inf)
    assert 5 < sum(verdict.valid for verdict in verdicts) < len(verdicts)


@pytest.mark.parametrize(("method", "parameters"), [("anneal", {"steps": 3000}), ("wide", {"population": 4})])
@pytest.mark.slow
def test_the_searches_end_valid_and_below_the_ants(method, parameters):
    problem = generated(pull_back=20)
    ants = jaxrail.solve(generated(pull_back=20), "aco", generations=5)
    for seed in range(3):
        result = jaxrail.solve(problem, method, generations=12, devices=1, seed=seed, **parameters)
        assert result.cost == result.history.best[-1] < ants.cost
        assert "pull-back" in {row["event"] for row in result.schedule}
        model = problem.encoding("timing")
        assert costs(model, problem.encode(model, problem.rows(result.schedule))[None]) <= result.cost


def test_reference_result(cli, data):
    files = data("yard/woippy-11-pull-backs.json"), data("yard/woippy-11-pull-backs.result.json")
    assert "cost: 7\n" in cli("check", *files).out
