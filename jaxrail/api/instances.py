"""Loads, generates and saves instances."""

import inspect
from collections.abc import Mapping
from typing import Any

from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import unknown
from jaxrail.io.files import PathLike
from jaxrail.io.formats import instances
from jaxrail.io.formats.displib import as_network
from jaxrail.problems.common.base import Problem
from jaxrail.registry import PROBLEMS

Source = Problem | PathLike | Mapping[str, Any]


def load(source: Source) -> Problem:
    """Loads an instance.

    Args:
        source: A bundled name; a JSON, CSV, workbook, flow shop, DISPLIB or PESPlib file; a folder of CSV files;
            or a dictionary in the JSON form. `FILE:3` is the third instance of a flow shop file. A `Problem`
            is returned as it is.

    Returns:
        The `Problem`.

    Raises:
        InputError: With the file, the place and the cause, if it cannot be used.

    Examples:
        >>> jaxrail.load("wang-1")
        <multitrack problem 'wang-1': 12 trains, 3 segments, 9 tracks>
    """
    return source if isinstance(source, Problem) else instances.read(source, PROBLEMS)


def save(problem: Source, path: PathLike, *, displib: bool = False) -> None:
    """Writes an instance, atomically.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        path: Its ending picks the format: .json, .xlsx, or none for a folder of CSV files. One .csv holds
            multitrack, or a railway's timetable with the stations down and the trains across.
        displib: Write a railway as the DISPLIB problem that it translates to.

    Raises:
        InputError: If the path cannot be written, or the problem has no such form.

    Examples:
        >>> jaxrail.save("ore-line", "line.xlsx")
        >>> jaxrail.load("line.xlsx").size
        '12 places, 9 trains'
    """
    instances.write(as_network(load(problem)) if displib else load(problem), path)


def generate(problem: str, **sizes: Any) -> Problem:
    """Makes a random instance.

    Args:
        problem: "multitrack", "grain", "lines", "yard", "dispatch", "network", "railway" or "periodic".
        **sizes: `seed`, and the whole numbers that `jaxrail generate PROBLEM --help` lists.

    Returns:
        The `Problem`. The same arguments give the same instance.

    Raises:
        InputError: For an unknown problem or size.

    Examples:
        >>> jaxrail.generate("dispatch", places=6, trains=4, seed=1).size
        '6 places, 4 trains'
    """
    if problem not in PROBLEMS:
        raise unknown("problem", problem, PROBLEMS)
    generator = PROBLEMS[problem].generator
    known = inspect.signature(generator).parameters
    for name, value in sizes.items():
        if name not in known:
            raise unknown("size", name, known)
        low, high = (0, 2**32 - 1) if name == "seed" else (1, 10_000)
        is_left_out = value is None and known[name].default is None
        sizes[name] = None if is_left_out else parse_number(name, value, int, low, high)
    return load(generator(**sizes))
