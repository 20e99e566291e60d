"""Instances in and out."""

import datetime
import inspect
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.errors import located, require, unknown
from jaxrail.io import files, instances
from jaxrail.io.files import PathLike
from jaxrail.io.gtfs import archive, day, network
from jaxrail.io.gtfs import demand as demand_table
from jaxrail.io.instances import Source
from jaxrail.problems.base import Problem
from jaxrail.registry import PROBLEMS


def load(source: Source) -> Problem:
    """Loads an instance.

    Args:
        source: A bundled name; a JSON, CSV, workbook, flow shop or DISPLIB file; a folder of CSV files; or a
            dictionary in the JSON form. `FILE:3` is the third instance of a flow shop file. A `Problem`
            is returned as it is.

    Returns:
        The `Problem`.

    Raises:
        InputError: With the file, the place and the cause, if it cannot be used.

    Examples:
        >>> jaxrail.load("wang-1")
        <multitrack problem 'wang-1': 12 trains, 3 segments, 9 tracks>
    """
    return source if isinstance(source, Problem) else instances.read(source)


def save(problem: Source, path: PathLike) -> None:
    """Writes an instance, atomically.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        path: Its ending picks the format: .json, .xlsx, for multitrack .csv, or none for a folder of CSV files.

    Raises:
        InputError: If the path cannot be written, or the problem has no such form.

    Examples:
        >>> jaxrail.save("ore-line", "line.xlsx")
        >>> jaxrail.load("line.xlsx").size
        '12 places, 9 trains'
    """
    instances.write(load(problem), path)


def generate(problem: str, **sizes: Any) -> Problem:
    """Makes a random instance.

    Args:
        problem: "multitrack", "grain", "lines", "yard", "dispatch" or "network".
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
        sizes[name] = parse_number(name, value, int, low, high)
    return load(generator(**sizes))


def _listed(values: Any) -> list[Any]:
    """From one value, several, or a text with commas."""
    values = plain(values)
    return values.split(",") if isinstance(values, str) else list(values) if isinstance(values, Iterable) else [values]


def load_gtfs(
    path: PathLike,
    demand: PathLike | None = None,
    *,
    date: datetime.date | str | None = None,
    route_types: int | Collection[int] | None = None,
    demand_columns: str | Sequence[str | int] | None = None,
    demand_origins: str | None = None,
    **assumptions: Any,
) -> Problem:
    """Makes a lines instance from a GTFS feed.

    Args:
        path: The feed, zipped or as a folder.
        demand: A day's trips between stations, as a long table or a matrix. Without it all pairs get the same.
        date: The day of service; by default a typical weekday.
        route_types: The GTFS route types to keep; by default rail, metro and tram.
        demand_columns: The headings, or numbers from 1, of a long table's origin, destination, trips and, if it has
            one, date. By default they are found by their headings and contents.
        demand_origins: "down" or "across": where a matrix has its origins. By default as its labels say, else down.
        **assumptions: What a feed does not say: `track`, `block_minutes`, `headway`, `capacity`, `dwell`,
            `transfer`, `cycle`, `weight` and `min_trips`.

    Returns:
        The `Problem`. Its instance's `note` lists what was assumed.

    Raises:
        InputError: With the file, the line and the cause, if the feed or the demand cannot be used.

    Examples:
        >>> jaxrail.solve("lines-toy", "ce", population=8, generations=6).save_gtfs("feed.zip")
        >>> jaxrail.load_gtfs("feed.zip", cycle=30, track="single").kind
        'lines'
    """
    for name in assumptions:
        if name not in network.Assumptions.__dataclass_fields__:
            raise unknown("assumption", name, network.Assumptions.__dataclass_fields__)
    assumed, wanted = network.Assumptions(**assumptions), None if date is None else archive.parse_date(date)
    kinds = [] if route_types is None else [parse_number("a route type", x, int, 0, 9999) for x in _listed(route_types)]
    columns = None if demand_columns is None else [str(name).strip() for name in _listed(demand_columns)]
    require(
        columns is None or len(columns) in (3, 4), "the demand's columns are ORIGIN,DESTINATION,TRIPS and maybe DATE"
    )
    require(demand_origins in (None, "down", "across"), f"the origins are down or across, not {demand_origins!r}")
    require(demand is not None or not (columns or demand_origins), "there is no demand for these options to describe")
    with located(path):
        served = day.read(archive.Feed(path), wanted, kinds or day.RAIL)
    with located(demand):
        table = None if demand is None else instances.only_table(files.read_bytes(demand))
        trips = None if table is None else demand_table.read(table, served, columns, demand_origins)
    with located(path):
        return load({"name": Path(path).stem} | network.instance(served, trips, assumed))
