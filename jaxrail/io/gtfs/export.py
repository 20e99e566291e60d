"""A cyclic timetable as a GTFS feed for the whole day."""

import datetime
import zipfile
from typing import Any

from jaxrail.core.errors import located, notify, require
from jaxrail.io import files, tables
from jaxrail.io.gtfs.feed import WEEKDAYS, parse_date
from jaxrail.problems.base import Problem, Schedule
from jaxrail.problems.checking import grouped
from jaxrail.problems.lines.geography import coordinates, has_coordinates
from jaxrail.problems.lines.instance import Feed

_RAIL = 2
_MOST_STOP_TIMES = 20_000_000


def first_day(problem: Problem) -> datetime.date:
    """Also refuses a problem that no feed can be written for."""
    require(problem.kind == "lines", f"only a lines timetable can be a GTFS feed, and {problem.name} is {problem.kind}")
    date = (problem.instance.feed or Feed()).date
    with located("feed.date"):
        return parse_date(date) if date else datetime.date.today()


def _time(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}:00"


def write(path: files.PathLike, problem: Problem, schedule: Schedule) -> None:
    day, instance = first_day(problem), problem.instance
    require(instance.cycles * len(schedule) <= _MOST_STOP_TIMES, f"{path}: more than {_MOST_STOP_TIMES:,} stop times")
    feed, stations = instance.feed or Feed(), {station.name: station for station in instance.stations}
    calls = [
        row
        for row in problem.rows(schedule)
        if (s := stations[row.station]).passenger and row.depart - row.arrive >= s.dwell
    ]
    trains = grouped(calls, "train").values()
    stop_ids = {name: f"S{number}" for number, name in enumerate(stations, 1)}
    route_ids = {route.name: f"R{number}" for number, route in enumerate(instance.routes, 1)}
    if not has_coordinates(instance):
        notify(f"{path}: the stations have no lat and lon, so the feed puts a sketch of them in the Atlantic")
    places = dict(zip(stations, coordinates(instance).round(6).tolist()))

    trips: list[list[Any]] = [["route_id", "service_id", "trip_id", "trip_headsign"]]
    stop_times: list[list[Any]] = [["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]]
    for cycle in range(instance.cycles):
        for run in trains:
            trip, offset = f"T{len(trips)}", feed.first_minute + cycle * instance.cycle
            trips.append([route_ids[run[0].route], "daily", trip, run[-1].station])
            for number, row in enumerate(run, 1):
                times = max(row.arrive, run[0].depart), min(row.depart, run[-1].arrive)
                stop_times.append([trip, *(_time(int(offset + time)) for time in times), stop_ids[row.station], number])
    dates = [date.strftime("%Y%m%d") for date in (day, day + datetime.timedelta(364))]
    agency = feed.agency or problem.name
    content: dict[str, list[list[Any]]] = {
        "agency": [
            ["agency_id", "agency_name", "agency_url", "agency_timezone"],
            ["A1", agency, feed.url, feed.timezone],
        ],
        "stops": [
            ["stop_id", "stop_name", "stop_lat", "stop_lon"],
            *([stop_ids[name], name, *places[name]] for name in grouped(calls, "station")),
        ],
        "routes": [
            ["route_id", "agency_id", "route_long_name", "route_type"],
            *([route_ids[name], "A1", name, _RAIL] for name in grouped(calls, "route")),
        ],
        "trips": trips,
        "stop_times": stop_times,
        "calendar": [["service_id", *WEEKDAYS, "start_date", "end_date"], ["daily", *[1] * 7, *dates]],
    }
    with files.replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, rows in content.items():
            archive.writestr(f"{name}.txt", tables.as_csv(rows, mark=False))
