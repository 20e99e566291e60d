"""The tables of a report, on schedules small enough to work out by hand."""

from pathlib import Path

import jaxrail
from jaxrail.problems.lines.instance import Row


def valid_rows(problem, schedule):
    assert problem.check(schedule).valid
    return problem.rows(schedule)


def test_a_meet_names_who_waits_and_the_delay_has_its_cost():
    costs = {"stop_cost": 4, "delay_cost": 2}
    problem = jaxrail.load(
        {
            "format": 1,
            "problem": "dispatch",
            "clock": "00:00",
            "margin": 1,
            "headway": 1,
            "places": [{"name": "A"}, {"name": "B", "capacity": 1}, {"name": "C"}],
            "trains": [
                {"name": "Up", "from": "A", "to": "C", "depart": 480, "run": [10, 20]} | costs,
                {"name": "Down", "from": "C", "to": "A", "depart": 480, "run": [20, 10]} | costs,
            ],
        }
    )
    calls = [("Up", "A", 480, 480), ("Up", "B", 490, 501), ("Up", "C", 521, 521)]
    calls += [("Down", "C", 480, 480), ("Down", "B", 500, 500), ("Down", "A", 510, 510)]
    tables = problem.tables(valid_rows(problem, [dict(zip(problem.columns, call)) for call in calls]))
    assert [tuple(row.values()) for row in tables["Meets"]] == [("Up", "Down", "meet", "B", "08:20", 11, 0)]
    delays = [(row["train"], row["arrives"], row["delay, min"], row["cost"]) for row in tables["Delays"]]
    assert delays == [("Up", "08:41", 11, 26), ("Down", "08:30", 0, 0)]


def test_a_networks_wait_names_the_train_ahead():
    train = [
        {"start_ub": 0, "min_duration": 0, "successors": [1]},
        {"min_duration": 30, "resources": [{"resource": "bridge", "release_time": 5}], "successors": [2]},
        {"min_duration": 0, "successors": []},
    ]
    late = {"type": "op_delay", "train": 1, "operation": 2, "threshold": 40, "coeff": 2}
    problem = jaxrail.load({"trains": [train, train], "objective": [late]})
    events = [(0, 0, 0), (0, 1, 0), (0, 0, 1), (30, 0, 2), (35, 1, 1), (65, 1, 2)]
    rows = valid_rows(problem, [dict(zip(("time", "train", "operation"), event)) for event in events])
    names = "resources", "waits, s", "for train", "late, s", "cost"
    own = [tuple(row[name] for name in names) for row in problem.report_table(rows) if row["train"] == 1]
    assert own == [("", 35, 0, None, None), ("bridge", None, None, None, None), ("", None, None, 25, 50)]
    worst = problem.tables(rows)["Delays by train"][0]
    assert [worst[name] for name in ("train", "waits, s", "for trains", "cost", "cost if alone")] == [1, 35, "0", 50, 0]


def test_a_timetable_has_departures_passes_and_the_last_arrival():
    problem = jaxrail.load("lines-toy")
    down = [("A", -1, 0), ("B", 5, 6), ("C", 12, 13), ("D", 17, 18)]
    up = [("D", 7, 8), ("C", 12, 13), ("B", 19, 19)]
    runs = {"Down": down, "Up": [*up, ("A", 24, 25)]}
    rows = [Row(route, route, *call) for route, calls in runs.items() for call in calls]
    (options,) = problem.corridors(rows).values()
    assert {
        name: [tuple(x.values()) for x in own] for name, own in problem.corridor_tables(rows, **options).items()
    } == {
        "timetable towards D": [("A", "0"), ("B", "6"), ("C", "13"), ("D", "17")],
        "timetable towards A": [("D", "8"), ("C", "13"), ("B", "|"), ("A", "24")],
    }


def test_a_yards_tables_count_each_car_once_on_the_way_in_and_out():
    folder = Path(__file__).parents[1] / "stored/format-1/yard"
    result = jaxrail.load_result(folder / "instance.json", folder / "auto/result.json")
    tables = result.problem.tables(result.problem.rows(result.schedule))
    cars, mixed = ([sum(row[name] for row in own) for own in tables.values()] for name in ("cars", "mixed cars"))
    assert cars == [sum(group.count for group in result.problem.instance.cars)] * 2
    assert 0 < mixed[0] == mixed[1] < cars[0]
