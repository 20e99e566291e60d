"""Each row that is read is used, left out with a note, or refused; and what we save loads back the same."""

import re
import warnings

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxrail
from tests.io import feeds
from tests.io.feeds import BACK, TABLES, THERE, trips

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HEAD = "train,A/1,B/1|Mail,2,3|Local,4,5"


def with_notes(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as notes:
        return function(*arguments, **options), " ".join(str(note.message) for note in notes)


@pytest.fixture
def names(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text.replace("|", "\n"), "utf-8")
        problem, notes = with_notes(jaxrail.load, tmp_path / "t.csv")
        return [train.name for train in problem.instance.trains], notes

    return read


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("Freight,6,8", "the sum of the others"),
        ("All Saints,6,8", "the sum of the others"),
        ("Max,4,5", "as a record"),
        ("Min Buri,2,3", ""),
        ("Total,6,9", "as a record"),
        ("Mean,1,1", "as a record"),
        ("'Total,6,8", "the sum of the others"),
    ],
)
def test_a_line_stays_unless_its_label_and_its_figures_both_make_it_a_total(names, line, note):
    found, notes = names(f"{HEAD}|{line}")
    assert found == ["Mail", "Local", line.split(",")[0].lstrip("'")]
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    "rows", ['Mail,3,7,"late|Ore,9,2,ok', 'Ore,9,2,ok|Mail,3,7,"late', 'Mail,3,7,"late|Ore,9,2,"ok"|Local,1,1,ok']
)
def test_an_open_quote_is_refused_at_its_line(names, rows):
    line = 2 + rows.startswith("Ore")
    with pytest.raises(jaxrail.InputError, match=f"line {line}: a quote is not closed"):
        names(f"train,A/1,B/1,remark|{rows}")


def test_two_stray_quotes_get_a_note_and_a_remark_of_two_lines_gets_none(names):
    assert "quotes join 3 lines" in names('train,A/1,remark|Mail,3,"late|Ore,9,ok|Coal,1,6"|Local,2,ok')[1]
    found, notes = names('train,A/1,remark|Mail,3,"late|again" |"Big" Bertha,9,ok')
    assert (found, "quotes join" in notes) == (["Mail", "Big Bertha"], False)


AWKWARD = ["Total", "All trains", "Max", "Mean", "'Total", "Exits", "NA", "007", "7", "1", "2", "train", "name", "=1+1"]
AWKWARD += [" a", "a ", "a\nb,c,d", '"', "a;b;c;d;e", "08:00", "1,5", "x", "A (min)", "A/1", "#", "True", "a\tb", "Σ"]
NAME = st.sampled_from(AWKWARD) | st.text("abé ,;|'\"/.(1)-", min_size=1, max_size=5)
FIGURE = st.sampled_from([1, 2, 3, 4, 6, 1.234, 1234, 0.5, 0.0625, 0.002778, 0.00694, 1 / 3])
TIME = st.sampled_from([0, 5, 0.0625, 0.34375, 1.5, 45733.5, 45733.25])


def several_names(least, most=4):
    return st.lists(NAME, min_size=least, max_size=most, unique_by=lambda name: " ".join(name.split()).casefold())


@st.composite
def instances(draw):
    kind = draw(st.sampled_from(["multitrack", "grain", "dispatch", "yard"]))
    trains = draw(several_names(2))
    figures = st.sampled_from(draw(st.lists(FIGURE, min_size=1, max_size=3)))
    times = st.sampled_from(draw(st.lists(TIME, min_size=1, max_size=2)))
    data = {"format": 1, "problem": kind, "name": "made"}
    if kind == "multitrack":
        segments = [{"name": name, "tracks": 1} for name in draw(several_names(1, 3))]
        rows = [{"name": name, "times": [[draw(figures)] for _ in segments]} for name in trains]
        return data | {"segments": segments, "trains": rows}
    if kind == "grain":
        silos = [{"name": n, "trips": 1} | {k: draw(figures) for k in ("out", "load", "back")} for n in trains]
        rows = [{"name": name, "available": draw(figures)} for name in draw(several_names(1))]
        return data | {"unload": draw(figures), "silos": silos, "trains": rows}
    if kind == "dispatch":
        places = draw(several_names(2))
        way = {"from": places[0], "to": places[-1], "stop_cost": 1, "delay_cost": 2}
        rows = [way | {"name": n, "depart": draw(times), "run": [draw(figures) for _ in places[1:]]} for n in trains]
        return data | {"margin": draw(figures), "headway": 1, "places": [{"name": n} for n in places], "trains": rows}
    first, *others = trains
    minutes = ("inspect", "build", "test", "between_roll_ins", "between_roll_outs")
    return data | {
        "tracks": {"arrival": 2, "bowl": 2, "departure": 2},
        "minutes": {name: draw(figures) for name in minutes},
        "inbound": [{"name": name, "time": draw(times)} for name in others],
        "outbound": [{"name": first, "time": draw(times)}],
        "cars": [{"from": name, "to": first, "count": draw(st.integers(1, 3))} for name in others],
    }


SUMMED = [{"name": name, "times": [[time]]} for name, time in (("a", 2), ("b", 3), ("Total", 5))]


@pytest.mark.slow
@given(data=instances())
@example(
    data={
        "format": 1,
        "problem": "multitrack",
        "name": "made",
        "segments": [{"name": "S", "tracks": 1}],
        "trains": SUMMED,
    }
)
@settings(max_examples=150)
def test_what_we_save_loads_back_the_same(tmp_path_factory, data):
    try:
        problem = jaxrail.load(data)
    except jaxrail.InputError as error:
        assert re.search("32|fine|overflow|decimals", str(error))
        return
    folder = tmp_path_factory.mktemp("saved")
    for name in ["made", "made.xlsx", "made.json", *["made.csv"] * (problem.kind == "multitrack")]:
        jaxrail.save(problem, folder / name)
        assert jaxrail.load(folder / name).to_dict() == problem.to_dict(), name


FOUR = trips(THERE, BACK, THERE.replace("08:", "09:"), BACK.replace("08:", "09:"))
EVERY = "trip_id,start_time,end_time,headway_secs\n"


@pytest.mark.parametrize(
    ("tables", "count", "note"),
    [
        ({}, 4, ""),
        ({"trips": FOUR["trips"].replace("day,t3", "night,t3")}, 3, "in no calendar: 't3' (trips.txt: line 5)"),
        ({"trips": FOUR["trips"].replace("r,day,t3", "x,day,t3")}, 3, "not in routes.txt: 't3'"),
        ({"trips": FOUR["trips"] + "\nr,day,t9"}, 4, "no stop times: 't9'"),
        ({"trips": FOUR["trips"] + "\nr,night,t0\nr,day,t1"}, 4, "2 trips that are listed again"),
        ({"stop_times": FOUR["stop_times"].replace("t3,", "t03,")}, 3, "does not list: 't03'"),
        ({"stop_times": FOUR["stop_times"] + "\nt0,08:00,08:00,A,0"}, 4, "repeated stop times"),
        (trips(THERE, BACK, "A 09:00"), 2, "fewer than two stations: 't2'"),
        (trips(THERE, BACK, THERE), 3, "the stops and times of another: 't2'"),
        ({"frequencies": EVERY + "t0,08:00,09:00,600\nt0,08:20,09:20,1200"}, 3 + 6 + 1, "overlap"),
        ({"frequencies": EVERY + "t0,08:00,09:00,600\nt0,09:00,10:00,1200"}, 3 + 6 + 3, ""),
        ({"frequencies": EVERY + "t7,08:00,09:00,600"}, 4, "frequencies of 1 trips"),
        ({"stops": TABLES["stops"] + "\nF,Fern,61,10"}, 4, "stops.txt lists again"),
    ],
)
def test_every_row_of_a_feed_is_accounted_for(tmp_path, tables, count, note):
    problem, notes = with_notes(jaxrail.load_gtfs, feeds.write(tmp_path / "f.zip", **FOUR | tables), min_trips=1)
    assert f"with {count} trips" in problem.instance.note
    assert note in notes if note else "trips" not in notes


def test_demand_under_an_unknown_name_is_refused_though_it_adds_up(tmp_path):
    (tmp_path / "od.csv").write_text("origin,destination,trips\nAlder,Cedar,120\nAlder,Min Buri,120\nCedar,Alder,8\n")
    with pytest.raises(jaxrail.InputError, match=r"line 3: unknown stop 'Min Buri'.*call it Total"):
        jaxrail.load_gtfs(feeds.write(tmp_path / "f.zip"), demand=tmp_path / "od.csv")
