"""What a dispatcher hands on, and what a planner asks without a result."""

from pathlib import Path

import jaxrail
from tests.problems.railways import dispatched, railway

LINE = {"1": "Alder 08:00, Birch 08:10 08:11, Cedar 08:21", "2": "Cedar 08:00, Birch 08:10 08:11, Alder 08:21"}


def test_orders_give_each_station_its_sequence_and_its_holds():
    orders = dispatched(railway(LINE), delay="1,Alder,5").orders()
    at_birch = [row for row in orders if row["station"] == "Birch"]
    assert [(row["turn"], row["train"], row["towards"]) for row in at_birch] == [(1, "2", "Alder"), (2, "1", "Cedar")]
    assert (at_birch[0]["hold (min)"], at_birch[0]["held for"]) == (4.5, "1")
    assert at_birch[0]["track"] != at_birch[1]["track"]


def test_the_board_has_planned_and_expected_times(tmp_path):
    dispatched(railway(LINE), delay="1,Alder,5", cancel="2").save_board(tmp_path / "board.csv")
    lines = (tmp_path / "board.csv").read_text("utf-8-sig").splitlines()
    assert "Birch,1,Cedar,08:11,08:16,1,5 min late" in lines
    assert "Birch,2,Alder,08:11,,,cancelled" in lines


def test_the_command_writes_both(cli):
    flags = "--delay", "103,Birch,15", "--generations", 1, "--orders", "orders.csv", "--board", "board.xlsx"
    assert cli("solve", "railway-demo", *flags).status == 0
    assert len(Path("orders.csv").read_text().splitlines()) == 1 + 60
    assert Path("board.xlsx").stat().st_size
    assert "railway" in cli("solve", "wang-2", "--orders", "other.csv").err


def test_compare_lists_the_decisions_that_differ():
    line = railway(LINE)
    text = jaxrail.compare(line, dispatched(line), dispatched(line, delay="1,Alder,40")).summary()
    assert "Alder-Birch: 1 goes before 2 in A, and after it in B" in text
    text = jaxrail.compare(line, dispatched(line), dispatched(line, cancel="2")).summary()
    assert "only in B: 2 does not run from Cedar to Alder" in text


def test_check_and_plot_show_the_timetables_own_conflicts(cli):
    jaxrail.save(railway(LINE), "good.json")
    jaxrail.save(railway(LINE | {"2": "Cedar 07:55, Birch 08:05, Alder 08:15"}), "bad.json")
    assert cli("check", "good.json").status == 0
    bad = cli("check", "bad.json")
    assert (bad.status, "Alder-Birch" in bad.out) == (1, True)
    assert cli("plot", "bad.json", "--out", "bad.png").status == 0
    assert Path("bad.png").stat().st_size


def test_stress_draws_the_same_days_for_two_layouts():
    single = railway(LINE)
    same = jaxrail.stress(single, against=railway(dict(reversed(LINE.items()))), days=500, share=0.5, mean=4)
    assert same.overall == same.against.overall
    double = jaxrail.stress(single, against=railway(LINE, tracks=2), days=500, share=0.5, mean=4)
    assert double.against.overall["mean delay"] <= double.overall["mean delay"]


def test_stress_passes_a_delay_along_a_turn_and_a_connection():
    ways = {"1": "Alder 08:00, Birch 08:10", "2": "Birch 08:15, Cedar 08:25"}
    link = {"from": "1", "to": "2", "minutes": 5}

    def second(**more):
        found = jaxrail.stress(railway(ways, **more), days=4, share=1, mean=2, distribution="fixed")
        return next(row["mean delay"] for row in found.trains if row["train"] == "2")

    assert second(turns=[link]) == second(connections=[link | {"station": "Birch", "cost": 9}]) == 2 * second() == 8
