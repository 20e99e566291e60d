"""Reads and writes a railway's timetable as it is printed, with the stations down and the trains across.

A station has one line, or one for arrivals and one for departures. A time in brackets is a passing time. A train passes
a station whose cell is empty, and `<` says that it goes another way.
"""

import re
import statistics
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import msgspec

from jaxrail.core.clock_text import shown, without_colon
from jaxrail.core.errors import InputError, located, notify, require
from jaxrail.core.timeline import DAY, MIDNIGHT
from jaxrail.io import files
from jaxrail.io.tables.cells import as_record, text_of
from jaxrail.io.tables.clocks import Clock
from jaxrail.io.tables.table import Source, Table, is_blank, key_of
from jaxrail.io.tables.writing import write_table
from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.railway import inferring
from jaxrail.problems.railway.instance import MOST_TRAINS, Call, Instance, Station, calls_by_train, minutes, seconds

_ELSEWHERE = "<"
_PASSES = {"", "|", "-", "\u2013", "...", "\u2026", "\u2193", "\u2191", "na"}
_ARRIVALS = {"a", "an", "arr", "arrive", "arrives", "arrival"}
_DEPARTURES = {"d", "ab", "dep", "depart", "departs", "departure"}
_NO_TRAINS = {"km", "miles"}  # headings of other columns


class _Cell(NamedTuple):
    """What one train has at one station."""

    line: int
    station: str
    times: list[float]  # none, one, or the arrival and the departure
    is_stop: bool
    is_elsewhere: bool


def _score(cells: list[Any]) -> float:
    """Scores a line as the header of a grid. That of a long table has `train` too."""
    keys = [key for key in map(key_of, cells) if key and not key.startswith("unnamed")]
    return len(keys) if keys[:1] in (["station"], ["stations"]) and not {"train", "name"} & set(keys) else 0


def recognises(source: Source) -> bool:
    return source.find(_score).score > 1


def _table(source: Source) -> tuple[Table, list[int]]:
    """Returns the table, with the stations first, and the columns of the trains."""
    header = source.find(_score)
    first = next(n for n, cell in enumerate(header.cells) if key_of(cell) in ("station", "stations"))
    # The column that says `arr` and `dep` often has no heading.
    cells = ["event" if n == first + 1 and is_blank(cell) else cell for n, cell in enumerate(header.cells)]
    table = header._replace(cells=cells).table()
    table = table.with_columns(
        range(next(n for n, key in enumerate(table.keys) if key.startswith("station")), len(table.keys))
    )
    words = _ARRIVALS | _DEPARTURES | {""}
    has_times = [
        any(key_of(cells[n]).rstrip(".") not in words for _, cells in table.lines) for n in range(len(table.keys))
    ]
    trains = [n for n in range(1, len(table.keys)) if has_times[n] and table.keys[n] not in _NO_TRAINS]
    at_most("trains", len(trains), MOST_TRAINS)
    return table, trains


def _parts(cell: Any) -> list[Any]:
    """Returns the times in a cell, such as `08:10/08:12` or `(0810)`, each in a form that a clock reads."""
    if is_blank(cell) or (isinstance(cell, str) and key_of(cell) in (*_PASSES, _ELSEWHERE)):
        return []
    if isinstance(cell, int | float):  # a spreadsheet holds 8.50 and 0850 as numbers, and a time as a share of a day
        as_typed = f"{cell:.2f}" if cell < 40 else f"{cell:g}"
        cell = shown(round(cell * DAY * 60) / 60, MIDNIGHT) if 0 < cell < 1 and round(cell, 2) != cell else as_typed
    if not isinstance(cell, str):
        return [cell]
    texts = re.split(r"(?<=:\d\d)\s*[/-]\s*(?=\d\d?:)", text_of(cell).strip("() "))
    return [without_colon(text) or text for text in texts]


def _cells(table: Table, column: int, clock: Clock) -> list[_Cell]:
    cells: list[_Cell] = []
    for number, line in table.lines:
        station = text_of(line[0])
        with located(f"line {number}, train {table.headings[column]}"):
            require(station or cells, "the station is missing")
            times = [clock.minutes(part) for part in _parts(line[column])]
            require(None not in times, f"expected a time like 08:20, not {line[column]!r}")
        written = text_of(line[column])
        cell = _Cell(number, station, times, bool(times) and written[0] != "(", written == _ELSEWHERE)  # type: ignore[arg-type]
        if cells and station in ("", cells[-1].station):
            before = cells.pop()
            cell = before._replace(times=before.times + cell.times, is_stop=before.is_stop or cell.is_stop)
        cells.append(cell)
    return cells


def _past_midnight(cells: list[_Cell]) -> list[_Cell] | None:
    """Returns the cells with times that never fall, where 00:05 follows 23:55. None if they do fall."""
    latest = None
    found = []
    for cell in cells:
        times = cell.times
        if times:
            since = max(times) - DAY / 2 if latest is None else latest - DAY / 2
            times = sorted(time + DAY * max(-(-(since - time) // DAY), 0) for time in times)
            if latest is not None and times[0] < latest:
                return None
            latest = times[-1]
        found.append(cell._replace(times=times))
    return found


def _in_running_order(cells: list[_Cell]) -> list[_Cell]:
    """A train runs down the lines or up, whichever its times allow. On a network it may also jump between them."""
    timed = [number for number, cell in enumerate(cells) if cell.times]
    own = [cell for cell in cells[timed[0] : timed[-1] + 1] if not cell.is_elsewhere]
    ways = [way for way in (_past_midnight(own), _past_midnight(own[::-1])) if way]
    if ways:
        return min(ways, key=lambda way: way[-1].times[0] - way[0].times[-1])
    fault = next((b for a, b in pairwise(own) if a.times and b.times and b.times[0] < a.times[-1]), own[-1])
    jumps = any(cell.is_elsewhere for cell in cells) and all(cell.times for cell in own)
    require(jumps, f"line {fault.line}: its times neither rise nor fall down the lines")
    return sorted(own, key=lambda cell: cell.times)


def _calls(train: str, way: list[_Cell], usual: dict[frozenset[str], float]) -> Iterator[tuple[int, Call]]:
    """Yields each call with its line. A station without a time gets one in proportion to the usual running times."""
    along = [0.0, *accumulate(usual.get(frozenset((a.station, b.station)), 1) for a, b in pairwise(way))]
    timed = [number for number, cell in enumerate(way) if cell.times]
    for number, cell in enumerate(way):
        times = cell.times
        if not times:
            before = max(each for each in timed if each < number)
            after = min(each for each in timed if each > number)
            share = (along[number] - along[before]) / (along[after] - along[before])
            times = [way[before].times[-1] + share * (way[after].times[0] - way[before].times[-1])]
        yield (
            cell.line,
            Call(train, cell.station, minutes(seconds(times[0])), minutes(seconds(times[-1])), stop=cell.is_stop),
        )


def _timetable(source: Source) -> tuple[list[tuple[int, Call]], Clock]:
    table, columns = _table(source)
    clock = Clock(None, [part for _, line in table.lines for column in columns for part in _parts(line[column])])
    ways = {}
    for column in columns:
        cells = _cells(table, column, clock)
        with located(f"train {table.headings[column]}"):
            require(sum(bool(cell.times) for cell in cells) >= 2, "it needs times at two stations or more")
            ways[table.headings[column]] = _in_running_order(cells)
    require(ways, "it has no column of a train")
    runs = defaultdict(list)
    for a, b in (pair for way in ways.values() for pair in pairwise(way) if pair[0].times and pair[1].times):
        runs[frozenset((a.station, b.station))].append(max(b.times[0] - a.times[-1], 0.1))
    usual = {ends: statistics.median(own) for ends, own in runs.items()}
    return [call for train, way in ways.items() for call in _calls(train, way, usual)], clock


def as_long_table(source: Source) -> Source:
    """Returns the grid as the `timetable` of a workbook. Each row keeps the number of its station's line."""
    calls, clock = _timetable(source)
    lines: list[tuple[int, list[Any]]] = [(0, ["train", "station", "arrive", "depart", "stop"])]
    lines += [(line, [c.train, c.station, clock.show(c.arrival), clock.show(c.departure), c.stop]) for line, c in calls]
    return Source({"": lambda: lines})


def read(source: Source) -> dict[str, Any]:
    """Returns a railway for a grid that comes alone."""
    calls, clock = _timetable(source)
    stations = [
        Station(name) for name in dict.fromkeys(call.station for _, call in sorted(calls, key=lambda each: each[0]))
    ]
    timetable = [call for _, call in calls]
    bare = Instance(
        format=FORMAT, problem="railway", clock=clock.setting, stations=stations, sections=[], timetable=timetable
    )
    notify(
        "a timetable alone gets the fewest tracks under which it runs; convert it to a workbook to give the real ones"
    )
    return msgspec.to_builtins(inferring.with_infrastructure(bare))


def write(path: files.PathLike, instance: Instance) -> None:
    trains = calls_by_train(instance)
    stations = [station.name for station in instance.stations]
    columns = []
    for name, calls in trains.items():
        own = {call.station: call for call in calls}
        if len(own) < len(calls):
            raise InputError(f"{path}: train {name} calls twice at a station, which a grid cannot show; give an .xlsx")
        lines = [stations.index(station) for station in own]
        jumps = sorted(lines) not in (lines, lines[::-1])
        between = range(len(stations)) if jumps else range(min(lines), max(lines))
        columns.append([own.get(station, _ELSEWHERE if n in between else None) for n, station in enumerate(stations)])
    clock = Clock(instance.clock or MIDNIGHT)

    def cell(call: Any, time: str) -> Any:
        if not isinstance(call, Call):
            return call
        is_end = call is trains[call.train][0] or call is trains[call.train][-1]
        return clock.show(getattr(call, time)) if call.is_stop or is_end else f"({clock.show(getattr(call, time))})"

    rows: list[list[Any]] = [["station", "event", *trains]]
    for station, *cells in zip(stations, *columns):
        if any(isinstance(call, Call) and call.arrival != call.departure for call in cells):
            rows.append(as_record([station, "arr", *(cell(call, "arrival") for call in cells)]))
        rows.append(as_record([station, "dep", *(cell(call, "departure") for call in cells)]))
    write_table(path, "timetable", rows)
    notify(f"{path} holds the timetable's times alone; an .xlsx or a folder also keeps the tracks and all else")
