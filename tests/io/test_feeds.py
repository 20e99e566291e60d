"""Feeds as agencies publish them, and feeds that we write."""

import csv
import datetime
import io
import zipfile
from pathlib import Path

import gtfs_guru
import numpy as np
import pytest

import jaxrail
from jaxrail.problems.lines.instance import legs_by_route
from tests.io import feeds
from tests.io.feeds import BACK, CALENDAR, TABLES, THERE, trips


@pytest.fixture
def load(tmp_path):
    return lambda options=None, **tables: (
        jaxrail.load_gtfs(feeds.write(tmp_path / "f.zip", **tables), **options or {}).instance
    )


def end_to_end(instance):
    legs = next(iter(legs_by_route(instance).values()))
    return sum(leg.minutes for leg in legs) + sum(leg.station.dwell for leg in legs[1:-1] if leg.station.passenger)


def clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def line_of(count):
    return "stop_id,stop_name,stop_lat,stop_lon" + "".join(f"\ns{n},Stop {n},{30 + n / 100},10" for n in range(count))


@pytest.mark.parametrize(
    "run", [THERE, "A 23:49, B 23:59-00:00, C 00:09", "A 23:55, B 00:05, C 00:15", "A 23:55, B -, C 24:15"]
)
def test_a_journey_takes_as_long_as_in_the_feed(load, run):
    assert end_to_end(load(**trips(run))) == 20


@pytest.mark.parametrize("track", ["double", "single"])
@pytest.mark.parametrize("hop", [65, 75, 100, 155])
def test_rounding_does_not_pile_up(load, hop, track):
    run = ", ".join(f"s{n} {clock(30_000 + n * hop)}" for n in range(40))
    assert abs(end_to_end(load({"track": track}, stops=line_of(40), **trips(run))) - 39 * hop / 60) <= 0.5


def test_stops_closer_than_a_dwell_are_reported(load):
    with pytest.warns(UserWarning, match="takes 8 min more than in the feed"):
        load(stops=line_of(20), **trips(", ".join(f"s{n} {clock(30_000 + n * 30)}" for n in range(20))))


@pytest.mark.parametrize(
    ("others", "first_hour", "cycles"),
    [([], 6, 18), (["00:20"], 6, 19), (["24:20"], 6, 19), (["02:40"], 6, 18), (["05:10"], 5, 19)],
)
def test_a_night_train_does_not_move_the_start_of_the_day(load, others, first_hour, cycles):
    starts = [*others, *(f"{hour}:00" for hour in range(6, 24))]
    instance = load(**trips(*(f"A {start}, C {start[:-1]}9" for start in starts)))
    assert (instance.feed.first_minute, instance.cycles) == (60 * first_hour, cycles)


@pytest.mark.parametrize("end", ["00:30:00", "24:30:00"])
def test_frequencies_past_midnight(load, end):
    instance = load(frequencies=f"trip_id,start_time,end_time,headway_secs\nt0,22:00:00,{end},900", **trips(THERE))
    assert (instance.routes[0].frequency, instance.feed.first_minute, instance.cycles) == (4, 22 * 60, 3)


def test_a_place_where_nobody_boards_is_no_passenger_station(load):
    instance = load(
        **trips("D 07:50 1 1, A 08:00 0 1, B 08:10-08:11 1 1, C 08:20 1 0", extra=",pickup_type,drop_off_type")
    )
    assert {station.name: station.passenger for station in instance.stations} == {"Alder": 1, "Birch": 0, "Cedar": 1}
    assert (end_to_end(instance), len(instance.demand)) == (20, 2)


def test_other_modes_take_neither_the_agency_nor_a_name(load):
    def with_first_row(table, row):
        return TABLES[table].replace("\n", f"\n{row}\n", 1)

    instance = load(
        agency=with_first_row("agency", "bus,Town Bus,https://example.com,Europe/Oslo"),
        stops=with_first_row("stops", "b1,Birch,61,11\nb2,Market,north,"),
        calendar=with_first_row("calendar", "bus,1,1,1,1,1,1,1,soon,"),
    )
    assert (instance.feed.agency, [s.name for s in instance.stations]) == ("Valley Rail", ["Alder", "Birch", "Cedar"])


@pytest.mark.parametrize(("first", "last"), [("20200106", "20301231"), ("19900101", "99991231")])
def test_a_calendar_of_many_years(load, first, last):
    calendar = f"{CALENDAR}\nday,1,1,1,1,1,1,1,{first},{last}\nnew,1,1,1,1,1,1,1,20250104,20251231"
    instance = load(calendar=calendar, trips="route_id,service_id,trip_id\nr,day,t0\nr,new,t1")
    assert (instance.feed.date, len(instance.routes)) == ("20250106", 2)


@pytest.mark.parametrize("bad", ["A 10:00, B 09:55, C 10:20", "A 10:00, Z 10:10", "A 10:00, B noon", "A -, B 10:00"])
def test_a_faulty_trip_is_an_error_unless_it_may_be_skipped(load, bad):
    with pytest.raises(jaxrail.InputError, match=r"stop_times.txt.*'t20'.*--skip-faulty-trips"):
        load(**trips(*[THERE, BACK] * 10, bad))
    with pytest.warns(UserWarning, match="left out a trip: stop_times.txt.*'t[23]'"):
        assert "with 2 trips" in load({"skip_faulty_trips": True}, **trips(THERE, BACK, bad, bad)).note


def test_a_feed_may_lie_deeper(cli):
    feeds.write(Path("deep"), inside="export/google_transit/")
    with zipfile.ZipFile("outer.zip", "w") as archive:
        archive.write(feeds.write(Path("rail.zip")))
    assert [cli("convert", name, "i.json").status for name in ("deep", "outer.zip")] == [0, 0]
    assert "jaxrail convert" in cli("solve", "deep").err


def test_blocks_grow_until_they_fit(load, tmp_path):
    tables = {"stops": line_of(400), **trips(", ".join(f"s{n} {clock(n * 7200)}" for n in range(400)))}
    (demand := tmp_path / "od.csv").write_text("from,to,trips\ns0,s1,5")
    instance = load({"demand": demand}, **tables)
    assert len(instance.blocks) <= 20_000
    assert "at most 3 min" in instance.note
    with pytest.raises(jaxrail.InputError, match="--block-minutes 3 would fit"):
        load({"block_minutes": 2}, **tables)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"frequencies": "trip_id,start_time,end_time,headway_secs" + "\nt0,0:00:00,999:00:00,1" * 500},
            "trips in a day",
        ),
        ({"stops": line_of(3000), **trips(", ".join(f"s{n} {clock(n * 120)}" for n in range(3000)))}, "3,000 stations"),
    ],
    ids=["trips", "stations"],
)
def test_what_is_too_large_is_refused(load, tables, cause):
    with pytest.raises(jaxrail.InputError, match=f"{cause} are more than the limit"):
        load(**tables)


@pytest.mark.parametrize(
    "options",
    [
        {"route_types": 2, "date": datetime.datetime(2025, 3, 4, 9, 30)},
        {"route_types": np.array([2, 3]), "date": np.datetime64("2025-03-04T09:30:00.000000000")},
        {"route_types": "1, 2", "date": 20250304, "cycle": np.int64(60), "weight": np.float32(100)},
    ],
)
def test_arguments_in_any_usual_type(load, options):
    assert load(options) == load({"date": "2025-03-04"})


def test_route_type_0_is_not_the_default(load):
    with pytest.raises(jaxrail.InputError, match="no rail route"):
        load({"route_types": 0})


@pytest.fixture(scope="module")
def timetable():
    stored = Path(__file__).parents[1] / "stored" / "format-1" / "lines"
    return jaxrail.load_result(stored / "instance.json", stored / "auto" / "result.json")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("feed", "name", "written"),
    [
        ({"url": "", "timezone": "", "agency": " "}, "Two\nlines\t", "Two lines"),
        ({"url": "www.bähn.example.org/a b%", "timezone": "america/new york"}, "=A", "=A"),
        ({"url": "mailto:x", "timezone": "CEST", "agency": "A\r\nB"}, "-1 \ufffd", "-1 ?"),
        ({"url": "http://[", "timezone": "../etc"}, "\n", "S1"),
    ],
)
def test_a_written_feed_is_valid_whatever_the_instance_holds(timetable, tmp_path, feed, name, written):
    def renamed(value):
        if isinstance(value, dict):
            return {key: renamed(part) for key, part in value.items()}
        return list(map(renamed, value)) if isinstance(value, list) else name if value == first else value

    first = timetable.problem.instance.stations[0].name
    data = renamed(timetable.problem.to_dict()) | {"feed": feed}
    data["stations"] = [station | {"lat": 0.0, "lon": 0.0} for station in data["stations"]]
    jaxrail.Result(problem=jaxrail.load(data), schedule=renamed(timetable.schedule)).save_gtfs(
        path := tmp_path / "f.zip"
    )
    assert [notice.code for notice in gtfs_guru.validate(str(path)).errors()] == []
    stops = csv.DictReader(io.StringIO(zipfile.ZipFile(path).read("stops.txt").decode()))
    assert {stop["stop_id"]: stop["stop_name"] for stop in stops}["S1"] == written


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cycles": 10**7}, "stop times"),
        ({"cycles": 2000}, "times end at"),
        ({"feed": {"date": "99991231"}}, "feed.date"),
    ],
)
def test_a_feed_that_cannot_be_written_is_refused_before_the_search(cli, monkeypatch, change, cause):
    data = jaxrail.load("lines-toy").to_dict()
    jaxrail.save(data | change | {"demand": [data["demand"][0] | {"passengers": 5}]}, "i.json")
    monkeypatch.delattr(jaxrail, "solve")
    assert cause in cli("solve", "i.json", "--gtfs", "out.zip").err
