"""Taillard's flow shop benchmark (EJOR 64(2), 1993), as lines of single-track segments."""

import re
from typing import Any

from jaxrail.core.errors import InputError, require


def _instance(name: str, times: list[list[int]]) -> dict[str, Any]:
    return {
        "format": 1,
        "problem": "multitrack",
        "name": name,
        "segments": [{"name": f"S{number + 1}", "tracks": 1} for number in range(len(times))],
        "trains": [
            {"name": f"T{number + 1}", "times": [[time] for time in column]}
            for number, column in enumerate(zip(*times))
        ],
    }


def from_seed(name: str, trains: int, segments: int, seed: int) -> dict[str, Any]:
    modulus = 2**31 - 1
    times: list[list[int]] = [[] for _ in range(segments)]
    for row in times:
        for _ in range(trains):
            seed = seed * 16807 % modulus
            row.append(1 + 99 * seed // modulus)
    return _instance(name, times)


def recognises(text: str) -> bool:
    return text.lstrip().lower().startswith("number of jobs")


def _numbers(line_number: int, line: str) -> list[int]:
    for word in line.split():
        if not re.fullmatch(r"[0-9]{1,12}", word):
            raise InputError(f"line {line_number}: {word!r} is not a whole number of 0 or more")
    return [int(word) for word in line.split()]


def read(text: str, name: str, choice: int | None) -> dict[str, Any]:
    """The `choice`-th instance of a file, counting from 1."""
    blocks: list[list[tuple[int, str]]] = []
    for number, line in enumerate(text.splitlines(), 1):
        if recognises(line):
            blocks.append([])
        elif line.strip(" \t\x1a") and not line.strip().lower().startswith("processing times"):
            blocks[-1].append((number, line))
    picked = choice is not None or len(blocks) == 1
    require(picked, f"it holds {len(blocks)} instances; pick one by adding :1 to :{len(blocks)} to the path")
    choice = 1 if choice is None else choice
    require(1 <= choice <= len(blocks), f"there is no instance {choice}; it holds 1 to {len(blocks)}")
    block = blocks[choice - 1]
    require(block and len(_numbers(*block[0])) >= 2, f"instance {choice} gives no numbers of jobs and machines")
    trains, segments = _numbers(*block[0])[:2]
    require(len(block) - 1 == segments, f"instance {choice} has {len(block) - 1} rows for {segments} machines")
    times = [_numbers(*line) for line in block[1:]]
    for (number, _), row in zip(block[1:], times):
        require(len(row) == trains, f"line {number}: {len(row)} times for {trains} jobs")
    return _instance(f"{name}:{choice}", times)
