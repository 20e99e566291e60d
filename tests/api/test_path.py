"""`path`: on worked examples, against the checker, and against CP-SAT."""

import pytest

import jaxrail
from tests.problems.railways import dispatched, railway

LINE = {"1": "Alder 08:00, Birch 08:10 08:11, Cedar 08:21", "2": "Cedar 08:30, Birch 08:40 08:41, Alder 08:51"}


def figures(found):
    return [(row["depart"], row["arrive"]) for row in found.trains]


@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        ({"depart": "07:00-09:00"}, [(420, 441)]),
        ({"depart": "08:00-09:00"}, [(509.5, 530.5)]),  # it reaches Birch as train 2 does
        ({"depart": "08:12"}, [(492, 530.5)]),
        ({"depart": "08:00-09:30", "margin": 2}, [(533.5, 554.5)]),
        ({"depart": "09:00", "run": "200%", "dwell": 0}, [(540, 580)]),
        ({"depart": "09:00", "run": [5, 7]}, [(540, 553)]),
        ({"depart": "09:00", "origin": "Birch"}, [(540, 550)]),
        ({"depart": "09:00", "destination": "Birch"}, [(540, 550)]),
        ({"depart": "09:00-09:25", "count": "max"}, [(540, 561), (550.5, 571.5), (561, 582)]),
        ({"depart": "09:00-11:00", "close": "Alder,Birch,08:55,10:00"}, [(600, 621)]),
    ],
)
def test_the_quickest_path_moves_no_other_train(request_, expected):
    line = railway(LINE)
    found = jaxrail.path(line, like="1", **request_)
    assert figures(found) == expected
    plan = dispatched(found.problem)
    assert plan.cost == 0
    assert list(plan.schedule) == [*dispatched(line).schedule, *found.schedule]


def test_where_there_is_none_the_command_names_the_section_and_the_trains(cli):
    jaxrail.save(railway(LINE), "line.json")
    none = cli("path", "line.json", "--like", 1, "--depart", "08:42-08:48", "--out", "more.json")
    assert none.status == 1
    assert "no train gets through Alder-Birch; in the way: 2" in none.out
    assert cli("path", "line.json", "--like", 1, "--depart", "08:42-09:00", "--out", "more.xlsx").status == 0
    assert jaxrail.load("more.xlsx").size == "3 stations, 3 trains"
    assert cli("check", "more.xlsx").out.startswith("valid")


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({}, "say when"),
        ({"depart": "soon"}, "depart"),
        ({"depart": "09:00", "run": [5]}, "2 sections"),
        ({"depart": "09:00", "origin": "Cedar"}, "Cedar"),
        ({"depart": "09:00", "count": 0}, "count"),
    ],
)
def test_a_request_that_cannot_be_read_is_refused(request_, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.path(railway(LINE), like="1", **request_)


@pytest.mark.slow
def test_it_agrees_with_cp_sat():
    pytest.importorskip("ortools")
    from experiments.railway_sets import against_cp_sat

    ours, theirs = zip(*map(against_cp_sat, range(1000, 1060)))
    assert ours == pytest.approx(theirs)
    assert 5 < ours.count(None) < 55
