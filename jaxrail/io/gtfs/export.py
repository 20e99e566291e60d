"""Writes a cyclic timetable as a GTFS feed for the whole day."""

import datetime
import re
import zipfile
import zoneinfo
from typing import Any
from urllib.parse import quote, urlsplit, urlunsplit

import numpy as np
from msgspec.structs import replace

from jaxrail.core.errors import located, notify, require
from jaxrail.io import files
from jaxrail.io.gtfs.archive import parse_date
from jaxrail.io.gtfs.calendar import WEEKDAYS
from jaxrail.io.tables.cells import folded
from jaxrail.io.tables.table import as_csv
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.rules import Rules, Schedule
from jaxrail.problems.lines.geography import coordinates
from jaxrail.problems.lines.instance import Feed, Instance, Station, legs_by_route, shortest_rides

_MOST_STOP_TIMES = 20_000_000
_LATEST = 1000 * 60 - 1  # minutes; an hour has three digits at most
_HOST = re.compile(r"([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+([a-z]{2,}|xn--[a-z0-9-]+)")


def _clean(name: str | None, otherwise: str) -> str:
    """Makes a text fit for a feed. GTFS allows no line breaks, tabs or other control characters in a value."""
    return folded(re.sub("[\0-\x1f\x7f-\x9f]", " ", name or "").replace("\ufffd", "?")) or otherwise


def _url(text: str) -> str | None:
    """Returns a URL with a scheme and with special characters escaped, or None if it names no host."""
    try:
        parts = urlsplit(text.strip() if "://" in text else f"https://{text.strip()}")
        host = (parts.hostname or "").encode("idna").decode()
        port = f":{parts.port}" if parts.port else ""
    except ValueError:
        return None
    if parts.scheme not in ("http", "https") or parts.username is not None or not _HOST.fullmatch(host):
        return None
    rest = (re.sub("%(?![0-9A-Fa-f]{2})", "%25", quote(part, "/?:@!$&'()*+,;=%")) for part in parts[2:])
    return urlunsplit((parts.scheme, host + port, re.sub("/+", "/", next(rest)), next(rest), next(rest)))


def _timezone(text: str) -> str | None:
    known = {name.casefold(): name for name in zoneinfo.available_timezones() - {"Factory", "localtime", "posixrules"}}
    return known.get(folded(text).replace(" ", "_").casefold())


def _agency(problem: Rules) -> list[str]:
    feed = problem.instance.feed or Feed()
    usual = Feed()
    url = _url(feed.url) or usual.url
    timezone = _timezone(feed.timezone) or usual.timezone
    for field, given, taken in (("url", feed.url, url), ("timezone", feed.timezone, timezone)):
        if given != taken:
            notify(f"feed.{field}: GTFS does not allow {given!r}, so the feed has {taken}")
    return ["A1", _clean(feed.agency, _clean(problem.name, "Railway")), url, timezone]


def _first_day(instance: Instance) -> datetime.date:
    date = (instance.feed or Feed()).date
    with located("feed.date"):
        day = parse_date(date) if date else datetime.date.today()
        require(1900 <= day.year < 9999, f"the date {day} is too far from today for a feed")
    return day


def require_exportable(problem: Rules) -> None:
    """Refuses a problem for whose timetables no feed can be written, whichever the search finds."""
    require(problem.kind == "lines", f"only a lines timetable can be a GTFS feed, and {problem.name} is {problem.kind}")
    instance = problem.instance
    legs = legs_by_route(problem.instance)
    _first_day(instance)
    calls = instance.cycles * sum(route.frequency * len(legs[route.name]) for route in instance.routes)
    require(calls <= _MOST_STOP_TIMES, f"a feed could need {calls:,} stop times; the limit is {_MOST_STOP_TIMES:,}")
    # A train waits less than a cycle at each station.
    longest = max(sum(leg.minutes + leg.station.dwell + instance.cycle for leg in route) for route in legs.values())
    last = (instance.feed or Feed()).first_minute + instance.cycles * instance.cycle + min(longest, _LATEST // 2)
    require(last <= _LATEST, f"a feed's times end at {_time(_LATEST)}, and this timetable could run past that")


def _is_located(station: Station) -> bool:
    """Says whether coordinates name a real place.

    A validator takes a place next to a pole, or to 0° 0°, for a missing one.
    """
    if station.lat is None or station.lon is None:
        return False
    return abs(station.lat) < 89 and max(abs(station.lat), abs(station.lon)) > 1


def _places(instance: Instance) -> dict[str, list[float]]:
    """Returns each station's coordinates.

    A station without coordinates goes between the two nearest that have them, by the minutes of the ride.
    """
    names = [station.name for station in instance.stations]
    known = [number for number, station in enumerate(instance.stations) if _is_located(station)]
    if not known:
        notify("the stations have no lat and lon that GTFS allows, so the feed puts a sketch of them in the Atlantic")
        sketch = replace(instance, stations=[replace(station, lat=None) for station in instance.stations])
        return dict(zip(names, coordinates(sketch).round(6).tolist()))
    places = np.array([(station.lat, station.lon) for station in instance.stations], float)
    missing = [n for n, station in enumerate(instance.stations) if station.passenger and not _is_located(station)]
    if missing:
        notify(
            f"stations without lat and lon are put between their neighbours: {', '.join(names[n] for n in missing[:8])}"
        )
        minutes = np.minimum(shortest_rides(instance, directed=False)[:, known], 10**6) + 0.5
        for number in missing:
            nearest = np.argsort(minutes[number])[:2]
            places[number] = np.average(places[known][nearest], axis=0, weights=1 / minutes[number, nearest])
    return dict(zip(names, places.round(6).tolist()))


def _time(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}:00"


def write(path: files.PathLike, problem: Rules, schedule: Schedule) -> None:
    require_exportable(problem)
    require(schedule, f"{path}: the timetable has no train, and a feed needs one")
    day = _first_day(problem.instance)
    instance = problem.instance
    feed = instance.feed or Feed()
    stations = {station.name: station for station in instance.stations}
    calls = [row for row in problem.rows(schedule) if stations[row.station].is_stop(row)]
    trains = grouped(calls, "train").values()
    stop_ids = {name: f"S{number}" for number, name in enumerate(stations, 1)}
    route_ids = {route.name: f"R{number}" for number, route in enumerate(instance.routes, 1)}
    with located(path):
        agency = _agency(problem)
        places = _places(instance)
    types = {route.name: route.route_type for route in instance.routes}
    names = {name: _clean(name, stop_id) for name, stop_id in stop_ids.items()}

    trips: list[list[Any]] = [["route_id", "service_id", "trip_id", "trip_headsign"]]
    stop_times: list[list[Any]] = [["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]]
    for cycle in range(instance.cycles):
        for run in trains:
            trip = f"T{len(trips)}"
            offset = feed.first_minute + cycle * instance.cycle
            trips.append([route_ids[run[0].route], "daily", trip, names[run[-1].station]])
            for number, row in enumerate(run, 1):
                times = max(row.arrive, run[0].depart), min(row.depart, run[-1].arrive)
                stop_times.append([trip, *(_time(int(offset + time)) for time in times), stop_ids[row.station], number])
    dates = [date.strftime("%Y%m%d") for date in (day, day + datetime.timedelta(364))]
    content: dict[str, list[list[Any]]] = {
        "agency": [["agency_id", "agency_name", "agency_url", "agency_timezone"], agency],
        "stops": [
            ["stop_id", "stop_name", "stop_lat", "stop_lon"],
            *([stop_ids[name], names[name], *places[name]] for name in grouped(calls, "station")),
        ],
        "routes": [
            ["route_id", "agency_id", "route_long_name", "route_type"],
            *([route_ids[name], "A1", _clean(name, route_ids[name]), types[name]] for name in grouped(calls, "route")),
        ],
        "trips": trips,
        "stop_times": stop_times,
        "calendar": [["service_id", *WEEKDAYS, "start_date", "end_date"], ["daily", *[1] * 7, *dates]],
    }
    with files.replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, rows in content.items():
            archive.writestr(f"{name}.txt", as_csv(rows, for_spreadsheets=False))
