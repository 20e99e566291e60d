"""A railway's timetable with the stations down and the trains across."""

import pytest

import jaxrail

pytestmark = pytest.mark.filterwarnings("ignore:.*(a timetable alone|times alone)")

CLEAN = "station,0101,102\nAlder,08:00,09:20\nBirch,08:10,09:10\nCedar,08:20,09:00\n"


def calls(problem):
    return [(call.train, call.station, call.arrival, call.departure) for call in problem.instance.timetable]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "grid.csv").write_text(text, encoding)
    return jaxrail.load(tmp_path / "grid.csv")


def test_a_train_runs_down_the_lines_or_up(tmp_path):
    problem = read(tmp_path, CLEAN)
    assert [call[:3] for call in calls(problem)] == [
        ("0101", "Alder", 480),
        ("0101", "Birch", 490),
        ("0101", "Cedar", 500),
        ("102", "Cedar", 540),
        ("102", "Birch", 550),
        ("102", "Alder", 560),
    ]
    assert problem.judge(problem.usual_start()).cost == 0


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace(",", ";"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(":", ""), "utf-8"),
        (CLEAN.replace(":", "."), "utf-8"),
        ("Weekdays,,\n" + CLEAN.replace("station", "Station"), "utf-8"),
        (CLEAN.replace("08:10", "|"), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_times(text, encoding, tmp_path):
    assert calls(read(tmp_path, text, encoding)) == calls(read(tmp_path, CLEAN))


def test_arrivals_have_lines_of_their_own_and_a_train_runs_past_midnight(tmp_path):
    problem = read(tmp_path, "station,,N1\nAlder,dep,23:50\nBirch,arr,23:59\n,dep,00:02\nCedar,arr,00:12\n")
    assert [call[2:] for call in calls(problem)] == [(1430, 1430), (1439, 1442), (1452, 1452)]


@pytest.mark.parametrize(("cell", "message"), [("soon", "line 3, train 0101"), ("07:00", "line 3.*neither rise")])
def test_a_fault_names_its_place(cell, message, tmp_path):
    with pytest.raises(jaxrail.InputError, match=message):
        read(tmp_path, CLEAN.replace("08:10", cell))


@pytest.mark.parametrize("seed", range(3))
def test_it_comes_back_as_it_was_written(seed, tmp_path):
    problem = jaxrail.generate("railway", stations=5, trains=8, seed=seed)
    jaxrail.save(problem, tmp_path / "grid.csv")
    assert calls(jaxrail.load(tmp_path / "grid.csv")) == calls(problem)
