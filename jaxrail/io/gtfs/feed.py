"""One day's rail trips from a GTFS feed, with platforms merged into stations."""

import dataclasses
import datetime
import math
import os
import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from jaxrail.core.errors import InputError, located, require
from jaxrail.io import files, text
from jaxrail.io.tables import Source

RAIL = frozenset([0, 1, 2, 12, *range(100, 118), *range(400, 406), *range(900, 907)])
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SAME_STATION_KM = 0.6
_DAYS_SEARCHED = 400  # of each calendar, for a typical day


class Station(NamedTuple):
    name: str
    lat: float | None
    lon: float | None

    def km_to(self, other: "Station") -> float | None:
        if self.lat is None or self.lon is None or other.lat is None or other.lon is None:
            return None
        return 111.2 * math.hypot(self.lat - other.lat, (self.lon - other.lon) * math.cos(math.radians(self.lat)))


class Call(NamedTuple):
    station: Station
    arrive: float  # minutes
    depart: float


class Trip(NamedTuple):
    calls: list[Call]
    starts: list[float]  # one, or many by frequencies.txt


@dataclasses.dataclass
class Day:
    date: datetime.date
    trips: list[Trip]
    stops: dict[str, tuple[str, Station]]  # each stop's own name and its station, by id
    agency: dict[str, str]
    other_routes: int


def _minutes(time: str) -> float:
    match = re.fullmatch(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?", time)
    if not match:
        raise InputError(f"{time!r} is not a time like 25:10:00")
    return 60 * int(match[1]) + int(match[2]) + int(match[3] or 0) / 60


def _number(value: str) -> float:
    require(re.fullmatch(r"[+-]?(\d+[.,]?\d*|\.\d+)([eE]-\d+)?", value), f"expected a number, not {value!r}")
    return float(value.replace(",", "."))


def parse_date(value: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(value)
    except ValueError:
        raise InputError(f"{value!r} is not a date like 2022-04-23 or 20220423") from None


class Feed:
    """A zip file or a folder. The tables may lie in a folder inside."""

    def __init__(self, path: files.PathLike) -> None:
        self._archive = None if os.path.isdir(path) else files.open_archive(files.read_bytes(path))
        names = self._archive.namelist() if self._archive else [posixpath.join(path, n) for n in os.listdir(path)]
        folders = [posixpath.dirname(name) for name in names if posixpath.basename(name).lower() == "stop_times.txt"]
        require(len(folders) == 1, f"a GTFS feed has one stop_times.txt, and this has {len(folders)}")
        self._paths = {posixpath.basename(n).lower(): n for n in names if posixpath.dirname(n) == folders[0]}

    def _rows(
        self, name: str, needed: str, others: str = "", optional: bool = False
    ) -> Iterator[tuple[str, list[str]]]:
        """Each line's place, and its values in these columns."""
        require(optional or name in self._paths, f"{name} is missing")
        if name in self._paths:
            with located(name):
                path = self._paths[name]
                content = text.decode(files.unpack(self._archive, path) if self._archive else files.read_bytes(path))
                table = Source.of_text(content).table(needed.split()) if content.strip() else None
            for number, values in table.texts(*needed.split(), *others.split()) if table else ():
                yield f"{name}: line {number}", values

    def _stops(self) -> dict[str, tuple[str, Station]]:
        """A platform belongs to its parent; stops without one are merged where they share a name and lie close."""
        own, parents = {}, {}
        for place, (stop, name, lat, lon, parent) in self._rows(
            "stops.txt", "stop_id", "stop_name stop_lat stop_lon parent_station"
        ):
            with located(place):
                own[stop], parents[stop] = (
                    Station(name or stop, *(_number(x) if x else None for x in (lat, lon))),
                    parent,
                )
        namesakes, stops = defaultdict(list), {}  # type: ignore[var-annotated]
        for stop in own:
            top = stop
            for _ in range(2):  # a boarding area's parent is a platform
                top = parents[top] if parents[top] in own else top
            known = namesakes[own[top].name.casefold()]
            near = [station for station in known if (station.km_to(own[top]) or 0) < _SAME_STATION_KM]
            if not near:
                known.append(own[top]._replace(name=f"{own[top].name} ({top})") if known else own[top])
            stops[stop] = own[stop].name, (near or known)[-1]
        return stops

    def _services(self, wanted: datetime.date | None) -> dict[datetime.date, set[str]]:
        running: dict[datetime.date, set[str]] = defaultdict(set)
        columns = " ".join(["service_id start_date end_date", *WEEKDAYS])
        for place, (service, start, end, *flags) in self._rows("calendar.txt", columns, optional=True):
            with located(place):
                first, last = parse_date(start), parse_date(end)
            days = (first + datetime.timedelta(n) for n in range(min((last - first).days + 1, _DAYS_SEARCHED)))
            for day in [wanted] * (first <= wanted <= last) if wanted else days:
                if flags[day.weekday()] == "1":
                    running[day].add(service)
        for place, (service, date, kind) in self._rows(
            "calendar_dates.txt", "service_id date exception_type", optional=True
        ):
            with located(place):
                (running[parse_date(date)].add if kind == "1" else running[parse_date(date)].discard)(service)
        return running

    def _choose_day(self, wanted: datetime.date | None, trips: Counter[str]) -> tuple[datetime.date, set[str]]:
        """By default the first weekday with the set of services that carries the most trips over the feed."""
        days = {day: frozenset(on & trips.keys()) for day, on in self._services(wanted).items() if on & trips.keys()}
        if wanted and wanted not in days:
            raise InputError(f"no train runs on {wanted}; a typical day is {self._choose_day(None, trips)[0]}")
        require(days, "no train runs on any day of calendar.txt or calendar_dates.txt")
        often = Counter(days.values())
        day = wanted or max(
            sorted(days), key=lambda d: (d.weekday() < 5, often[days[d]] * sum(trips[s] for s in days[d]))
        )
        return day, set(days[day])

    def _calls(self, trips: Collection[str], stops: dict[str, tuple[str, Station]]) -> Iterator[tuple[str, list[Call]]]:
        found = defaultdict(list)
        columns = "trip_id stop_id stop_sequence arrival_time departure_time"
        for place, (trip, stop, sequence, arrive, depart) in self._rows("stop_times.txt", columns):
            if trip in trips:
                with located(place):
                    require(stop in stops, f"stops.txt has no stop {stop!r}")
                    times = [_minutes(time) if time else math.nan for time in (arrive or depart, depart or arrive)]
                    found[trip].append((_number(sequence), Call(stops[stop][1], *times)))
        for trip, numbered in found.items():
            with located(f"stop_times.txt: trip {trip!r}"):
                calls = _filled([call for _, call in sorted(numbered, key=lambda pair: pair[0])])
            yield trip, calls

    def day(self, wanted: datetime.date | None, route_types: Collection[int]) -> Day:
        kinds = {}
        for place, (route, kind) in self._rows("routes.txt", "route_id route_type"):
            with located(place):
                kinds[route] = int(_number(kind))
        rail = {route for route, kind in kinds.items() if kind in route_types}
        require(rail, f"routes.txt has no rail route, only the types {sorted(set(kinds.values()))}; see --route-types")
        service_of = {
            trip: on for _, (trip, route, on) in self._rows("trips.txt", "trip_id route_id service_id") if route in rail
        }
        date, services = self._choose_day(wanted, Counter(service_of.values()))

        starts = defaultdict(list)  # type: ignore[var-annotated]
        for place, (trip, first, last, every) in self._rows(
            "frequencies.txt", "trip_id start_time end_time headway_secs", optional=True
        ):
            with located(place):
                require(_number(every) >= 1, "headway_secs must be at least 1")
                starts[trip] += np.arange(_minutes(first), _minutes(last) - 1e-6, _number(every) / 60).tolist()
        stops, running = self._stops(), {trip for trip, service in service_of.items() if service in services}
        trips = [
            Trip(calls, starts[trip] or [calls[0].depart])
            for trip, calls in self._calls(running, stops)
            if len(calls) > 1
        ]
        require(trips, f"no train runs between two stations on {date}")
        agencies = (
            values for _, values in self._rows("agency.txt", "agency_name", "agency_url agency_timezone", optional=True)
        )
        agency = {key: value for key, value in zip(("agency", "url", "timezone"), next(agencies, [])) if value}
        return Day(date, trips, stops, agency, len(kinds) - len(rail))


def _filled(calls: list[Call]) -> list[Call]:
    """Empty times are spread by distance, and two calls in a row at one station become one."""
    require(not math.isnan(calls[0].depart + calls[-1].arrive), "its first and last stop need times")
    along = np.cumsum([0, *(max(a.station.km_to(b.station) or 1, 0.01) for a, b in zip(calls, calls[1:]))])
    known = [(km, time) for km, call in zip(along, calls) for time in call[1:] if not math.isnan(time)]
    merged: list[Call] = []
    for km, call in zip(along, calls):
        if math.isnan(call.arrive):
            time = float(np.interp(km, *zip(*known)))
            call = Call(call.station, time, time)
        require(
            not merged or call.arrive >= merged[-1].depart,
            f"it reaches {call.station.name} before it has left the stop before",
        )
        merged.append(
            merged.pop()._replace(depart=call.depart) if merged and merged[-1].station == call.station else call
        )
    return merged
