"""From runs to the tables in the docs."""

import json
import sys

import pytest

from experiments import __main__ as command
from experiments import publish, summary, tables
from experiments.common import part
from experiments.tables import Table, changes, markdown


def test_a_failed_run_is_counted_and_not_averaged():
    costs = {"a": [110, None, 130], "b": [None], "c": [1234.5, 1234.5]}
    runs = [{"method": method, "cost": cost} for method, own in costs.items() for cost in own]
    assert markdown(Table(["method"], ["cost"]).rows(runs)).splitlines()[2:] == [
        "| a | 3 | 120 (110 to 130); 1 failed |",
        "| b | 1 | all failed |",
        "| c | 2 | 1,234 |",
    ]


def test_a_change_is_against_the_baseline_with_the_same_instance_and_seed():
    cells = [("x", "old", 0, 100), ("x", "old", 1, 200), ("y", "old", 0, 10)]
    cells += [("x", "new", 1, 100), ("x", "new", 0, 90), ("y", "new", 0, 11)]
    runs = [dict(zip(("instance", "method", "seed", "cost"), cell)) for cell in cells]
    table = Table(["instance"], ["change %"], across="method", derive=changes("method", "old", ["instance"]))
    assert [str(row["new"]) for row in table.rows(runs)] == ["-30 (-50 to -10)", "10"]


def test_a_cost_above_a_reference_of_0_is_no_small_gap():
    assert [tables.gap(cost, 0) for cost in (0, 54, None)] == [0, float("inf"), None]


def test_an_interrupted_part_is_not_published_until_it_has_been_resumed(tmp_path, monkeypatch):
    made = []
    results = tmp_path / "results"
    stored = tmp_path / "stored"

    @part(["seconds"], ["cost"])
    def count(bench):
        for run in bench.due({"seconds": bench.seconds(1.5)}):
            made.append(run["seed"])
            if len(made) == 3:
                raise KeyboardInterrupt
            bench.add(run | {"cost": 10 + run["seed"]})

    stored.mkdir()
    monkeypatch.setitem(publish.PARTS, "own-count", count)
    monkeypatch.setattr(command, "use_all_cores", lambda: None)
    monkeypatch.setattr(sys, "argv", ["experiments", "own", "--out", str(results), "--resume"])
    monkeypatch.setattr(command, "machine", lambda: {"cores": 2, "processor": "early one"})
    with pytest.raises(KeyboardInterrupt):
        command.main()
    assert publish.store(results, stored) == ["own-count"]
    monkeypatch.setattr(command, "machine", lambda: {"cores": 4, "processor": "other"})
    command.main()
    assert (publish.store(results, stored), made) == ([], [0, 1, 2, 2, 3, 4])
    page = publish.with_tables("Before.\n<!-- table: own-count -->\nold\n<!-- end -->\nAfter.", stored)
    assert "| 12 (10 to 14) |\n\nRuns of 1.5 s, from" in page
    assert "on 2 cores of an early one or 4 cores of an other." in page
    assert "old" not in page
    assert page.endswith("<!-- end -->\nAfter.")


def test_the_summary_takes_the_longest_runs_of_auto_and_keeps_kinds_of_reference_apart(tmp_path, monkeypatch):
    cells = [("a", "our best", "auto", 8, 9), ("a", "our best", "auto", 60, 1), ("a", "our best", "ce", 90, 50)]
    cells += [("b", "our best", "auto", 10, 2), ("c", "proved optimum", "auto", 1, 0)]
    runs = [dict(zip(("instance", "kind", "method", "seconds", "gap %"), cell)) for cell in cells]
    tables.write(tmp_path / "yard-quality-runs.csv", runs)
    monkeypatch.setattr(summary, "PARTS", ["yard-quality"])
    assert markdown(summary.rows(tmp_path)).splitlines()[2:] == [
        "| [yard](#yard) | our best | 2 | 10 to 60 | 2 | 1.5 (1 to 2) |",
        "| [yard](#yard) | proved optimum | 1 | 1 | 1 | 0 |",
    ]
    summary.plot(tmp_path / "summary.png", tmp_path)
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")


def test_the_docs_tables_are_those_of_the_stored_runs():
    pytest.importorskip("pymoo")
    page = publish.PAGE.read_text("utf-8")
    assert publish.with_tables(page) == page
    stored = list(publish.RUNS.glob("*.json"))
    assert stored
    for path in stored:
        assert json.loads(path.read_text("utf-8"))["full"]
        assert f"runs/{path.stem}-runs.csv" in page
