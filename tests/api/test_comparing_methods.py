"""Sweeps over several methods: their rows, their turns, their files and their pictures."""

import csv
import json

import numpy as np
import pytest

import jaxrail


class Smoothed:
    """A variant of `ce` that keeps a built-in method's state within its own."""

    def __init__(self, problem, population=16, decay=0.5):
        self.population = population
        self.decay = decay
        self.ce = jaxrail.make_method(problem, "ce", population=population)

    def init(self, key):
        return self.ce.init(key), 1.0

    def ask(self, key, state):
        return self.ce.ask(key, state[0])

    def tell(self, key, state, genomes, costs):
        return self.ce.replace(alpha=state[1]).tell(key, state[0], genomes, costs), state[1] * self.decay


def test_each_method_gets_the_parameters_that_it_has_and_the_cost_that_solve_gives():
    problem = jaxrail.load("wadhawan-10-10")
    methods = {"mine": (Smoothed, {"decay": [0.5, 0.9]}), "ce": "ce", "control": "random"}
    rows = jaxrail.sweep(problem, methods, seeds=2, population=16, alpha=[0.3, 0.6], generations=4, history=True)
    assert [(row["method"], row["decay"], row["alpha"]) for row in rows[::2]] == [
        *(("mine", decay, None) for decay in (0.5, 0.9)),
        *(("ce", None, alpha) for alpha in (0.3, 0.6)),
        ("control", None, None),
    ]
    assert [row["together"] for row in rows] == [2] * 4 + [4] * 4 + [2] * 2
    alone = jaxrail.solve(problem, Smoothed(problem, decay=0.9), seed=1, generations=4)
    assert (rows[3]["cost"], rows[3]["evaluations"]) == (alone.cost, 64)
    assert rows[3]["history"]["mean"] == pytest.approx(alone.history["mean"].tolist())
    assert all(0 < row["history"]["seconds"][-1] == pytest.approx(row["seconds"], abs=1e-5) for row in rows)


def test_timed_runs_take_turns_and_may_be_baselines(tmp_path):
    pytest.importorskip("ortools")
    turns = []
    options = {"seeds": 2, "population": [8, 32], "time_limit": 0.05, "history": True}
    rows = jaxrail.sweep("ta001", ["random", "cp-sat"], **options, on_row=turns.append)
    each_seed = [("random", 8), ("random", 32), ("cp-sat", None)]
    assert [(row["method"], row["population"]) for row in turns] == each_seed * 2
    assert [row["seed"] for row in rows] == [0, 1] * 3
    assert all(row["seconds"] >= 0.04 for row in rows)

    (ax,) = jaxrail.plot_sweep(rows, tmp_path / "time.png").axes
    lines = {line.get_label(): line.get_ydata()[-1] for line in ax.lines}
    assert lines["random, population 32"] == np.median([row["cost"] for row in rows[2:4]])
    assert len(lines) == len(ax.collections) == 3
    rate, cost = jaxrail.plot_sweep(rows, tmp_path / "size.png", against="population").axes
    assert rate.lines[0].get_ydata()[0] == np.median([row["evaluations"] / row["seconds"] for row in rows[:2]])
    assert [line.get_label() for line in cost.lines] == ["random", "cp-sat"]


@pytest.mark.parametrize("name", ["rows.jsonl", "rows.csv"])
def test_a_sweep_resumes_after_its_last_whole_row(tmp_path, name):
    out = tmp_path / name
    lines = tmp_path / "rows.csv.jsonl" if name == "rows.csv" else out
    options = {"seeds": 3, "population": 8, "generations": 2, "out": out}

    def stop_at_the_second(row):
        if row["seed"] == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxrail.sweep("wang-1", "random", **options, on_row=stop_at_the_second)
    lines.write_bytes(lines.read_bytes() + b'{"run": "ab')
    made = []
    rows = jaxrail.sweep("wang-1", "random", **options, on_row=made.append)
    assert ([row["seed"] for row in made], [row["seed"] for row in rows]) == ([2], [0, 1, 2])
    assert [json.loads(line)["cost"] for line in lines.read_text().splitlines()] == [row["cost"] for row in rows]
    if name == "rows.csv":
        assert [row["seed"] for row in csv.DictReader(out.read_text().splitlines())] == ["0", "1", "2"]

    # Other limits make other runs, and the earlier rows stay.
    jaxrail.sweep("wang-1", "random", **options | {"generations": 3}, on_row=made.append)
    assert (len(made), len(lines.read_text().splitlines())) == (4, 6)


def test_a_changed_method_is_not_taken_from_the_file(tmp_path):
    made = []
    for decay in (0.5, 0.5, 0.7):
        method = {"mine": lambda problem, decay=decay: Smoothed(problem, 8, decay)}
        jaxrail.sweep("wang-2", method, generations=2, out=tmp_path / "rows.jsonl", on_row=made.append)
    assert len(made) == 2


@pytest.mark.parametrize("content", ['{"instance": "mine", "cost": 3}', "notes\n", '{\n"a": 1\n}\n'])
def test_another_file_is_left_as_it_is(tmp_path, content):
    (path := tmp_path / "mine.json").write_text(content)
    with pytest.raises(jaxrail.InputError, match="something other than a sweep's rows"):
        jaxrail.sweep("wang-1", "random", generations=1, out=path)
    assert path.read_text() == content


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (["ce", "random"], {"alpah": 0.5}, "none of the methods has a parameter 'alpah'"),
        (["ce", "cp-sat"], {"generations": 5}, "needs a time limit"),
        ([], {}, "no methods"),
        ((Smoothed, {"rate": 1}), {}, "a factory is called with the problem"),
    ],
)
def test_a_fault_is_found_before_the_first_run(method, options, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.sweep("wang-1", method, **options, on_row=pytest.fail)


@pytest.mark.slow
def test_a_railway_starts_from_its_plan_as_in_solve():
    what_ifs = {"now": "08:20", "delay": "103,Birch,15", "population": 2, "generations": 1}
    (row,) = jaxrail.sweep("railway-demo", "random", **what_ifs)
    assert row["cost"] == jaxrail.solve("railway-demo", "random", **what_ifs).cost


def test_the_command(cli):
    flags = "--method ce,random --seeds 2 --population 16 --set alpha=0.3,0.6 --generations 4"
    outcome = cli("sweep", "wadhawan-10-10", *flags.split(), "--out", "rows.csv", "--plot", "time.png")
    labels = [line.split("  ")[0] for line in outcome.out.splitlines()]
    assert labels == ["wadhawan-10-10", "ce, alpha 0.3", "ce, alpha 0.6", "random"]
    with open("rows.csv") as table, open("time.png", "rb") as picture:
        assert (len(table.readlines()), picture.read(4)) == (7, b"\x89PNG")
    assert "seeds is no parameter for --set" in cli("sweep", "wang-1", "--set", "seeds=2").err
