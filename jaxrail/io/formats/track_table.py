"""Reads multitrack as one table: a `train` column, then one for each track, headed like `S1/2`."""

import dataclasses
import re
from typing import Any

from jaxrail.core.errors import located, notify, require
from jaxrail.io import files
from jaxrail.io.tables import durations, records, totals, units
from jaxrail.io.tables.cells import as_record, guarded, text_of
from jaxrail.io.tables.clocks import Clock
from jaxrail.io.tables.sum_labels import names_a_sum
from jaxrail.io.tables.table import Source, Table, as_csv, is_blank, key_of
from jaxrail.problems.common.schema import FORMAT, at_most, parse
from jaxrail.problems.multitrack.instance import MOST_TRACKS, MOST_TRAINS, Train


def _sums_the_tracks(table: Table, place: int) -> bool:
    """Says whether a column sums up the tracks.

    It names no track, so it cannot be kept. Without a label, chance must not explain its figures.
    """
    tracks = [number for number, heading in enumerate(table.headings) if "/" in heading]
    figures = ([table.numbers.or_none(cells[each]) or 0 for each in (place, *tracks)] for _, cells in table.lines)
    is_sure = len(table.lines) > 2 and len(tracks) > 1 and all(totals.is_sum(total, parts) for total, *parts in figures)
    return names_a_sum(table.headings[place]) or is_sure


def _times(segment: int, track: int, unit: str | None = None) -> records.Column:
    """Returns the column of a track's travel times. Any one unit serves for all, so none is converted."""
    return records.Column(("times", segment, track), "number", unit or "min", unit)


def read(source: Source) -> dict[str, Any]:
    at_most("tracks", sum("/" in str(cell) for cell in source.header(["train"]).cells), MOST_TRACKS)
    table = totals.left_out(source.table(["train"], MOST_TRAINS, "trains"))
    headings = list(map(units.trailing, table.headings))
    table = dataclasses.replace(table, headings=list(headings))
    given = sorted({heading.unit for heading in headings if heading.unit and "/" in heading})
    require(len(given) < 2, f"its tracks have times in {' and '.join(given)}; give all in one unit")
    require("train" in table.keys, "the column 'train' is missing")
    columns = {table.keys.index("train"): records.Column(("name",), "text")}
    segments: dict[Any, Any] = {}
    for place, heading in enumerate(table.headings):
        if place in columns:
            continue
        if "/" not in heading and not any(re.fullmatch(r"[\d.,\s]+", str(cells[place])) for _, cells in table.lines):
            notify(f"ignored the column {heading!r}, which names no track and holds no times")
        elif "/" not in heading and _sums_the_tracks(table, place):
            notify(f"ignored the column {heading!r}, which sums up the others")
        else:
            segment, _, track = map(text_of, heading.rpartition("/"))
            require(segment and track.isdecimal(), f"the column {heading!r} must name a segment and a track, like S1/1")
            _, number, tracks = segments.setdefault(segment.casefold(), (segment, len(segments), []))
            tracks.append(int(track[:9]))
            columns[place] = _times(number, tracks[-1] - 1, *given)
    for segment, _, tracks in segments.values():
        is_complete = sorted(tracks) == list(range(1, len(tracks) + 1))
        require(is_complete, f"the tracks of {segment} must count from 1, without gaps")
    for number, cells in table.lines:
        for place in columns:
            require(not is_blank(cells[place]), f"line {number}, column {table.headings[place]}: the cell is empty")
    trains = []
    table = durations.restored(records.knowing_texts(table, columns), columns)
    for number, train in records.read(table, columns, Clock()):
        with located(f"line {number}"):
            parse(train, Train)
        trains.append(train)
    listed = [{"name": segment, "tracks": len(tracks)} for segment, _, tracks in segments.values()]
    return {"format": FORMAT, "problem": "multitrack", "segments": listed, "trains": trains}


def _in_heading(name: str) -> str:
    """Spaces around a name would be trimmed. The heading as a whole gets its guard against formulas later."""
    return guarded(name) if name != name.strip() or name.startswith("'") else name


def write(path: files.PathLike, data: dict[str, Any]) -> None:
    require(
        data["problem"] == "multitrack",
        f"{path}: only multitrack and a timetable fit one CSV; give a folder or an .xlsx",
    )
    headings = [
        f"{_in_heading(each['name'])}/{track + 1}" for each in data["segments"] for track in range(each["tracks"])
    ]
    are_distinct = len(set(map(key_of, headings))) == len(headings)
    require(are_distinct, f"{path}: two segments differ only in letter case or spaces; give a folder or an .xlsx")
    rows = [[train["name"], *(time for times in train["times"] for time in times)] for train in data["trains"]]
    unit = durations.heading("", _times(0, 0), [time for row in rows for time in row[1:]])
    files.write_bytes(path, as_csv([["train", *(heading + unit for heading in headings)], *map(as_record, rows)]))
