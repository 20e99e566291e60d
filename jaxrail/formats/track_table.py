"""multitrack as one table: a `train` column, then one for each track, headed like `S1/2`."""

from typing import Any

from jaxrail.core.errors import located, require
from jaxrail.formats import files, records, tables
from jaxrail.formats.clocks import Clock
from jaxrail.problems.multitrack.instance import Train
from jaxrail.problems.schema import FORMAT, parse


def read(source: tables.Source) -> dict[str, Any]:
    table = source.table(["train"])
    columns, segments = {table.keys.index("train"): records.Column(("name",), "text")}, {}  # type: ignore[var-annotated]
    for place, heading in enumerate(table.headings):
        if place not in columns:
            segment, _, track = (part.strip() for part in heading.rpartition("/"))
            require(segment and track.isdecimal(), f"the column {heading!r} must name a segment and a track, like S1/1")
            _, number, tracks = segments.setdefault(segment.casefold(), (segment, len(segments), []))
            tracks.append(int(track[:9]))
            columns[place] = records.Column(("times", number, tracks[-1] - 1), "number")
    for segment, _, tracks in segments.values():
        require(
            sorted(tracks) == list(range(1, len(tracks) + 1)),
            f"the tracks of {segment} must count from 1, without gaps",
        )
    for number, cells in table.lines:
        for heading, cell in zip(table.headings, cells):
            require(not tables.is_blank(cell), f"line {number}, column {heading}: the cell is empty")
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
    files.write_bytes(path, tables.as_csv([["train", *headings], *rows]))
