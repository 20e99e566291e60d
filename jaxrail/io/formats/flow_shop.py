"""Reads the flow shop files of Taillard, OR-Library and the VRF benchmark, as lines of single-track segments.

Each instance starts with its numbers of jobs and machines. Taillard then has a row of times for each machine. The
other two have a row for each job, in which a machine's number stands before each time.
"""

import re
from typing import Any

from jaxrail.core.errors import InputError, notify, require
from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.multitrack.instance import MOST_TRACKS, MOST_TRAINS

Lines = list[tuple[int, str]]
_TAILLARD = re.compile(r"\s*number of jobs", re.IGNORECASE)
_NAMED = re.compile(r"^[ \t]*instance[ \t]+\S+\s+\+{3}", re.IGNORECASE | re.MULTILINE)
_SIZES = re.compile(r"\s*[0-9]+([ \t]+[0-9]+){1,4}[ \t]*([\r\n]|$)")
_SIZES_ON_TWO_LINES = re.compile(r"\s*[0-9]+[ \t]*[\r\n]\s*[0-9]+[ \t]*[\r\n]")


def instance(name: str, times: list[list[int]]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "problem": "multitrack",
        "name": name,
        "segments": [{"name": f"S{number + 1}", "tracks": 1} for number in range(len(times))],
        "trains": [
            {"name": f"T{number + 1}", "times": [[time] for time in column]}
            for number, column in enumerate(zip(*times))
        ],
    }


def recognises(text: str) -> bool:
    has_sizes = _SIZES.match(text) or _SIZES_ON_TWO_LINES.match(text)
    return bool(_TAILLARD.match(text) or has_sizes or _NAMED.search(text, 0, 20_000))


def _numbers(line_number: int, line: str) -> list[int]:
    for word in line.split():
        if not re.fullmatch(r"[0-9]{1,12}", word):
            raise InputError(f"line {line_number}: {word!r} is not a whole number of 0 or more")
    return [int(word) for word in line.split()]


def _blocks(text: str) -> list[Lines]:
    """Returns the lines of figures of each instance."""
    lines = [(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip(" \t\x1a")]
    blocks: list[Lines] = []
    if _TAILLARD.match(text):
        for number, line in lines:
            if _TAILLARD.match(line):
                blocks.append([])
            elif not line.strip().lower().startswith("processing times"):
                blocks[-1].append((number, line))
        return blocks
    if _SIZES.match(text):
        return [lines]
    if _SIZES_ON_TWO_LINES.match(text):
        return [[(lines[0][0], f"{lines[0][1]} {lines[1][1]}"), *lines[2:]]]
    # OR-Library: a name, a rule of plus signs, a description, the figures, and another rule.
    is_named = is_open = False
    for number, line in lines:
        is_named |= bool(re.fullmatch(r"\s*instance\s+\S+\s*", line, re.IGNORECASE))
        if is_named and _SIZES.match(line):
            blocks.append([])
            is_named = False
            is_open = True
        is_open &= not (is_named or line.lstrip().startswith("+"))
        if is_open:
            blocks[-1].append((number, line))
    return blocks


def _by_job(rows: Lines, segments: int) -> list[list[int]]:
    times = []
    for number, line in rows:
        figures = _numbers(number, line)
        cause = f"{segments} machines need {2 * segments} figures, not {len(figures)}"
        require(len(figures) == 2 * segments, f"line {number}: {cause}")
        in_order = figures[::2] in (list(range(segments)), list(range(1, segments + 1)))
        require(in_order, f"line {number}: this job does not take the machines in order, so this is not a flow shop")
        times.append(figures[1::2])
    return [list(row) for row in zip(*times)]


def _times(rows: Lines, trains: int, segments: int, by_machine: bool) -> list[list[int]]:
    """Returns a row for each segment."""
    width = len(rows[0][1].split()) if rows else 0
    if not by_machine and width == 2 * segments and (len(rows), width) != (segments, trains):
        require(len(rows) == trains, f"it has {len(rows)} rows for {trains} jobs")
        return _by_job(rows, segments)
    if not by_machine and trains == segments > 1:
        notify("took each row for a machine, as in Taillard's files; a table with a `train` column would be clear")
    by_machine |= (len(rows), width) != (trains, segments) or trains == segments
    count, each = ((segments, "machines"), (trains, "jobs"))[:: 1 if by_machine else -1]
    require(len(rows) == count[0], f"it has {len(rows)} rows for {count[0]} {count[1]}")
    times = [_numbers(*line) for line in rows]
    for (number, _), row in zip(rows, times):
        require(len(row) == each[0], f"line {number}: {len(row)} times for {each[0]} {each[1]}")
    return times if by_machine else [list(row) for row in zip(*times)]


def read(text: str, name: str, choice: int | None) -> dict[str, Any]:
    """Returns the `choice`-th instance of a file, counting from 1."""
    blocks = _blocks(text)
    require(blocks, "it gives no numbers of jobs and machines")
    picked = choice is not None or len(blocks) == 1
    require(picked, f"it holds {len(blocks)} instances; pick one by adding :1 to :{len(blocks)} to the path")
    choice = 1 if choice is None else choice
    require(1 <= choice <= len(blocks), f"there is no instance {choice}; it holds 1 to {len(blocks)}")
    block = blocks[choice - 1]
    is_taillards = bool(_TAILLARD.match(text))
    require(block and len(_numbers(*block[0])) >= 2, f"instance {choice} gives no numbers of jobs and machines")
    trains, segments = _numbers(*block[0])[:2]
    at_most("trains", trains, MOST_TRAINS)
    at_most("tracks", segments, MOST_TRACKS)
    name = f"{name}:{choice}" if is_taillards or len(blocks) > 1 else name
    return instance(name, _times(block[1:], trains, segments, is_taillards))
