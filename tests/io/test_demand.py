import datetime
from pathlib import Path

import openpyxl
import pytest

import jaxrail
from tests.io import feeds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RIGHT = {("Alder", "Cedar"): 1200, ("Cedar", "Alder"): 80}


@pytest.fixture
def read(tmp_path):
    def demand(content, stops=None, **options):
        path = tmp_path / "od.csv"
        if isinstance(content, str):
            path.write_text(content.replace("|", "\n"), "utf-8")
        else:
            book = openpyxl.Workbook()
            list(map(book.active.append, content))
            book.save(path := tmp_path / "od.xlsx")
        instance = jaxrail.load_gtfs(feeds.write(tmp_path / "feed.zip", **stops or {}), path, **options).instance
        return {(each.origin, each.destination): each.passengers for each in instance.demand}

    return demand


MONDAY = datetime.datetime(2025, 1, 6)
TUESDAY = datetime.datetime(2025, 1, 7, 8)


@pytest.mark.parametrize(
    "content",
    [
        "origin,destination,hour,trips|A,C,7,1000|A,C,8,200|C,A,8,80",
        "Trips a day|From;To;Passengers|alder;CEDAR;1.200|Cedar;Alder;80,0",
        "Hour,Origin,Destination,Ridership|8,Alder,Cedar,1200|9,Cedar,Alder,80",
        "Exit Station,Entry Station,Journeys|Cedar,Alder,1200|Alder,Cedar,80",
        "originStopId,originName,destStopId,destName,numberOfTrips|A,Al,C,Ce,1200|C,Ce,A,Al,80",
        "Von;Nach;Fahrgäste|Alder;Cedar;1 200|Cedar;Alder;80",
        "x,y,estimate|Alder,Cedar,1200|Cedar,Alder,80",
        ",origin,destination,trips|0,Alder,Cedar,1200.0|1,Cedar,Alder,80.0|2,Alder,Birch,",
        'origin,destination,trips|Alder,Cedar,"1,200"|Cedar,Alder,80|Alder,Birch, -  ',
        "origin,destination,trips|Alder,Cedar,1.200|Cedar,Alder,80",
        "origin,destination,adults,children,total|Alder,Cedar,1000,200,1200|Cedar,Alder,80,0,80",
        "origin,destination,trips|Alder,Cedar,1200|Alder,all,1200|Cedar,Alder,80|Total,,1280",
        "date,origin,destination,trips|2025-01-06,A,C,1300|2025-01-06,C,A,160|2025-01-07,A,C,1100",
        "Time,From,To,Count|1/6/2025 8:00,A,C,700|1/6/2025 9:00,A,C,500|1/7/2025 8:00,A,C,1200|1/7/2025 8:00,C,A,160",
        "Year,Day of Week,Hour of Day,From,To,Riders|2025,Mon,8,A,C,1200|2025,Tue,8,A,C,1200|2025,Tue,9,C,A,160",
        'Time,End date,From,To,N|"Jan 6, 2025 23:00",2025-01-07,A,C,1200|"Jan 6, 2025 8:00",2025-01-06,C,A,80',
        "from,to,Weekday avg,Saturday avg|A,C,1200,5|C,A,80,6",
        "service_date,from,to,n|20250106,A,C,2400|20250107,C,A,160",
        "2025-01-06,7,A,C,1200|2025-01-06,8,C,A,80|2025-01-07,7,A,C,1200|2025-01-07,8,C,A,80",
        "from,to,2025-01-06,2025-01-07|A,C,1000,1400|C,A,80,80",
        "from,to,07:00,08:00|A,C,1000,200|C,A,80,0",
        "from,to,trips|A,C,1200|from,to,trips|C,A,80",
        ",A,C,Total|A,-,1200,1200|C,80,,80",
        ",Alder,Cedar,Exits|Alder, \u2013 ,1200,1200|Cedar,80,NA,80|Entries,80,1200,1280",
        ",All,Alder,Cedar|All,1280,80,1200|Alder,1200,,1200|Cedar,80,80,",
        "Exit,Alder,Cedar|Alder,,80|Cedar,1200,",
        "To \\ From,Alder,Cedar|Alder,,80|Cedar,1200,",
        "From/To,Alder,Cedar|Alder,,1200|Cedar,80,",
        "Entry stations across; exit stations down|,Alder,Cedar|Alder,,80|Cedar,1200,",
        "Exit stations,Entry stations->,WEEKDAY,|,Alder,Birch,Cedar|Alder,0,0,80|Cedar,1200,0,0",
        "Origin-destination matrix|,Alder,Cedar|Alder,,1200|Cedar,80,",
        "Cedar,Alder,origin,remarks|1200,0,Alder,busy|0,80,Cedar,",
        "id,name,A,C|A,Alder,0,1200|C,Cedar,80,0",
        '"Alder","Cedar"|"Alder",0,1200|"Cedar",80,0',
        [["Day", "From", "To", "Trips"], [MONDAY, "A", "C", 2400], [TUESDAY, "C", "A", 160]],
        [[None, "Alder", "Cedar"], ["Alder", "-", 1200], ["Cedar", 80, None], ["Σ", 80, 1200]],
    ],
)
def test_demand_as_people_keep_it(read, content):
    assert read(content) == RIGHT


@pytest.mark.parametrize("content", ["hour,from,to,trips|1,1,3,1200|2,3,1,80", ",1,3|1,0,1200|3,80,0"])
def test_stops_that_are_numbers(read, content):
    stops = {"stops": "stop_id,stop_name\n01,Alder\n02,Birch\n03,Cedar"} | feeds.trips("01 08:00, 02 08:10, 03 08:20")
    assert read(content, stops) == RIGHT


def test_options_settle_what_is_unclear(read):
    table = "x,y,peak trips,other trips|Cedar,Alder,1200,5|Alder,Cedar,80,6"
    with pytest.raises(jaxrail.InputError, match=r"'peak trips', 'other trips'.*--demand-columns"):
        read(table)
    assert read(table, demand_columns="Y, x, Peak trips") == read(table, demand_columns=[2, 1, 3]) == RIGHT
    assert read(",Alder,Cedar|Alder,,80|Cedar,1200,", demand_origins="across") == RIGHT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("origin,destination,trips", "no demand"),
        ("origin,destination,trips|A,C,0", "no demand"),
        ("origin,destination,trips|A,A,5|E,F,2", "no trips between two stations"),
        ("origin,destination,trips|A,C,5|A,Cedr,5", "line 3: unknown stop 'Cedr'"),
        (",Alder,Cedar,Oak|Alder,,5,4|Cedar,3,,1", "line 2: unknown stop 'Oak'"),
        ("origin,destination,trips|A,C,5|A,All Saints,2", "unknown stop 'All Saints'"),
        ("origin,destination,trips|A,C,many", "line 2: expected a number"),
    ],
)
def test_what_is_no_demand_is_refused(read, content, cause):
    with pytest.raises(jaxrail.InputError, match=cause):
        read(content)


def test_guesses_and_the_busiest_pair_are_reported(cli):
    Path("od.csv").write_text("date,Exit,Alder,Cedar\n2025-01-06,Alder,,240\n2025-01-07,Cedar,160,\n")
    status, out, err = cli("convert", feeds.write(Path("feed")), "i.json", "--demand", "od.csv")
    assert (status, out.splitlines()[-1]) == (0, "demand: 200 trips a day; the most, 120, from Cedar to Alder")
    assert "origins across" in err
    assert "mean of its 2 days" in err
