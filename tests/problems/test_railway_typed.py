"""What-ifs and tables land where a dispatcher means them, or are refused."""

import datetime
from pathlib import Path

import openpyxl
import pytest

import jaxrail
from tests.problems.railways import dispatched, railway, row

SHUTTLE = {"S": "Alder 08:00, Birch 08:08 08:10, Cedar 08:18 08:22, Birch 08:28 08:30, Alder 08:38"}
DAY = {"1": "Alder 06:00, Birch 06:10", "9": "Alder 23:50, Birch 24:30"}
ROUND_THE_CLOCK = DAY | {"0": "Alder 00:05, Birch 00:30"}


@pytest.mark.parametrize(
    ("news", "cost"),
    [
        ({"delay": "S,Birch,25"}, 3 * 25),
        ({"delay": "S,Birch,25,08:30"}, 25),
        ({"delay": "S,Birch,25", "now": "08:25"}, 25),
        ({"delay": "S,Birch,25", "now": "08:09"}, 3 * 25),
        ({"delay": ["S,Alder,20", "S,Birch,25"], "now": "08:25"}, 20 + 3 * 25),
        ({"delay": "S,Alder,15", "now": "08:25"}, 15),
        ({"delay": "S,ced,5\nS,birch,1\n"}, 1 + 2 * 5),
    ],
)
def test_a_delay_is_of_the_coming_call(news, cost):
    if isinstance(news["delay"], list):  # the first is known before the time moves on
        first = dispatched(railway(SHUTTLE), delay=news["delay"][0])
        result = dispatched(railway(SHUTTLE), start=first, now=news["now"], delay=news["delay"][1])
    else:
        result = dispatched(railway(SHUTTLE), **news)
    assert result.cost == cost
    assert dispatched(railway(SHUTTLE), start=result, now="10:00").cost == cost


def test_a_delay_in_the_file_at_the_last_station_is_lateness():
    assert dispatched(railway(DAY, delays=[{"train": "1", "station": "Birch", "depart": "06:25"}])).cost == 15


def test_where_a_train_stays_at_its_last_station_a_delay_says_which_time_is_late():
    stays = {"1": "Alder 06:00, Birch 06:10 06:12"}
    delay = {"train": "1", "station": "Birch", "depart": "06:27"}
    cleared_late = dispatched(railway(stays, delays=[delay]))
    assert (cleared_late.cost, cleared_late.schedule[-1]["leave"]) == (0, 387)
    assert dispatched(railway(stays, delays=[delay | {"arrive": "06:20"}])).cost == 10
    assert dispatched(railway(stays), delay="1,Birch,15").cost == 15


@pytest.mark.parametrize(
    ("trains", "times", "now", "span"),
    [
        (DAY, ("00:15", "04:00"), None, (1455, 1680)),
        (DAY, ("23:00", "05:00"), None, (1380, 1740)),
        (DAY, ("23:00", "24:20"), None, (1380, 1460)),
        (DAY, ("01:00", "07:00"), None, (60, 420)),
        (DAY, ("0600", "0700"), None, (360, 420)),
        (DAY, ("6.00", "7.30"), None, (360, 450)),
        (DAY, ("2300", "0500"), None, (1380, 1740)),
        (DAY, ("06h00", "07:00"), None, (360, 420)),
        (DAY, (600, 700), None, (600, 700)),
        (DAY, ("490", "570"), None, (490, 570)),
        (DAY, ("600", "700"), None, "write 06:00 or '600 min'"),
        (DAY, ("09:00", "08:00"), None, "it must start before it ends"),
        (ROUND_THE_CLOCK, ("00:15", "04:00"), None, "write 'day 1 00:15' or 24:15"),
        (ROUND_THE_CLOCK, ("00:15", "04:00"), "23:00", (1455, 1680)),
        (ROUND_THE_CLOCK, ("00:15", "04:00"), "day 1 00:10", (15, 240)),
        (ROUND_THE_CLOCK, ("day 1 00:15", "04:00"), None, (15, 240)),
        (ROUND_THE_CLOCK, ("24:15", "04:00"), None, (1455, 1680)),
    ],
)
def test_a_closure_lies_among_the_trains(trains, times, now, span):
    line = railway(trains)
    given = {"close": [("Alder", "Birch", *times)], "now": now}
    if isinstance(span, str):
        with pytest.raises(jaxrail.InputError, match=span):
            line.with_settings(given)
        return
    closed = line.with_settings(given)
    assert (closed.instance.closures[0].start, closed.instance.closures[0].end) == span
    recorded = closed.setting_values()
    assert line.with_settings(recorded | {"now": "23:30"}).instance.closures == closed.instance.closures
    assert line.as_stored(recorded, None).to_dict() == closed.to_dict()


@pytest.mark.parametrize(
    ("typed", "minute"), [("00:15", 1455), ("05:00", 300), ("0820", 500), ("8.20", 500), (820, 820)]
)
def test_now_lies_among_the_trains(typed, minute):
    assert railway(DAY).with_settings({"now": typed}).instance.now == minute


def test_a_part_of_a_name_serves_if_it_is_of_one_station():
    data = railway({"1": "A 08:00, B 08:10, C 08:20"}).to_dict()
    names = {"A": "Berlin, Hbf", "B": "Berlin Ost", "C": "Erkner"}
    for record in (*data["stations"], *data["sections"], *data["timetable"]):
        record |= {key: names[value] for key, value in record.items() if value in names}
    line = jaxrail.load(data)
    found = line.with_settings({"delay": "1,Berlin, Hbf,5", "close": "ost,Erk,09:00,10:00"}).setting_values()
    assert found == {"delay": [["1", "Berlin, Hbf", "5"]], "close": [["Berlin Ost", "Erkner", "09:00", "10:00"]]}
    with pytest.raises(jaxrail.InputError, match="'Berlin' may be 'Berlin, Hbf' or 'Berlin Ost'"):
        line.with_settings({"delay": "1,Berlin,5"})


@pytest.fixture
def typed(tmp_path):
    def load(timetable, headings="train,station,arrive,depart", stations="name|A|B|C"):
        tables = {"settings": "setting,value|problem,railway", "sections": "from,to|A,B|B,C", "stations": stations}
        for name, text in (tables | {"timetable": f"{headings}|{timetable}"}).items():
            (tmp_path / f"{name}.csv").write_text(text.replace("|", "\n"), "utf-8")
        return jaxrail.load(tmp_path).instance

    return load


@pytest.mark.parametrize(
    "timetable",
    [
        "1,A,,0850|1,B,0858,0859|1,C,0910,",
        "1,A,,08.50|1,B,08.58,08.59|1,C,09.10,",
        "1,A,,8.50|1,B,8.58,8.59|1,C,9.10,",
        "1,A,,08:50|1,B,0858,8.59|1,C,09:10,",
        "1,A,-,08:50|1,B,08:58,08:59|1,C,09:10,\u2013",
        "1,A,,530|1,B,538,539|1,C,550,",
    ],
)
def test_times_as_they_are_typed(typed, timetable):
    assert [(call.arrive, call.depart) for call in typed(timetable).timetable] == [(None, 530), (538, 539), (550, None)]


def test_many_clock_times_that_have_lost_their_zeros_are_refused(typed):
    timetable = "|".join(
        f"{hour},A,,{hour}50|{hour},B,{hour}58,{hour}59|{hour},C,{hour + 1}10," for hour in range(6, 11)
    )
    with pytest.raises(jaxrail.InputError, match="look like clock times without a colon"):
        typed(timetable)
    instance = typed(timetable, "train,station,arrive (min),depart (min)")
    assert instance.timetable[0].depart == 650


@pytest.mark.parametrize(
    ("leaves", "dwell", "run", "expected"),
    [("08:11", "0:30", "8:30", (0.5, 8.5)), ("08:11", "0:01", "0:08", (1, 8)), ("08:45", "0:30", "-", (30, None))],
)
def test_two_figures_are_read_by_the_planned_times(typed, leaves, dwell, run, expected):
    calls = typed(
        f"1,A,,08:00,,{run}|1,B,08:10,{leaves},{dwell},|1,C,09:20,,,", "train,station,arrive,depart,dwell,run"
    )
    assert (calls.timetable[1].dwell, calls.timetable[0].run) == expected


@pytest.mark.parametrize(("shown", "dwell"), [("h:mm", 0.5), ("h:mm:ss", 30)])
def test_a_workbook_shows_how_many_figures_were_typed(tmp_path, shown, dwell):
    jaxrail.save(railway(SHUTTLE), path := tmp_path / "line.xlsx")
    book = openpyxl.load_workbook(path)
    cell = book["timetable"].cell(3, [each.value for each in book["timetable"][1]].index("dwell") + 1)
    cell.value = datetime.time(0, 30)
    cell.number_format = shown
    book.save(path)
    assert jaxrail.load(path).instance.timetable[1].dwell == dwell


@pytest.mark.parametrize("rows", ["IC1,B,08:58,08:59|ic1,C,09:10,", "IC 1,B,08:58,08:59|IC 1,C,09:10,"])
def test_a_mistyped_train_is_refused(typed, rows):
    with pytest.raises(jaxrail.InputError, match=r"timetable.csv: line \d: train .* looks like a part of train 'IC1'"):
        typed(f"IC1,A,,08:50|{rows}")


@pytest.mark.parametrize("name", ["line.xlsx", "line"])
def test_trains_that_differ_by_a_zero_stay_two(tmp_path, name):
    delays = [{"train": "0101", "station": "A", "depart": "08:05"}]
    line = railway({"0101": "A 08:00, B 08:10", "101": "B 09:00, C 09:10"}, delays=delays)
    line = jaxrail.load(line.to_dict() | {"name": "line", "trains": [{"name": "101", "weight": 3}]})
    jaxrail.save(line, tmp_path / name)
    assert jaxrail.load(tmp_path / name).to_dict() == line.to_dict()


def test_other_columns_are_left_out_and_misspelt_ones_are_refused(typed):
    rows = "1,A,,08:00,x|1,B,08:10,,x"
    for heading in ("remarks", "status", "stop_id"):
        with pytest.warns(UserWarning, match="ignored the column"):
            instance = typed(rows, f"train,station,arrive,depart,{heading}", f"name,{heading}|A,x|B,x|C,x")
        assert len(instance.timetable) == 2
    for heading in ("dwel", "dwell time", "trak"):
        with pytest.raises(jaxrail.InputError, match="did you mean"):
            typed(rows, f"train,station,arrive,depart,{heading}")


def test_a_railway_that_is_too_large_is_refused_before_it_is_translated(cli):
    trains = {str(n): ", ".join(f"S{k} {5 + n}:{2 * k:02}" for k in range(30)) for n in range(15)}
    jaxrail.save(railway(trains, tracks=50, blocks=100), "wide.json")
    assert "2,175,900 tracks of stations and blocks" in cli("solve", "wide.json").err


def test_the_checker_finds_no_more_faults_than_rows_where_all_trains_clash():
    line = railway({str(n): "A 08:00, B 08:10" for n in range(400)}, platforms=1)
    schedule = line.as_schedule(list(line.layout.rows(line.situation.planned)))
    assert len(line.check(schedule).broken) == 3 * 399


def test_the_graph_of_a_long_day_shows_trains_beside_night_works():
    result = dispatched(railway({"1": "A 06:00, B 06:20", "9": "A 20:00, B 20:20"}), close="A,B,01:00,04:00")
    assert result.plot().get_xlim() == (357, 1223)
    assert row(result, "1", "A")["leave"] == 360


def test_no_output_replaces_a_part_of_the_input(cli):
    jaxrail.save("railway-demo", "mine")
    before = Path("mine/timetable.csv").read_bytes()
    Path("link.csv").symlink_to("mine/timetable.csv")
    for name in ("mine/timetable.csv", "mine/../mine/Delays.tsv", "link.csv"):
        assert "already uses that file" in cli("solve", "mine", "--csv", name).err
        assert "already uses that file" in cli("convert", "mine", name).err
    assert "already uses that file" in cli("solve", "railway-demo", "--start", "link.csv", "--csv", "link.csv").err
    assert Path("mine/timetable.csv").read_bytes() == before
