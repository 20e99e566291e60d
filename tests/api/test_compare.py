from pathlib import Path

import pytest

import jaxrail

STORED = sorted(Path(__file__).parents[1].glob("stored/format-1/*/instance.json"))


@pytest.mark.parametrize("instance", STORED, ids=lambda path: path.parent.name)
def test_the_parts_add_up_to_each_cost(instance, cli):
    a, b = (instance.parent / method / "result.json" for method in ("random", "auto"))
    change = jaxrail.compare(instance, a, b)
    for side, result in (("a", change.a), ("b", change.b)):
        assert sum(row[side] for row in change.parts) == pytest.approx(result.cost)
        assert sum(row[side] for row in change.split) == pytest.approx(result.cost)
    assert change.details
    assert all(rows == sorted(rows, key=lambda row: row["change"]) for rows in change.details.values())
    assert "gain and" in cli("compare", instance, a, b).out


def timetable(problem, *stops, weight):
    times = zip("ABCD", (-1, 5, 12 - 1 + len(stops), 17 - 1 + len(stops)))
    rows = [(name, time, time + (name != "B" or name in stops)) for name, time in times]
    schedule = [{"train": "1", "route": "Down", "station": s, "arrive": a, "depart": d} for s, a, d in rows]
    return jaxrail.Result(problem=problem, status="feasible", schedule=schedule, parameters={"weight": weight})


def test_it_names_who_gains_and_costs_both_at_one_weight():
    problem = jaxrail.load("lines-toy")
    passing = timetable(problem, weight=5)
    stopping = timetable(problem, "B", weight=30)
    with pytest.warns(UserWarning, match="both are costed at 30"):
        change = jaxrail.compare(problem, passing, stopping)
    assert [row["change"] for row in change.parts] == pytest.approx([30 * 20 / 60, (600 - 120 * (120 - 19.5)) / 60])
    split = {row["name"]: (row["a"], row["b"]) for row in change.split}
    assert list(split) == ["trains", "journeys", "crowding", "the cap"]
    assert split["the cap"] == pytest.approx(((600 + 120 + 60) * 120 / 60, (600 + 60) * 120 / 60))
    (stations,) = change.details.values()
    assert [(row["name"], row["change"] < 0) for row in stations[:2]] == [("A", True), ("D", False)]
    assert "1 gain and 0 lose with B\ngain most" in change.summary()
    assert jaxrail.compare(problem, passing, stopping, weight=0).parts[0]["b"] == 0


def test_a_broken_schedule_is_refused_with_its_file(cli):
    result = timetable(jaxrail.load("lines-toy"), weight=5)
    result.save_csv("good.csv")
    result.schedule[2]["arrive"] -= 1
    result.save_csv("bad.csv")
    status, _, err = cli("compare", "lines-toy", "good.csv", "bad.csv")
    assert (status, "bad.csv: its schedule is not valid for lines-toy: train 1: takes 5 min" in err) == (2, True)
