import zipfile
from pathlib import Path

import gtfs_guru
import pytest

import jaxrail

FEED = {
    "agency": "agency_name,agency_url,agency_timezone\nTest Rail,https://example.org,Europe/Zurich",
    "stops": "stop_id,stop_name,stop_lat,stop_lon,parent_station\nA,Aach,47.0,8,\nA1,Platform 1,47.0,8,A\n"
    "A2,Platform 2,47.0,8,A\n007,Brück,47.1,8,\nB2,Brück,47.1001,8,\nC,Celle,47.3,8,\nX,Market,47.5,8,",
    "routes": "route_id,route_type\nrail,2\nbus,3",
    "trips": "route_id,service_id,trip_id\nrail,day,slow\nrail,day,fast\nrail,day,back\nbus,day,bus\nrail,other,late",
    "calendar_dates": "service_id,date,exception_type\nday,20300603,1\nday,20300604,1\nother,20300608,1",
    "frequencies": "trip_id,start_time,end_time,headway_secs\nslow,06:00:00,09:00:00,1800",
    "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    "slow,6:18:00,6:18:00,C,10\nslow,6:00:00,6:00:00,A1,1\nslow,,,007,2\n"
    "fast,07:10:00,07:10:00,A1,1\nfast,07:24:00,07:24:00,C,2\n"
    "back,23:50:00,23:50:00,C,1\nback,24:02:00,24:03:00,B2,2\nback,24:09:00,24:09:00,A2,3\n"
    "bus,08:00:00,08:00:00,C,1\nbus,08:30:00,08:30:00,X,2\nlate,10:00:00,10:00:00,B2,1\nlate,10:09:00,10:09:00,C,2",
}


@pytest.fixture
def feed(tmp_path):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for name, text in FEED.items():
            archive.writestr(f"export/{name}.txt", text.encode("utf-8-sig"))
    return tmp_path / "feed.zip"


def test_routes_and_blocks_come_from_the_days_trains(feed):
    instance = jaxrail.load_gtfs(feed, block_minutes=30).instance
    assert [station.name for station in instance.stations] == ["Aach", "Brück", "Celle"]
    assert [(route.name, route.frequency, len(route.path)) for route in instance.routes] == [
        ("Aach > Celle", 3, 5),
        ("Celle > Aach", 1, 5),
    ]
    minutes = {"Aach > Brück": 5, "Brück > Celle": 12, "Celle > Brück": 12, "Brück > Aach": 6}
    assert {block.name: block.minutes for block in instance.blocks} == minutes
    assert (instance.feed.date, instance.cycles) == ("20300603", 18)
    assert [route.name for route in jaxrail.load_gtfs(feed, date="2030-06-08").instance.routes] == ["Brück > Celle"]
    assert len(jaxrail.load_gtfs(feed, track="single").instance.blocks) == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--date", "2030-06-05"], "no train runs on 2030-06-05; a typical day is 2030-06-03"),
        (["--demand", "od.csv"], "od.csv: line 2: unknown stop 'Zell'"),
        (["--route-types", "4"], "no rail route"),
    ],
)
def test_bad_input_is_named(cli, feed, options, cause):
    Path("od.csv").write_text("origin,destination,trips\nA,Zell,3\n")
    status, _, err = cli("convert", feed, "i.json", *options)
    assert (status, Path("i.json").exists()) == (2, False)
    assert cause in err


def round_trip(cli, *source):
    status, out, _ = cli("convert", source[0], "i.json", *source[1:])
    assert (status, "assumed track" in out) == (0, True)
    solving = ["--method", "random", "--population", 8, "--generations", 1]
    assert cli("solve", "i.json", *solving, "--out", "r.json", "--gtfs", "out.zip").status == 0
    assert cli("check", "i.json", "r.json").status == 0
    assert [notice.code for notice in gtfs_guru.validate("out.zip").errors()] == []
    result = jaxrail.load_result("i.json", "r.json")
    trips = zipfile.ZipFile("out.zip").read("trips.txt").splitlines()[1:]
    assert len(trips) == result.problem.instance.cycles * len({row["train"] for row in result.schedule}) > 0


def test_an_exported_feed_passes_a_public_validator(cli, feed):
    round_trip(cli, feed, "--weight", 0)


def test_real_feeds(cli, data):
    round_trip(cli, data("gtfs/bart-2018.zip"), "--demand", data("gtfs/bart-demand.csv"))
    assert len(jaxrail.load_gtfs(data("gtfs/caltrain-2017.zip")).instance.stations) == 29
