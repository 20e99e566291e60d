"""multitrack as one table: a `train` column, then one for each track, headed like `S1/2`."""

import re
from typing import Any

from jaxrail.core.errors import located, notify, require
from jaxrail.io import files
from jaxrail.io.tables import records, totals
from jaxrail.io.tables.clocks import Clock
from jaxrail.io.tables.table import Source, Table, as_csv, is_blank
from jaxrail.problems.common.schema import FORMAT, at_most, parse
from jaxrail.problems.multitrack.instance import MOST_TRACKS, MOST_TRAINS, Train


def _sums_the_tracks(table: Table, place: int) -> bool:
    tracks = [number for number, heading in enumerate(table.headings) if "/" in heading]
    figures = ([table.numbers.or_none(cells[each]) or 0 for each in (place, *tracks)] for _, cells in table.lines)
    return totals.names_a_sum(table.headings[place]) or all(totals.is_sum(total, parts) for total, *parts in figures)


def read(source: Source) -> dict[str, Any]:
    at_most("tracks", sum("/" in str(cell) for cell in source.header(["train"]).cells), MOST_TRACKS)
    table = totals.left_out(source.table(["train"], MOST_TRAINS, "trains"))
    require("train" in table.keys, "the column 'train' is missing")
    columns, segments = {table.keys.index("train"): records.Column(("name",), "text")}, {}  # type: ignore[var-annotated]
    for place, heading in enumerate(table.headings):
        if place in columns:
            continue
        if "/" not in heading and not any(re.fullmatch(r"[\d.,\s]+", str(cells[place])) for _, cells in table.lines):
            notify(f"ignored the column {heading!r}, which names no track and holds no times")
        elif "/" not in heading and _sums_the_tracks(table, place):
            notify(f"ignored the column {heading!r}, which sums up the others")
        else:
            segment, _, track = (part.strip() for part in heading.rpartition("/"))
            require(segment and track.isdecimal(), f"the column {heading!r} must name a segment and a track, like S1/1")
            _, number, tracks = segments.setdefault(segment.casefold(), (segment, len(segments), []))
            tracks.append(int(track[:9]))
            columns[place] = records.Column(("times", number, tracks[-1] - 1), "number")
    for segment, _, tracks in segments.values():
        is_complete = sorted(tracks) == list(range(1, len(tracks) + 1))
        require(is_complete, f"the tracks of {segment} must count from 1, without gaps")
    for number, cells in table.lines:
        for place in columns:
            require(not is_blank(cells[place]), f"line {number}, column {table.headings[place]}: the cell is empty")
    trains = []
    for number, train in records.read(table, columns, Clock()):
        with located(f"line {number}"):
            parse(train, Train)
        trains.append(train)
    listed = [{"name": segment, "tracks": len(tracks)} for segment, _, tracks in segments.values()]
    return {"format": FORMAT, "problem": "multitrack", "segments": listed, "trains": trains}


def write(path: files.PathLike, data: dict[str, Any]) -> None:
    require(data["problem"] == "multitrack", f"{path}: only multitrack fits one CSV; give a folder or an .xlsx")
    headings = [f"{segment['name']}/{track + 1}" for segment in data["segments"] for track in range(segment["tracks"])]
    rows = [[train["name"], *(time for times in train["times"] for time in times)] for train in data["trains"]]
    files.write_bytes(path, as_csv([["train", *headings], *rows]))
