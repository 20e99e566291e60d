"""Loads a lines or railway instance from a GTFS feed, and the feed's own timetable beside it."""

import datetime
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from jaxrail.api.instances import load
from jaxrail.api.result import Result, valid_result
from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.errors import InputError, located, notify, require, unknown
from jaxrail.io import files
from jaxrail.io.files import PathLike
from jaxrail.io.formats import instances
from jaxrail.io.gtfs import archive, day, network, today
from jaxrail.io.gtfs import demand as demand_table
from jaxrail.io.gtfs import railway as whole_day
from jaxrail.io.gtfs.track import Hop
from jaxrail.problems.common.base import Problem


def _listed(values: Any) -> list[Any]:
    """Returns a list, from one value, several, or a text with commas."""
    values = plain(values)
    return values.split(",") if isinstance(values, str) else list(values) if isinstance(values, Iterable) else [values]


def _read(
    path: PathLike,
    demand: PathLike | None,
    date: Any = None,
    route_types: Any = None,
    demand_columns: Any = None,
    demand_origins: str | None = None,
    skip_faulty_trips: bool = False,
    railway: bool = False,
    **assumptions: Any,
) -> tuple[day.Day, Counter[Hop] | None, network.Assumptions]:
    for name in assumptions:
        if name not in network.Assumptions.__dataclass_fields__:
            raise unknown("assumption", name, network.Assumptions.__dataclass_fields__)
    assumed = network.Assumptions(**assumptions)
    wanted = None if date is None else archive.parse_date(date)
    kinds = [] if route_types is None else [parse_number("a route type", x, int, 0, 9999) for x in _listed(route_types)]
    columns = None if demand_columns is None else [str(name).strip() for name in _listed(demand_columns)]
    is_complete = columns is None or len(columns) in (3, 4)
    require(is_complete, f"the demand's columns must be ORIGIN,DESTINATION,TRIPS and maybe DATE, not {demand_columns}")
    require(demand_origins in (None, "down", "across"), f"the origins are down or across, not {demand_origins!r}")
    require(
        demand is not None or not (columns or demand_origins),
        "the demand's columns or origins are given, but no demand file",
    )
    with located(path):
        served = day.read(archive.Feed(path), wanted, kinds or day.RAIL, skip_faulty_trips, as_railway=railway)
    with located(demand):
        table = None if demand is None else instances.only_table(files.read_bytes(demand))
        trips = None if table is None else demand_table.read(table, served, columns, demand_origins)
    return served, trips, assumed


def _loaded(path: PathLike, converted: network.Conversion | today.Today) -> Problem:
    if converted.warning:
        notify(converted.warning)
    return load({"name": Path(path).stem} | converted.instance)


def load_gtfs(
    path: PathLike,
    demand: PathLike | None = None,
    *,
    date: datetime.date | str | None = None,
    route_types: int | Collection[int] | None = None,
    demand_columns: str | Sequence[str | int] | None = None,
    demand_origins: str | None = None,
    railway: bool = False,
    skip_faulty_trips: bool = False,
    **assumptions: Any,
) -> Problem:
    """Makes a lines instance from a GTFS feed, or a railway.

    Args:
        path: The feed, zipped or as a folder.
        demand: A day's trips between stations, as a long table or a matrix. Without it all pairs get the same.
        date: The day of service; by default a typical weekday.
        route_types: The GTFS route types to keep; by default rail, metro and tram.
        demand_columns: The headings, or numbers from 1, of a long table's origin, destination, trips and, if it has
            one, date. By default they are found by their headings and contents.
        demand_origins: "down" or "across": where a matrix has its origins. By default as its labels say, else down.
        railway: Make a railway with the whole day's timetable. It takes no demand, and of the assumptions only
            `turnaround`, which is 5 minutes by default.
        skip_faulty_trips: Leave out each trip with faulty times or stops, with a note. Else such a trip is an error.
        **assumptions: What a feed does not say: `track`, `block_minutes`, `headway`, `capacity`, `dwell`,
            `transfer`, `cycle`, `weight`, `min_trips`, `seats`, `sets` and `turnaround`.

    Returns:
        The `Problem`. Its instance's `note` lists what was assumed.

    Raises:
        InputError: With the file, the line and the cause, if the feed or the demand cannot be used.

    Examples:
        >>> jaxrail.solve("lines-toy", "ce", population=8, generations=6).save_gtfs("feed.zip")
        >>> jaxrail.load_gtfs("feed.zip", cycle=30, track="single").kind
        'lines'
    """
    turnaround = assumptions.pop("turnaround", None) if railway else None
    if turnaround is not None:
        turnaround = parse_number("turnaround", turnaround, float, 0, 1440)
    if railway and (assumptions or demand):
        raise InputError(f"{next(iter(assumptions), 'demand')} is for a lines instance, and not for a railway")
    read = _read(
        path, demand, date, route_types, demand_columns, demand_origins, skip_faulty_trips, railway, **assumptions
    )
    with located(path):
        if railway:
            return load({"name": Path(path).stem} | whole_day.convert(read[0], turnaround))
        return _loaded(path, network.convert(*read))


def load_today(
    path: PathLike, demand: PathLike | None = None, *, hour: int | str | None = None, **options: Any
) -> Result:
    """Makes a lines instance from a GTFS feed, and a schedule from one cycle of the feed's own timetable.

    Where they are not given, `dwell`, `block_minutes` and `capacity` are chosen so that this timetable fits best.

    Args:
        path: The feed, zipped or as a folder.
        demand: As for `load_gtfs`.
        hour: A time in the cycle to take, like 8 or "08:30"; by default the busiest cycle that repeats.
        **options: All others of `load_gtfs`.

    Returns:
        A checked `Result`, for `compare` or as the `start` of `solve`. Its `problem` is the instance, whose `note`
        also names each trip that had to be adjusted.

    Raises:
        InputError: With the file, the line and the cause, if the feed or the demand cannot be used.

    Examples:
        >>> jaxrail.solve("lines-toy", "ce", population=8, generations=6).save_gtfs("feed.zip")
        >>> today = jaxrail.load_today("feed.zip", cycle=30)
        >>> today.problem.check(today.schedule).valid
        True
    """
    require(not options.get("railway"), "today's timetable is for a lines instance, and not for a railway")
    read = _read(path, demand, **options)
    with located(path):
        fitted = today.fit(*read, given=[name for name, value in options.items() if value is not None], hour=hour)
        problem = _loaded(path, fitted)
        result = Result(problem=problem, status="feasible", schedule=problem.as_schedule(fitted.rows))
        return valid_result(problem, result, "today's timetable")
