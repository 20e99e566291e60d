"""Whatever a reader is given, the outcome is a value or an InputError."""

import contextlib
import csv
import datetime
import io
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxrail
from jaxrail.io.tables.clocks import Clock, Dated
from tests.io import feeds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STORED = Path(__file__).parents[1] / "stored" / "format-1"
ODD = [
    "",
    " ",
    "-",
    "NA",
    "nan",
    "0",
    "1",
    "2",
    "-1",
    "1e308",
    "9" * 30,
    "1,200",
    "0.1234567891",
    "45733.3368",
    "²",
    "٣",
]
ODD += [
    "8:05",
    "25:61",
    "999999:00",
    "13:00 pm",
    "2025-02-30",
    "0001-01-01",
    "9999-12-31 23:59",
    "1/2/1900",
    "99991231",
]
ODD += [
    "2025-03-17 08:00+02:00",
    "Mon",
    "Total",
    "date",
    "name",
    "run",
    "S/0",
    "A",
    "Alder",
    "'",
    '"',
    "\0",
    "=1",
    "a\nb",
]
cells = st.sampled_from(ODD) | st.text(st.characters(codec="utf-8"), max_size=6)
edits = st.lists(
    st.tuples(
        st.sampled_from(["set", "set", "set", "column", "row", "drop", "cut"]),
        st.integers(0, 99),
        st.integers(0, 99),
        cells,
    ),
    min_size=1,
    max_size=4,
)


def spoiled(text, changes):
    rows = list(csv.reader(io.StringIO(text)))
    for kind, down, across, cell in changes:
        row = rows[down % len(rows)] if rows else []
        place = across % max(len(row), 1)
        if kind == "set":
            row[place : place + 1] = [cell]
        elif kind == "column":
            rows = [
                [*each[:place], ODD[down % len(ODD)] if n == 0 else cell, *each[place:]] for n, each in enumerate(rows)
            ]
        elif kind == "row":
            rows.insert(down % (len(rows) + 1), [cell] * len(row))
        else:
            rows = rows[: down % 4] if kind == "cut" else [each[:place] + each[place + 1 :] for each in rows]
    csv.writer(written := io.StringIO()).writerows(rows)
    return written.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    for kind in ("multitrack", "grain", "lines", "yard", "dispatch"):
        result = jaxrail.load_result(STORED / kind / "instance.json", STORED / kind / "auto" / "result.json")
        result.problem = jaxrail.load(
            result.problem.to_dict() | ({"clock": "2025-03-04 00:00"} if kind == "yard" else {})
        )
        jaxrail.save(result.problem, folder / kind)
        result.save_csv(folder / f"{kind}.csv")
    jaxrail.save("wang-1", folder / "tracks.csv")
    return folder


@settings(max_examples=300)
@given(choice=st.integers(0, 99), changes=edits)
@pytest.mark.slow
def test_tables_and_schedules(folder, choice, changes):
    paths = sorted(folder.rglob("*.csv"))
    path = paths[choice % len(paths)]
    clean = path.read_bytes()
    path.write_text(spoiled(clean.decode("utf-8-sig"), changes), "utf-8")
    try:
        with contextlib.suppress(jaxrail.InputError):
            if path.parent == folder and path.stem != "tracks":
                result = jaxrail.load_result(folder / path.stem, path)
                assert isinstance(result.problem.check(result.schedule), jaxrail.Verdict)
            else:
                assert isinstance(jaxrail.load(path if path.parent == folder else path.parent), jaxrail.Problem)
    finally:
        path.write_bytes(clean)


@settings(max_examples=500)
@given(setting=st.none() | cells, moments=st.lists(cells | st.builds(Dated, cells, st.timedeltas()), max_size=3))
def test_clocks(setting, moments):
    """Any cells give minutes or an InputError. Minutes that were read can always be written and read again."""
    try:
        clock = Clock(setting, moments)
        read = [minutes for minutes in map(clock.minutes, moments) if minutes is not None]
        written = list(map(clock.show, read))
    except jaxrail.InputError:
        return
    assert list(map(clock.minutes, written)) == pytest.approx(read)


@given(
    moments=st.lists(st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2100, 1, 1)), min_size=1, max_size=3)
)
def test_dates_are_minutes_since_the_first_midnight(moments):
    cells = [moment.isoformat(" ", "seconds") for moment in moments]
    midnight = datetime.datetime.combine(min(moments), datetime.time())
    expected = [(moment.replace(microsecond=0) - midnight).total_seconds() / 60 for moment in moments]
    assert list(map(Clock(None, cells).minutes, cells)) == pytest.approx(expected, abs=1e-6)


FEED = feeds.TABLES | {
    "frequencies": "trip_id,start_time,end_time,headway_secs\nt0,06:00:00,09:00:00,1800",
    "calendar_dates": "service_id,date,exception_type\nday,20250106,2",
    "long": "date,from,to,trips\n2025-01-06,A,C,5\n2025-01-07,C,A,4",
    "matrix": ",A,C,Total\nA,,5,5\nC,4,,4",
}


@settings(max_examples=200)
@given(table=st.sampled_from(sorted(FEED)), changes=edits)
def test_feeds_and_demand(folder, table, changes):
    path = feeds.write(folder / "feed", **FEED | {table: spoiled(FEED[table], changes)})
    with contextlib.suppress(jaxrail.InputError):
        assert jaxrail.load_gtfs(path, path / ("matrix.txt" if table == "matrix" else "long.txt")).kind == "lines"
