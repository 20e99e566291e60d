"""The orders that we publish as below the table of Taillard's instances with blocking."""

import csv
from pathlib import Path

import pytest

import jaxrail
from experiments import bundled, references

PATH = Path(__file__).parents[1] / "experiments" / "records" / "taillard-blocking.csv"
ROWS = list(csv.DictReader(PATH.read_text().splitlines()))


def schedule_of(instance, order):
    """Each train leaves a segment when it has crossed it and the train ahead has left the next."""
    rows, ahead = [], [0] * (len(instance["segments"]) + 1)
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
