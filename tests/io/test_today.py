"""A feed's own timetable as a schedule."""

from pathlib import Path

import pytest

import jaxrail
from tests.io import feeds


def hourly(run, hours=(8, 9, 10)):
    return [run.replace("H", f"{hour:02}") for hour in hours]


def today(tmp_path, *runs, **options):
    return jaxrail.load_today(feeds.write(tmp_path / "feed.zip", **feeds.trips(*runs)), **options)


def departures(result):
    return sorted((row["station"][0], row["depart"]) for row in result.schedule)


def test_the_usual_hour_is_written_with_the_feeds_own_times(cli):
    runs = hourly("A H:50, B H:55-H:58, C H:59") + hourly("C H:05, B H:06-H:07, A H:12") + ["A 08:20, B 08:25"]
    feeds.write(Path("feed.zip"), **feeds.trips(*runs))
    out = cli("convert", "feed.zip", "lines.json", "--today", "today.csv").out
    assert "the 2 trips of the cycle from 09:00" in out
    assert "had to be adjusted: none" in out
    assert cli("check", "lines.json", "today.csv").status == 0
    found = departures(jaxrail.load_result("lines.json", "today.csv"))
    assert found == [("A", 13), ("A", 50), ("B", 7), ("B", 58), ("C", 5), ("C", 60)]
    assert "already uses that file" in cli("convert", "feed.zip", "x.json", "--today", "x.json").err
    assert "--today is for GTFS feeds" in cli("convert", "lines-toy", "x.json", "--today", "x.csv").err
    assert "cannot write" in cli("convert", "feed.zip", "x.json", "--today", "no/x.csv").err
    assert not Path("x.json").exists()


def test_trains_side_by_side_get_a_track_each_unless_the_track_is_given(tmp_path):
    runs = hourly("A H:00, B H:09-H:10, C H:20") + hourly("D H:00, B H:09-H:10, C H:20")
    note = today(tmp_path, *runs).problem.instance.note
    assert "run side by side: Birch > Cedar" in note
    assert "adjusted: none" in note
    assert "trips t3 at 08:00" in today(tmp_path, *runs, track="double").problem.instance.note


def test_a_stop_costs_what_lets_the_fast_train_keep_its_time(tmp_path):
    runs = hourly("A H:00, B H:07, C H:14, D H:21, E H:28, F H:33") + hourly("A H:30, F H:55")
    result = today(tmp_path, *runs)
    assert {station.dwell for station in result.problem.instance.stations} == {2}
    assert "adjusted: none" in result.problem.instance.note
    assert "running times: 3 min less" in today(tmp_path, *runs, dwell=1).problem.instance.note


def test_a_train_without_any_path_is_named(tmp_path):
    result = today(tmp_path, "A 08:00, B 08:40", "B 08:10, A 08:50", track="single")
    assert "left out, as it finds no path on the assumed track: trips t1 at 08:10" in result.problem.instance.note
    assert len(result.schedule) == 2


@pytest.mark.parametrize(("name", "off_peak"), [("bart-2018.zip", 11), ("caltrain-2017.zip", 10)])
@pytest.mark.slow
def test_real_timetables_run_off_peak_within_a_minute_and_lose_no_train_at_the_peak(name, off_peak, data):
    note, peak = (
        jaxrail.load_today(data(f"gtfs/{name}"), hour=hour).problem.instance.note for hour in (off_peak, None)
    )
    assert "left out, as" not in note + peak
    assert note.count("by up to") == note.count("by up to 1 min")
    assert "this cycle misses: none" in peak


def test_the_busiest_cycle_that_repeats_is_taken_and_set_against_the_day(tmp_path):
    runs = hourly("A H:00, B H:30", range(6, 12)) + hourly("A H:20, B H:50", (7, 8))
    runs += [f"C 12:{minute}0, D 12:{minute}6" for minute in range(3)]
    result = today(tmp_path, *runs, seats=300)
    instance = result.problem.instance
    assert "the 2 trips of the cycle from 07:00" in instance.note
    assert "7 such cycles make 14 trips and 7 train hours; the feed's day has 11 and 4" in instance.note
    assert "misses: Cedar, Damson" in instance.note
    assert [(each.origin, each.destination) for each in instance.demand] == [("Alder", "Birch")]
    assert instance.seats.train == 300
    assert "the 3 trips of the cycle from 12:00" in today(tmp_path, *runs, hour="12:30").problem.instance.note
    with pytest.raises(jaxrail.InputError, match="no train starts in the cycle of 15:00"):
        today(tmp_path, *runs, hour=15)


def test_a_fleet_can_be_given(tmp_path):
    fleet = jaxrail.load_gtfs(feeds.write(tmp_path / "feed.zip"), sets=3, turnaround=7).instance.fleet
    assert (fleet.sets, fleet.turnaround) == (3, 7)
