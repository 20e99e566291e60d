"""An instance from one format to another."""

import datetime
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from jaxrail.core.errors import located, require, unknown
from jaxrail.formats import files, spreadsheets, track_table
from jaxrail.formats.gtfs import demand as demand_table
from jaxrail.formats.gtfs import feed, network
from jaxrail.problems.base import Problem
from jaxrail.search.loading import Source, load, only_table, require_tabular


def save(problem: Source, path: files.PathLike) -> None:
    """Write an instance as .json, as .xlsx, as a folder of CSV files, or for multitrack as one .csv."""
    problem = load(problem)
    data, suffix = problem.to_dict(), Path(path).suffix.lower()
    if not suffix or os.path.isdir(path) or os.fspath(path).endswith("/"):
        spreadsheets.write_folder(path, data, require_tabular(problem.kind))
    elif suffix == ".xlsx":
        spreadsheets.write_workbook(path, data, require_tabular(problem.kind))
    elif suffix == ".csv":
        track_table.write(path, data)
    else:
        require(suffix == ".json", f"{path}: an instance is written as .json, .xlsx, .csv or a folder")
        files.write_json(path, data)


def load_gtfs(
    path: files.PathLike,
    demand: files.PathLike | None = None,
    *,
    date: datetime.date | str | None = None,
    route_types: Collection[int] | None = None,
    **assumptions: Any,
) -> Problem:
    """A lines instance from a GTFS feed. The other keywords are the options of `jaxrail convert`.

    The instance's `note` lists what was assumed.
    """
    for name in assumptions:
        if name not in network.Assumptions.__dataclass_fields__:
            raise unknown("assumption", name, network.Assumptions.__dataclass_fields__)
    assumed, wanted = network.Assumptions(**assumptions), None if date is None else feed.parse_date(str(date))
    with located(path):
        day = feed.Feed(path).day(wanted, route_types or feed.RAIL)
    with located(demand):
        trips = None if demand is None else demand_table.read(only_table(files.read_bytes(demand)), day)
    with located(path):
        return load({"name": Path(path).stem} | network.instance(day, trips, assumed))
