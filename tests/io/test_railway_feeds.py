"""A feed's day as a railway."""

import csv
import io
import zipfile

import pytest

import jaxrail
from tests.io import feeds
from tests.io.feeds import BACK, THERE, trips


@pytest.fixture
def load(tmp_path):
    return lambda **tables: jaxrail.load_gtfs(
        feeds.write(tmp_path / "f.zip", **tables), railway=True, date="2025-01-09"
    )


def way(problem, train):
    return [(call.station, call.departure) for call in problem.instance.timetable if call.train == train]


def test_trains_of_earlier_days_are_still_running(load):
    problem = load(**trips("A 21:00, B 23:00, C 29:50, D 50:00", "A 23:50, B 00:10", "A 24:20, B 24:30", THERE))
    assert way(problem, "t0 of 2025-01-08") == [("Birch", -60), ("Cedar", 350), ("Damson", 1560)]
    assert way(problem, "t0 of 2025-01-07") == [("Cedar", -1090), ("Damson", 120)]
    assert way(problem, "t1 of 2025-01-08") == [("Alder", -10), ("Birch", 10)]
    assert way(problem, "t2 of 2025-01-08") == [("Alder", 20), ("Birch", 30)]
    assert problem.size == "4 stations, 8 trains"
    assert problem.judge(problem.usual_start()).cost == 0


def test_a_stop_with_one_time_costs_and_a_passing_does_not(load):
    problem = load(**trips("A 08:00, B 08:10, C 08:20", "A 09:00, C 09:15"))
    assert [problem.with_settings({"delay": f"{train},Alder,10"}).lower_bound for train in ("t0", "t1")] == [20, 10]


def test_an_express_passes_the_station_at_which_slow_trains_end(load):
    problem = load(**trips("A 07:00, B 07:10", "B 07:30, C 07:40", "A 08:00, C 08:18"))
    assert way(problem, "t2") == [("Alder", 480), ("Birch", 489), ("Cedar", 498)]


def test_the_chord_of_a_junction_is_its_own_track(load):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,Alder,0,10\nB,Birch,0.006,10.012\nC,Cedar,0,10.024"
    assert (
        len(load(stops=stops, **trips("A 07:00, B 07:04", "B 07:30, C 07:34", "A 08:00, C 08:05")).instance.sections)
        == 3
    )


@pytest.mark.parametrize(("kind", "routes", "stations"), [("1", "rr", 4), ("0", "rs", 4), ("0", "rr", 2)])
def test_namesakes_are_one_station_only_on_one_line(load, kind, routes, stations):
    places = {"A": "23 St,60,10", "B": "28 St,60.01,10", "C": "23 St,60,10.005", "D": "28 St,60.01,10.005"}
    stops = "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station"
    stops += "".join(f"\n{stop}0,{place},{kind},\n{stop},{place},0,{stop}0" for stop, place in places.items())
    tables = trips("A 08:00, B 08:02", "C 08:03, D 08:05")
    tables["trips"] = f"route_id,service_id,trip_id\n{routes[0]},day,t0\n{routes[1]},day,t1"
    assert len(load(stops=stops, routes="route_id,route_type\nr,1\ns,1", **tables).instance.stations) == stations


def test_a_station_on_double_track_has_two_tracks_and_a_reversal_needs_one(load):
    double = load(
        **trips("A 08:00, B 08:10, C 08:20", "C 08:05, B 08:15, A 08:25", "A 08:20, B 08:30, C 08:40")
    ).instance
    assert {place.tracks for place in (*double.sections, *double.stations)} == {2}
    reversing = load(**trips("A 06:10, B 06:20, C 06:30, B 06:40")).instance
    assert {place.tracks for place in (*reversing.sections, *reversing.stations)} == {1}


def test_trips_that_share_a_number_keep_it(load):
    tables = trips("A 07:00, B 07:10", "B 07:12, C 07:20", BACK)
    tables["trips"] = "route_id,service_id,trip_id,trip_short_name\nr,day,t0,53\nr,day,t1,53\nr,day,t2,t0"
    problem = load(**tables)
    assert problem.with_settings({"delay": ["53,Birch,5", "t1,Birch,6"]}).setting_values()["delay"] == [
        ["53 t1", "Birch", "6"]
    ]
    with pytest.raises(jaxrail.InputError, match="53 may be any of these trains: '53 t0', '53 t1'"):
        problem.with_settings({"now": "07:05", "stuck": "53,5"})


def test_an_export_keeps_the_mode_and_the_known_places(tmp_path):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,Alder,45,7\nB,Birch,,\nC,Cedar,45.2,7"
    feed = feeds.write(tmp_path / "f.zip", routes="route_id,route_type\nr,0", stops=stops, **trips(THERE, BACK))
    with pytest.warns(UserWarning, match="put between their neighbours: Birch"):
        jaxrail.load_today(feed).save_gtfs(tmp_path / "out.zip")

    def column(table, name):
        text = zipfile.ZipFile(tmp_path / "out.zip").read(table).decode()
        return [float(row[name]) for row in csv.DictReader(io.StringIO(text))]

    assert set(column("routes.txt", "route_type")) == {0}
    assert sorted(column("stops.txt", "stop_lat")) == pytest.approx([45, 45.1, 45.2], abs=0.02)
