"""Tables after pandas, R or a spreadsheet has had them."""

import datetime
import re
from pathlib import Path

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import jaxrail

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRAINS = {"Mail": [[4, 1], [3]], "Coal": [[9, 2], [5]], "Ore": [[2, 7], [6]]}
CLEAN = "train,S1/1,S1/2,S2/1|Mail,4,1,3|Coal,9,2,5|Ore,2,7,6"


@pytest.fixture
def times(tmp_path):
    def read(text, name="t.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), "utf-8")
        return {train.name: train.times for train in jaxrail.load(tmp_path / name).instance.trains}

    return read


@pytest.mark.parametrize(
    "text",
    [
        *(f"{CLEAN}|{name},15,10,14" for name in ("All trains", "Yhteensä", "Gesamt", "")),
        CLEAN + "|Total,15,,|Average,5,3.33,4.67",
        CLEAN + "|Min,2,1,3|Max,9,7,6|Total,15,10,14",
        CLEAN.replace("|Ore", "|Total,15,10,14|Ore"),
        CLEAN.replace("|Ore", "|Subtotal,13,3,8|Ore") + "|Subtotal,2,7,6|Total,15,10,14",
        CLEAN.replace("|", "|Grand total,15,10,14|", 1),
        "train,S1/1,S1/2,S2/1,Minutes|Mail,4,1,3,8|Coal,9,2,5,16|Ore,2,7,6,15|Sum,15,10,14,39",
        ",train,S1/1,S1/2,S2/1|0,Mail,4,1,3|1,Coal,9,2,5|2,Ore,2,7,6|Total,,15,10,14",
        ",Unnamed: 0,train,S1/1,S1/2,S2/1|0,7,Mail,4,1,3|1,3,Coal,9,2,5|2,5,Ore,2,7,6",
        '"","train","S1.1","S1.2","S2.1"|"1","Mail",4,1,3|"2","Coal",9,2,5|"3","Ore",2,7,6',
        "train,S1/1,S1/2,S2/1|1,Mail,4,1,3|2,Coal,9,2,5|3,Ore,2,7,6",
        "train,S1,,S2|,1,2,1|Mail,4,1,3|Coal,9,2,5|Ore,2,7,6",
    ],
)
def test_sums_and_row_numbers_are_no_trains(times, text):
    assert times(text) == TRAINS


@pytest.mark.parametrize(
    "text",
    [
        "train,S/1,T/1|T1,1,2|T2,2,3|T3,1,1|T4,4,6",
        "train,S/1|Mail,1|Coal,2|Ore,3",
        "train,S/1|Mail,0|Coal,0|Ore,0|Oil,5|Wood,5",
        "train,S/1|Mail,1|Coal,1|Ore,1|Oil,1|Wood,4",
        "train,X/1,Y/1|a,1,2|All,2,9",
    ],
)
def test_a_train_may_take_as_long_as_the_others(times, text):
    assert len(times(text)) == text.count("|")


def test_long_decimals_are_rounded_as_little_as_fits(times):
    with pytest.warns(UserWarning, match="to 3 decimals, at most as far as 7.857142857 to 7.857"):
        assert times("train,S/1,S/2|a,7.857142857,0.333333333") == {"a": [[7.857, 1 / 3]]}
    assert times("train,S/1|a,7.857142857142857|b,2000000")["a"] == [[7.86]]
    assert times("train,S/1|a,1.23456")["a"] == [[1.23456]]


def test_a_table_far_too_long_is_refused_before_its_end(times):
    with pytest.raises(jaxrail.InputError, match="trains are more than the limit of 10,000"):
        times("train,S/1" + "|a,1" * 20_000 + "|a,1,never read")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("3 2|0 4 1 3|0 9 1 5|0 2 1 6", "vrf.txt"),
        (" 3  2\r|\t1\t4\t2\t3\r|1 9 2 5|1 2 2 6||", "vrf.Gap"),
        ("3 2|4 9 2|3 5 6", "machines.txt"),
        ("3 2|4 3|9 5|2 6", "jobs.txt"),
        (
            "It has 1 instance.|+++| instance small|| +++++| 3 jobs| 3 2| 0 4 1 3| 0 9 1 5| 0 2 1 6| +++| END",
            "or.txt",
        ),
    ],
)
def test_flow_shop_layouts(times, text, name):
    assert list(times(text, name).values()) == [[[4], [3]], [[9], [5]], [[2], [6]]]


def test_a_job_shop_is_no_flow_shop(times):
    with pytest.raises(jaxrail.InputError, match="line 3: this job does not take the machines in order"):
        times("3 2|0 4 1 3|1 9 0 5|0 2 1 6", "job.txt")


def yard(folder, inbound, outbound, **more):
    settings = "setting,value|problem,yard|tracks/arrival,2|tracks/bowl,2|tracks/departure,2|minutes/inspect,30"
    settings += "|minutes/build,60|minutes/test,20|minutes/between_roll_ins,10|minutes/between_roll_outs,10"
    cars = "from,to,count|In 1,Out,5|In\xa02,Out,4|In 1,Out,9|All cars,,18"
    for name, text in {"settings": settings, "inbound": inbound, "outbound": outbound, "cars": cars, **more}.items():
        (folder / f"{name}.csv").write_text(text.replace("|", "\n"), "utf-8")
    return jaxrail.load(folder)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("date,time", "2025-03-17,", "2025-03-18,"),
        ("Arrival Date,time", "17/03/2025,", "18/03/2025,"),
        ("date,time", "20250317,", "20250318,"),
        ("date,time", "45733,", "45734,"),
        ("day,time", "1,", "2,"),
        ("weekday,time", "Mon,", "Tuesday,"),
        ("day,date,time", "Mon,17 March 2025,", "Tue,18 March 2025,"),
    ],
)
def test_a_date_beside_a_time(tmp_path, header, first, second):
    inbound = f"name,{header}|In 1,{first}08:00|In 2,{second}07:00|In 3,{',' * first.count(',')}25:00"
    instance = yard(
        tmp_path, inbound, f"name,{header}|Out,{second}18:00", closed=f"{header[:-4]}start,end|{first}23:00,1:00"
    ).instance
    assert [train.time for train in [*instance.inbound, *instance.outbound]] == [480, 1860, 2940, 2520]
    assert (instance.closed[0].start, instance.closed[0].end, len(instance.cars)) == (1380, 1500, 3)


@pytest.mark.parametrize("day", [0, 45733])
def test_times_that_were_saved_as_counts_of_days(tmp_path, day):
    instance = yard(
        tmp_path, f"name,time|In 1,{day}.33333|In 2,{day + 1}.291666667", f"name,time|Out,{day + 1}.75"
    ).instance
    assert [train.time for train in [*instance.inbound, *instance.outbound]] == [480, 1860, 2520]


def line(path, change):
    book = openpyxl.Workbook()
    book.remove(book.active)
    sheets = {
        "settings": [["setting", "value"], ["problem", "dispatch"], ["margin", 1], ["headway", 2]],
        "places": [["name", "capacity"], ["Port", 1], ["Loop 1", 2], ["Loop 2", 2], ["Mine", 1]],
        "trains": [
            ["name", "from", "to", "depart", "run/1", "run/2", "run/3", "stop_cost", "delay_cost"],
            ["N1", "Port", "Mine", 485 / 1440, 20, 20, 20, 5, 1],
            ["N2", "Port", "Mine", 1510 / 1440, 20, 20, 20, 5, 1],
        ],
    }
    for name, rows in sheets.items():
        list(map(book.create_sheet(name).append, rows))
    for cell in book["trains"]["D"][1:]:
        cell.number_format = "h:mm"
    change(book)
    book.save(path)
    return jaxrail.load(path).to_dict()


def merged_values(book):
    book["places"].merge_cells("B3:B4")
    for cells in ("E2:G3", "B2:B3"):
        book["trains"].merge_cells(cells)


def merged_headings(book):
    sheet = book["trains"]
    sheet.insert_rows(2)
    sheet["E1"], sheet["E2"], sheet["F2"], sheet["G2"] = "run", 1, 2, 3
    for cells in ("E1:G1", *(f"{column}1:{column}2" for column in "ABCDHI")):
        sheet.merge_cells(cells)


def merged_title(book):
    book["places"].insert_rows(1)
    book["places"]["A1"] = "Loops"
    book["places"].merge_cells("A1:F1")


def mac_epoch(book):
    book.epoch = CALENDAR_MAC_1904


@pytest.mark.parametrize("change", [merged_values, merged_headings, merged_title, mac_epoch])
def test_a_workbook_as_people_lay_it_out(tmp_path, change):
    clean = line(tmp_path / "b.xlsx", lambda book: None)
    assert [train["depart"] for train in clean["trains"]] == [485, 1510]
    assert line(tmp_path / "b.xlsx", change) == clean


def days_since(epoch, decimals):
    return lambda text: f"{(datetime.datetime.fromisoformat(text) - epoch) / datetime.timedelta(1):.{decimals}f}"


def written_as(form):
    return lambda text: datetime.datetime.fromisoformat(text).strftime(form)


@pytest.mark.parametrize(
    ("clock", "saved"),
    [
        ("2025-03-04 00:00", days_since(datetime.datetime(1899, 12, 30), 5)),
        ("2025-03-04 00:00", days_since(CALENDAR_MAC_1904, 10)),
        ("2025-03-04 00:00", written_as("%m/%d/%Y\xa0%I:%M\u202f%p")),
        ("2025-03-04 00:00", written_as("%d/%m/%Y %H:%M")),
        ("00:00", lambda text: f"{(60 * int(text[:-3]) + int(text[-2:])) / 1440:.9f}"),
        ("00:00", lambda text: str(60 * int(text[:-3]) + int(text[-2:]))),
    ],
)
def test_a_schedule_that_a_spreadsheet_has_saved_again(tmp_path, clock, saved):
    stored = Path(__file__).parents[1] / "stored" / "format-1" / "dispatch"
    problem = jaxrail.load(jaxrail.load(stored / "instance.json").to_dict() | {"clock": clock})
    result = jaxrail.load_result(problem, stored / "auto" / "result.json")
    result.save_csv(path := tmp_path / "s.csv")
    path.write_text(re.sub(r"(\d{4}-\d\d-\d\d )?\d+:\d\d", lambda time: saved(time[0]), path.read_text()), "utf-8")
    assert jaxrail.load_result(problem, path).schedule == result.schedule


def test_a_schedules_names_are_found_again(tmp_path):
    (tmp_path / "t.csv").write_text("train,Long Valley/1\n007,4\n")
    (tmp_path / "s.csv").write_text("train,segment,track,enter,leave\n7,Long\xa0Valley,1,0,4\xa0\n", "utf-8")
    result = jaxrail.load_result(tmp_path / "t.csv", tmp_path / "s.csv")
    assert result.problem.check(result.schedule).cost == 4
