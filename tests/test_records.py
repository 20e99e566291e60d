"""The schedules that we publish: those below a published record, and our best for the bundled instances."""

import csv
import lzma
import re
import tarfile
from pathlib import Path

import pytest

import jaxrail
from experiments import bundled, references
from experiments.common import Bench

PATH = Path(__file__).parents[1] / "experiments" / "records" / "taillard-blocking.csv"
ROWS = list(csv.DictReader(PATH.read_text().splitlines()))


def schedule_of(instance, order):
    """Each train leaves a segment when it has crossed it and the train ahead has left the next."""
    rows = []
    ahead = [0] * (len(instance["segments"]) + 1)
    for train in (instance["trains"][number - 1] for number in order):
        time = ahead[0]
        for place, (segment, (minutes,)) in enumerate(zip(instance["segments"], train["times"])):
            ahead[place] = leave = max(time + minutes, ahead[place + 1])
            rows.append({"train": train["name"], "segment": segment["name"], "track": 1, "enter": time, "leave": leave})
            time = leave
    return rows


@pytest.mark.parametrize("row", ROWS, ids=[row["instance"] for row in ROWS])
def test_an_order_is_valid_and_below_its_record(row):
    problem = jaxrail.load(row["instance"])
    schedule = schedule_of(problem.to_dict(), map(int, row["order"].split()))
    assert problem.check(schedule).cost == int(row["auto"]) < int(row["record"])


def test_the_records_are_those_of_the_table(data):
    table = csv.DictReader(data("multitrack/taillard-blocking-records.csv").read_text().splitlines())
    ours = csv.DictReader(PATH.with_name("published.csv").read_text().splitlines())
    ours, table = ([(row["instance"], row["record"]) for row in rows] for rows in (ours, table))
    assert ROWS
    assert ours[:120] == table
    assert {(row["instance"], row["record"]) for row in ROWS} <= set(table)


@pytest.mark.parametrize("name", bundled.SECONDS)
def test_a_bundled_instance_comes_with_a_valid_schedule(name):
    assert references.best_cost(name) >= jaxrail.load(name).lower_bound


@pytest.mark.slow
def test_each_displib_solution_is_valid_and_costs_what_its_table_says(data, tmp_path):
    bench = Bench("records", tmp_path, data("network/displib-odd.tar.xz").parents[1])
    page = PATH.with_name("README.md").read_text("utf-8")
    records = references.published(bench)
    costs = {}
    for path in bench.files("network"):
        if (packed := PATH.with_name(f"{path.stem}.solution.json.xz")).exists():
            (solution := tmp_path / packed.stem).write_bytes(lzma.decompress(packed.read_bytes()))
            problem = jaxrail.load(path)
            costs[path.stem] = problem.check(jaxrail.load_result(problem, solution).schedule).cost
            assert costs[path.stem] < records[path.stem]
    listed = re.findall(r"^\| (\w+_\d+) \|.* ([\d,]+) \| ([\d,]+) \| [\d.]+% \|$", page, re.MULTILINE)
    assert len(costs) == len(list(PATH.parent.glob("*.solution.json.xz")))
    assert sorted(listed) == sorted((name, f"{records[name]:,}", f"{cost:,.0f}") for name, cost in costs.items())


@pytest.mark.slow
def test_the_pesplib_solution_is_valid_and_below_its_record(data, tmp_path):
    with tarfile.open(data("periodic/pesplib.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    (tmp_path / "solution.txt").write_bytes(lzma.decompress(PATH.with_name("R4L4.solution.txt.xz").read_bytes()))
    problem = jaxrail.load(tmp_path / "R4L4.txt")
    cost = problem.check(jaxrail.load_result(problem, tmp_path / "solution.txt").schedule).cost
    records = {row["instance"]: row for row in csv.DictReader(data("periodic/records.csv").read_text().splitlines())}
    assert cost < int(records["R4L4"]["record"])
    assert f"costs {cost:,}." in PATH.with_name("README.md").read_text("utf-8")
