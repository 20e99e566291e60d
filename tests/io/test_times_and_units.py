"""Time zones, durations and units mean what they say."""

import datetime
import json

import openpyxl
import pytest

import jaxrail

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def line(tmp_path):
    def load(departs=(0, 9), runs=("20", "26"), headings="depart,run/1", settings="margin,2|headway,5"):
        rows = "".join(f"|T{n},A,B,{depart},{run},4,1" for n, (depart, run) in enumerate(zip(departs, runs)))
        tables = {"settings": f"setting,value|problem,dispatch|{settings}", "places": "name|A|B"}
        for name, text in (tables | {"trains": f"name,from,to,{headings},stop_cost (EUR),delay_cost{rows}"}).items():
            (tmp_path / f"{name}.csv").write_text(text.replace("|", "\n"))
        return jaxrail.load(tmp_path).instance

    return load


@pytest.mark.parametrize(
    ("summer", "winter"),
    [
        ("+02:00", "+01:00"),
        ("GMT+0200", "GMT+0100"),
        ("GMT+0200 (Central European Summer Time)", "GMT+0100 (Central European Standard Time)"),
        ("UTC+2", "UTC+1"),
        ("GMT-4", "GMT-5"),
        ("CEST", "CET"),
        ("BST", "GMT"),
        ("EDT", "EST"),
        ("MESZ", "+0100"),
    ],
)
@pytest.mark.parametrize("day", ["2025-10-26", "Sun Oct 26 2025"])
def test_the_night_when_the_clocks_go_back(line, day, summer, winter):
    first, second = line([f"{day} 01:30:00 {summer}", f"{day} 03:30:00 {winter}"]).trains
    assert second.depart - first.depart == 180


def test_one_zone_throughout_need_not_be_known_but_two_must(line):
    instance = line(["2025-10-26 01:30 IST", "2025-10-26 03:30 IST"])
    assert (instance.clock, [train.depart for train in instance.trains]) == ("2025-10-26 00:00", [90, 210])
    with pytest.raises(jaxrail.InputError, match="line 2, column depart: the time zone IDT is not clear"):
        line(["2025-10-26 01:30 IDT", "2025-10-26 03:30 IST"])


@pytest.mark.parametrize(
    ("heading", "runs"),
    [
        ("run/1", (4 / 1440, 90 / 1440)),
        ("run/1", ("0.002777778", "0.0625")),
        ("run/1", ("0.00278", "0.0625")),
        ("run/1", ("0 days 00:04:00", "0 days 01:30:00")),
        ("run/1", ("0:04:00", "1:30:00")),
        ("run/1", ("0:04", "1:30")),
        ("run/1 (mm:ss)", ("4:00", "90:00")),
        ("run/1 (min)", (4, 90)),
        ("Run [s]/1", (240, 5400)),
        ("run_sec/1", (240, 5400)),
    ],
)
def test_durations(line, heading, runs):
    assert [train.run for train in line(runs=runs, headings=f"depart,{heading}").trains] == [[4], [90]]


def test_a_name_says_nothing_of_the_decimal_mark(tmp_path):
    (tmp_path / "t.csv").write_text('train,A/1\n"1,5",1.234\n')
    assert jaxrail.load(tmp_path / "t.csv").instance.trains[0].times == [[1.234]]


def test_two_figures_that_may_be_either_are_refused(line):
    with pytest.raises(jaxrail.InputError, match="line 2: a run of 4:30 may be hours and minutes, or minutes and"):
        line(runs=("4:30", "5"))
    assert line(runs=("4:30", "5"), headings="depart,run/1 (h:mm)").trains[0].run == [270]
    with pytest.raises(jaxrail.InputError, match="a margin of 0:30 may be"):
        line(settings="margin,0:30|headway,5")
    instance = line(settings="margin,0:02|headway,2:30")
    assert (instance.margin, instance.headway) == (2, 2.5)


def test_short_minutes_stay_minutes(line):
    assert [train.run for train in line(runs=(0.5, 0.0625)).trains] == [[0.5], [0.0625]]
    assert [train.run for train in line(runs=(0.00278, 0.5), headings="depart,run/1 (min)").trains] == [
        [0.00278],
        [0.5],
    ]


@pytest.mark.parametrize("settings", ["margin (s),120|headway [min],5", f"margin,{2 / 1440}|headway,00:05:00"])
def test_settings_have_units_too(line, settings):
    instance = line(settings=settings)
    assert (instance.margin, instance.headway) == (2, 5)


def test_a_unit_of_another_kind_is_refused(line):
    with pytest.raises(jaxrail.InputError, match=r"trains.csv: run/1: \(km\) is no unit for this"):
        line(headings="depart,run/1 (km)")


@pytest.mark.parametrize(
    ("cell", "number_format"),
    [(lambda minutes: minutes / 1440, "0"), (lambda minutes: datetime.timedelta(minutes=minutes), "[h]:mm")],
    ids=["pandas", "Excel"],
)
def test_durations_in_a_workbook(tmp_path, cell, number_format):
    book = openpyxl.Workbook()
    book.active.append(["train", "A/1"])
    for name, minutes in (("Coal", 90), ("Mail", 180), ("Total", 270)):
        book.active.append([name, cell(minutes)])
        book.active.cell(book.active.max_row, 2).number_format = number_format
    book.save(tmp_path / "t.xlsx")
    assert [train.times for train in jaxrail.load(tmp_path / "t.xlsx").instance.trains] == [[[90]], [[180]]]


@pytest.mark.parametrize(("heading", "cell"), [("length (m)", 310), ("Length [km]", 0.31), ("length_m", 310)])
def test_lengths(tmp_path, heading, cell):
    jaxrail.save("yard-day", tmp_path / "yard")
    first = jaxrail.load("yard-day").instance.cars[0]
    (tmp_path / "yard" / "cars.csv").write_text(f"from,to,count,{heading}\n{first.inbound},{first.outbound},1,{cell}\n")
    assert jaxrail.load(tmp_path / "yard").instance.cars[0].length == 310


@pytest.mark.parametrize(
    ("name", "setting", "advice"),
    [
        ("lines-toy", "fleet", "fleet/sets"),
        ("lines-toy", "turnaround", "did you mean 'fleet/turnaround'"),
        ("yard-day", "minutes/inspekt", "did you mean 'minutes/inspect'"),
        ("ore-line", "headways", "did you mean 'headway'"),
    ],
)
def test_an_unknown_setting_names_the_nearest(tmp_path, name, setting, advice):
    jaxrail.save(name, tmp_path / "t")
    with open(tmp_path / "t" / "settings.csv", "a") as file:
        file.write(f"{setting},2\n")
    with pytest.raises(jaxrail.InputError, match=advice):
        jaxrail.load(tmp_path / "t")


def test_so_do_an_unknown_field_and_an_unknown_parameter():
    data = json.dumps(jaxrail.load("ore-line").to_dict())
    with pytest.raises(jaxrail.InputError, match="did you mean 'stop_cost'"):
        jaxrail.load(json.loads(data.replace("stop_cost", "stopcost")))
    with pytest.raises(jaxrail.InputError, match="did you mean 'rate'"):
        jaxrail.make_method("wang-1", "eda", rates=1)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_flow_shop_with_its_sizes_on_two_lines(tmp_path, end):
    (tmp_path / "shop.txt").write_bytes(end.join(["3", "2", "5\t7", "4\t1", "6\t9", ""]).encode())
    times = [train.times for train in jaxrail.load(tmp_path / "shop.txt").instance.trains]
    assert times == [[[5], [7]], [[4], [1]], [[6], [9]]]
