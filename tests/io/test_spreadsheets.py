import datetime
import json
import zipfile
from pathlib import Path
from unittest import mock

import openpyxl
import pytest

import jaxrail
from jaxrail.io import files
from jaxrail.io.tables import workbooks

AWKWARD = ["=SUM(A1)", "007", "$x$", "[red]", "'s-Hertogenbosch", " padded ", "'=quoted", 'Zürich, 東京; "x"', "-1"]


def awkward(name):
    """A bundled instance whose trains, or stations, have names that spreadsheets like to change."""
    text = json.dumps(jaxrail.load(name).to_dict())
    data = json.loads(text)
    for item, new in zip(data.get("stations") or data.get("inbound") or data["trains"], AWKWARD):
        text = text.replace(json.dumps(item["name"]), json.dumps(new))
    return json.loads(text)


@pytest.mark.parametrize("target", ["tables", "book.xlsx"])
@pytest.mark.parametrize("name", ["wang-1", "wadhawan-10-10", "lines-toy", "yard-week", "ore-line"])
def test_tables_lose_nothing(name, target, tmp_path):
    problem = jaxrail.load(awkward(name))
    jaxrail.save(problem, tmp_path / target)
    assert jaxrail.load(tmp_path / target).to_dict() == problem.to_dict()


def test_names_are_never_formulas(tmp_path):
    for target in ("book.xlsx", "one.csv"):
        jaxrail.save(awkward("wang-1"), tmp_path / target)
    cells = [row[0] for row in openpyxl.load_workbook(tmp_path / "book.xlsx")["trains"].iter_rows(min_row=2)]
    assert [(cell.value, cell.data_type) for cell in cells[:2]] == [("=SUM(A1)", "s"), ("007", "s")]
    assert (tmp_path / "one.csv").read_text("utf-8-sig").splitlines()[1].startswith("'=SUM(A1),")
    assert jaxrail.load(tmp_path / "one.csv").to_dict()["trains"] == awkward("wang-1")["trains"]


CLEAN = "train,S1/1,S1/2,S2/1\nZürich,2.5,3,4\nMálaga,5,1200,2\n"


@pytest.mark.filterwarnings("ignore:.*(code page|ignored)")
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\n,,,\n")),
        CLEAN.replace(",", ";").replace("2.5", "2,5").replace("1200", "1.200").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace("train,S1/1,", "Plan for May, draft\n\n TRAIN , S1 / 1 ,").encode(),
        CLEAN.replace("1200", '"1,200"').encode(),
        CLEAN.replace("ü", "u\u0308").encode(),
        (CLEAN + "Total,7.5,1203,6").encode(),
        CLEAN.replace("S2/1", "S2/1,Remarks").replace(",4", ",4,late").encode(),
    ],
)
def test_a_table_as_people_save_it(content, tmp_path):
    (tmp_path / "t.csv").write_bytes(content)
    trains = [{"name": "Zürich", "times": [[2.5, 3], [4]]}, {"name": "Málaga", "times": [[5, 1200], [2]]}]
    assert jaxrail.load(tmp_path / "t.csv").to_dict()["trains"] == trains


@pytest.mark.parametrize(("name", "page"), [("Zürich", "cp1252"), ("Москва Казанская", "cp1251")])
def test_a_guessed_code_page_is_reported(cli, name, page):
    Path("t.csv").write_bytes(f"train,S/1\n{name},2\n".encode(page))
    status, _, err = cli("convert", "t.csv", "t.json")
    assert (status, jaxrail.load("t.json").instance.trains[0].name) == (0, name)
    assert f"note: t.csv: not UTF-8, so read in Windows code page {page}" in err


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    ("names", "encodings"),
    [
        ("Plzeň Přerov Břeclav Kolín", ["cp1250"]),
        ("Łódź Kraków Gdańsk Poznań", ["cp1250"]),
        ("Köln München Düsseldorf Gießen", ["cp1252"]),
        ("Besançon Orléans Nîmes Béziers", ["cp1252"]),
        ("İzmir Eskişehir Elazığ Balıkesir", ["cp1254"]),
        ("Αθήνα Λάρισα Πάτρα Θεσσαλονίκη", ["cp1253"]),
        ("東京 新横浜 名古屋 さくら のぞみ", ["cp932"]),
        ("é", []),
    ],
)
def test_names_in_other_encodings(tmp_path, names, encodings):
    text = "train,A/1,B/1\n" + "".join(f"{name},3,9\n" for name in names.split())
    for encoding in ("utf-8", "utf-16", *encodings):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        assert [train.name for train in jaxrail.load(tmp_path / "t.csv").instance.trains] == names.split()


def test_a_sheet_with_too_many_cells_is_refused_before_it_is_read(tmp_path, monkeypatch):
    jaxrail.save("railway-demo", tmp_path / "demo.xlsx")
    monkeypatch.setattr(workbooks, "_MOST_CELLS", 100)
    rows = mock.Mock(wraps=workbooks._lines)
    monkeypatch.setattr(
        workbooks, "_lines", lambda sheet, values: () if sheet.title == "timetable" else rows(sheet, values)
    )
    with pytest.raises(jaxrail.InputError, match="timetable: more cells than the limit of 100"):
        jaxrail.load(tmp_path / "demo.xlsx")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("train;S/1\nA;1.200\n", "line 2, column S/1: 1.200 is ambiguous"),
        ("train,S/1\nA,2,5\n", "line 2: there is a value in a column without a heading"),
        ("train,S/1,S/3\nA,2,5\n", "must count from 1"),
        ("train,S/1,S/2\nA,2\n", "line 2, column S/2: the cell is empty"),
        ("train,S/1,s/1\nA,2,5\n", "appears twice"),
        ("train,S/1\nA,nan\n", "expected a number, not 'nan'"),
        ("name,S/1\nA,2\n", "the column 'train' is missing"),
    ],
)
def test_what_is_unclear_is_refused(cli, text, cause):
    Path("t.csv").write_text(text)
    status, _, err = cli("solve", "t.csv")
    assert status == 2
    assert cause in err


def line_with(folder, first, second):
    folder.mkdir()
    (folder / "Settings.csv").write_text("setting,value\nproblem,dispatch\nmargin,1\nheadway,3\n")
    (folder / "places.csv").write_text("name\nA\nB\n")
    header = "name,from,to,depart,run/1,stop cost,delay cost"
    (folder / "trains.csv").write_text(f"{header}\nN,A,B,{first},10,5,1\nS,B,A,{second},10,5,1\n")
    return folder


@pytest.mark.parametrize(
    ("first", "second", "minutes", "shown"),
    [
        ("8:05", "25:00:20", [485, 1500 + 1 / 3], "08:05"),
        ("8:05 PM", "12:10 am", [1205, 10], "20:05"),
        ("2022-04-03 23:55", "2022-04-04T00:05", [1435, 1445], "2022-04-03 23:55"),
        ("12/04/2022 23:55", "13/04/2022 00:05", [1435, 1445], "2022-04-12 23:55"),
    ],
)
def test_clock_times_come_back_as_they_went_in(tmp_path, first, second, minutes, shown):
    problem = jaxrail.load(line_with(tmp_path / "line", first, second))
    assert [train.depart for train in problem.instance.trains] == pytest.approx(minutes)
    result = jaxrail.solve(problem, "random", population=4, generations=1)
    result.save_csv(tmp_path / "s.csv")
    assert (tmp_path / "s.csv").read_text().splitlines()[1].startswith(f"N,A,{shown},")
    assert problem.check(jaxrail.load_result(problem, tmp_path / "s.csv").schedule).cost == result.cost
    jaxrail.save(problem, tmp_path / "b.xlsx")
    assert isinstance(
        openpyxl.load_workbook(tmp_path / "b.xlsx")["trains"]["D2"].value, datetime.datetime | datetime.timedelta
    )
    assert jaxrail.load(tmp_path / "b.xlsx").to_dict() == problem.to_dict()


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [("03/04/2022 08:00", "04/04/2022 09:00", "03/04/2022 is ambiguous"), ("8:00", "0.4", "expected a clock time")],
)
def test_unclear_times_are_refused(tmp_path, first, second, cause):
    with pytest.raises(jaxrail.InputError, match=rf"trains.csv: line \d, column depart: .*{cause}"):
        jaxrail.load(line_with(tmp_path / "line", first, second))


@pytest.mark.parametrize(("value", "cause"), [("=1+1", "no saved value"), ("#N/A", "holds the error #N/A")])
def test_a_cell_without_a_value_is_not_taken_as_empty(tmp_path, value, cause):
    jaxrail.save("ore-line", path := tmp_path / "b.xlsx")
    book = openpyxl.load_workbook(path)
    book["places"]["C3"] = value
    book.save(path)
    with pytest.raises(jaxrail.InputError, match=f"places: cell C3.*{cause}"):
        jaxrail.load(path)


def test_limits(cli, monkeypatch):
    Path("deep.json").write_text('{"a":' + "[" * 40 + "]" * 40 + "}")
    assert "the limit is 32 levels" in cli("solve", "deep.json").err
    monkeypatch.setattr(files, "LARGEST_UNPACKED", 2**20)
    with zipfile.ZipFile("big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2**21))
    assert "over the limit of 1 MiB" in cli("solve", "big.xlsx").err
