"""Schedules as people sort and type them, and files whose name decides their format."""

import csv
import functools
import random
from pathlib import Path

import pytest

import jaxrail
from tests.io import feeds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SMALL = ["wang-1", "wadhawan-10-10", "lines-national", "yard-day", "ore-line", "network-demo"]


@functools.cache
def solved(name):
    return jaxrail.solve(name, "random", population=8, generations=1)


def read_back(result, rows, path):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, result.problem.columns)
        writer.writeheader()
        writer.writerows(rows)
    return result.problem.check(jaxrail.load_result(result.problem, path).schedule)


def clock(minutes):
    return f"{round(minutes) // 60 % 24:02}:{round(minutes) % 60:02}"


@pytest.mark.parametrize("name", SMALL)
def test_any_order_of_rows_serves(name, tmp_path):
    result = solved(name)
    by_column = [sorted(result.schedule, key=lambda row: str(row[key])) for key in result.problem.columns]
    for rows in (*by_column, random.Random(0).sample(result.schedule, len(result.schedule))):
        assert read_back(result, rows, tmp_path / "s.csv").cost == result.cost


def as_printed(schedule):
    """Without passing rows, the arrival at the origin and the departure at the destination."""
    rows = []
    for before, row, after in zip([{}, *schedule], schedule, [*schedule[1:], {}]):
        if before.get("train") != row["train"]:
            rows.append(row | {"arrive": ""})
        elif after.get("train") != row["train"]:
            rows.append(row | {"depart": ""})
        elif row["arrive"] != row["depart"]:
            rows.append(row)
    assert len(rows) < len(schedule)
    return rows


@pytest.mark.parametrize(("name", "offset"), [("ore-line", None), ("lines-national", None), ("lines-national", 1380)])
def test_a_printed_timetable_gives_the_whole_schedule(name, offset, tmp_path):
    result = solved(name)
    rows = as_printed(result.schedule)
    if offset:
        rows = [row | {key: clock(row[key] + offset) for key in ("arrive", "depart") if row[key] != ""} for row in rows]
    assert read_back(result, rows, tmp_path / "s.csv").cost == result.cost
    assert jaxrail.load_result(name, tmp_path / "s.csv").schedule == result.schedule


def test_a_missing_wait_is_not_made_up(tmp_path):
    result = solved("ore-line")
    rows = as_printed(result.schedule)
    rows.remove(next(row for row in rows if "" not in row.values()))
    assert "takes" in read_back(result, rows, tmp_path / "s.csv").broken[0]


@pytest.mark.parametrize(
    ("name", "start"), [("s.xlsx", b"PK"), ("s.tsv", b"train\t"), ("s.json", b"{"), ("s.txt", b"train,")]
)
def test_the_name_decides_the_format(name, start, tmp_path):
    result = solved("ore-line")
    result.save_csv(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert jaxrail.load_result("ore-line", tmp_path / name).schedule == result.schedule


def test_commands_write_workbooks_and_refuse_what_they_cannot_write(cli):
    assert cli("convert", feeds.write(Path("f.zip")), "i.json", "--today", "t.xlsx", "--min-trips", 1).status == 0
    assert cli("check", "i.json", "t.xlsx", "--loads", "l.xlsx").status == 0
    assert {Path(name).read_bytes()[:2] for name in ("t.xlsx", "l.xlsx")} == {b"PK"}
    status, out, err = cli("solve", "wang-1", "--csv", "s.ods")
    assert (status, out, "written as .xlsx" in err) == (2, "", True)
