"""Reads one day's rail trips from a feed."""

import contextlib
import dataclasses
import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxrail.core.errors import InputError, located, notify, require
from jaxrail.io.gtfs.archive import Feed, parse_figure, parse_minutes
from jaxrail.io.gtfs.calendar import Calendar
from jaxrail.io.gtfs.stops import Station, Stop, Stops
from jaxrail.problems.common.schema import at_most

RAIL = frozenset([0, 1, 2, 12, *range(100, 118), *range(400, 406), *range(900, 907)])
DAY = 1440  # minutes
_SECOND = 1 / 60
MOST_TRIPS = 500_000
_LONGEST_TRIP = 7  # days


class Call(NamedTuple):
    station: Station
    arrive: float  # minutes
    depart: float
    is_open: bool  # someone may board or alight


class Trip(NamedTuple):
    calls: list[Call]
    starts: list[float]  # one, or many by frequencies.txt
    name: str
    label: str = ""  # the train's number, as passengers know it
    route_type: int = 2
    days_before: int = 0  # it belongs to an earlier day of service. Its `starts` count from the chosen day
    block: str = ""  # shared by the trips of one set


@dataclasses.dataclass
class Day:
    date: datetime.date
    trips: list[Trip]
    stops: dict[str, Stop]  # by id
    agency: dict[str, str]
    other_routes: int
    onward: dict[str, str] = dataclasses.field(default_factory=dict)  # the trip that each one's set goes on as

    @property
    def passenger_stations(self) -> set[Station]:
        return {call.station for trip in self.trips for call in trip.calls if call.is_open}


class _StopTime(NamedTuple):
    sequence: float
    stop: str
    arrive: float  # NaN where the feed gives none
    depart: float
    is_open: bool


class _Listed(NamedTuple):
    """A rail trip of trips.txt."""

    place: str
    agency: str
    label: str
    route: str
    route_type: int
    services: set[str]
    block: str
    is_earlier: bool = False  # it runs only on an earlier day


def _stop_times(
    feed: Feed, trips: Collection[str], known: Collection[str], stops: Stops, faults: dict[str, str]
) -> dict[str, set[_StopTime]]:
    found: defaultdict[str, set[_StopTime]] = defaultdict(set)
    needed = "trip_id stop_id stop_sequence arrival_time departure_time"
    others = "pickup_type drop_off_type"
    for place, (trip, stop, sequence, arrive, depart, *kinds) in feed.rows("stop_times.txt", needed, others):
        if trip not in known:
            feed.accounts.add("left out the stop times of {} trips that trips.txt does not list", trip, place)
        elif trip in trips and not (stop or arrive or depart):
            feed.accounts.add(
                "left out rows without a stop or a time, as of service on demand, in {} trips", trip, place
            )
        elif trip in trips:
            try:
                require(stop in stops, f"stops.txt has no stop {stop!r}")
                times = [
                    parse_minutes(time) if time not in ("", "NA") else math.nan
                    for time in (arrive or depart, depart or arrive)
                ]
                is_open = any(kind not in ("1", "1.0") for kind in kinds)
                row = _StopTime(parse_figure(sequence), stop, times[0], times[1], is_open)
                if row in found[trip]:
                    feed.accounts.add("left out repeated stop times of {} trips", trip, place)
                found[trip].add(row)
            except InputError as error:
                faults.setdefault(trip, f"{place}: trip {trip!r}: {error}")
    return {trip: rows for trip, rows in found.items() if trip not in faults}


def _past_midnight(times: list[float]) -> list[float]:
    """Carries a trip's times on past midnight. Many feeds write 00:05 after 23:55, where GTFS asks for 24:05."""
    found = []
    latest = -math.inf
    for time in times:
        found.append(time + DAY * math.ceil((latest - DAY / 2 - time) / DAY) if time < latest - DAY / 2 else time)
        latest = latest if math.isnan(time) else found[-1]
    return found


def _calls(rows: list[_StopTime], stops: dict[str, Stop]) -> list[Call]:
    """Returns a trip's calls. Empty times are spread by distance, and two calls in a row at one station become one."""
    for row, following in pairwise(rows):
        require(row.sequence != following.sequence, f"it has two stops numbered {row.sequence:g}")
    times = np.reshape(_past_midnight([time for row in rows for time in (row.arrive, row.depart)]), (-1, 2))
    require(not np.isnan(times[[0, -1]]).any(), "its first and last stop need times")
    stations = [stops[row.stop].station for row in rows]
    known = ~np.isnan(times[:, 0])
    if not known.all():
        along = np.cumsum([0, *(max(a.km_to(b) or 1, 0.01) for a, b in pairwise(stations))])
        times[~known] = np.interp(along[~known], along[known].repeat(2), times[known].ravel())[:, None]
    calls: list[Call] = []
    for row, station, (arrive, depart) in zip(rows, stations, times.tolist()):
        require(arrive <= depart, f"it leaves {station.name} before it arrives")
        is_in_order = not calls or arrive >= calls[-1].depart
        require(is_in_order, f"it reaches {station.name} before it has left the stop before")
        earlier = calls.pop() if calls and calls[-1].station == station else Call(station, arrive, depart, False)
        calls.append(earlier._replace(depart=depart, is_open=earlier.is_open or row.is_open))
    return calls


def _frequencies(
    feed: Feed, trips: Collection[str], known: Collection[str], faults: dict[str, str]
) -> dict[str, list[float]]:
    """Reads the trips that repeat at a frequency. They are counted before any is listed."""
    periods = []
    columns = "trip_id start_time end_time headway_secs"
    for place, (trip, first, last, every) in feed.rows("frequencies.txt", columns, optional=True):
        if trip not in known:
            feed.accounts.add("left out the frequencies of {} trips that trips.txt does not list", trip, place)
        elif trip in trips:
            try:
                start = parse_minutes(first)
                end = parse_minutes(last)
                headway = parse_figure(every) / 60
                require(headway >= _SECOND, "headway_secs must be at least 1")
                length = end - start if end >= start else (end - start) % DAY
                periods.append((start, headway, trip, place, length, max(math.ceil(length / headway - 1e-6), 1)))
            except InputError as error:
                faults.setdefault(trip, f"{place}: trip {trip!r}: {error}")
    with located("frequencies.txt"):
        at_most("trips in a day", sum(count for *_, count in periods), MOST_TRIPS)
    starts: dict[str, list[float]] = defaultdict(list)
    ends: dict[str, float] = defaultdict(lambda: -math.inf)
    for start, headway, trip, place, length, count in sorted(periods):
        if start < ends[trip] - _SECOND / 2:
            feed.accounts.add("took only the earlier period where frequencies overlap, for {} trips", trip, place)
        times = start + headway * np.arange(count)
        starts[trip] += times[times >= ends[trip] - _SECOND / 2].tolist()
        ends[trip] = max(ends[trip], start + length, times[-1] + _SECOND)
    return starts


def _report(faults: list[str], trips: int, skip: bool) -> None:
    if len(faults) == trips or not skip:
        count = f"; {len(faults):,} of the day's {trips:,} trips have such faults" if len(faults) > 1 else ""
        advice = "; mend the feed, or give --skip-faulty-trips" if len(faults) < trips else ""
        raise InputError(faults[0] + count + advice)
    for fault in faults[:5]:
        notify(f"left out a trip: {fault}")
    if faults[5:]:
        notify(f"left out {len(faults) - 5:,} more trips with such faults")


def _agency(feed: Feed, trips: Counter[str]) -> dict[str, str]:
    """Returns the one that runs the most of these trips."""
    rows = feed.rows("agency.txt", "agency_name", "agency_url agency_timezone agency_id", optional=True)
    values = max((values for _, values in rows), key=lambda values: trips[values[-1]], default=[])
    return {key: value for key, value in zip(("agency", "url", "timezone"), values) if value}


def _routes(feed: Feed, route_types: Collection[int]) -> tuple[dict[str, tuple[str, int]], set[str]]:
    """Returns the agency and the type of each rail route, and the other routes."""
    kinds = {}
    agencies = {}
    for route, (place, (kind, agency)) in feed.by_id("routes.txt", "route_id route_type", "agency_id").items():
        with located(place):
            kinds[route] = int(parse_figure(kind))
            agencies[route] = agency
    rail = {route: (agencies[route], kind) for route, kind in kinds.items() if kind in route_types}
    require(rail, f"routes.txt has no rail route, only the types {sorted(set(kinds.values()))}; see --route-types")
    return rail, kinds.keys() - rail


def _listed_trips(
    feed: Feed, rail: dict[str, tuple[str, int]], others: set[str]
) -> tuple[dict[str, _Listed], set[str]]:
    """Returns the rail trips, and the ids of all.

    A trip that is listed again runs on the days of each of its services.
    """
    listed: dict[str, _Listed] = {}
    known: set[str] = set()
    for place, (trip, route, service, label, block) in feed.rows(
        "trips.txt", "trip_id route_id service_id", "trip_short_name block_id"
    ):
        if route in rail:
            agency, kind = rail[route]
            listed.setdefault(trip, _Listed(place, agency, label, route, kind, set(), block)).services.add(service)
        elif route not in others:
            feed.accounts.add("left out {} trips whose route is not in routes.txt", trip, place)
        if trip in known and trip in listed:
            feed.accounts.add(
                "took {} trips that are listed again to run once on each of their services' days", trip, place
            )
        known.add(trip)
    return listed, known


def _still_running(
    feed: Feed, listed: dict[str, _Listed], calendar: Calendar, date: datetime.date
) -> dict[str, list[int]]:
    """Returns the trips of earlier days that may run on into this one, each with how many days before it they run."""
    spans: dict[str, tuple[float, float]] = {}
    for _, (trip, *times) in feed.rows("stop_times.txt", "trip_id arrival_time departure_time"):
        if trip in listed:
            with contextlib.suppress(InputError):  # a trip that runs is read again, and its faults are reported then
                time = parse_minutes(times[1] or times[0])
                first, last = spans.get(trip, (time, time))
                spans[trip] = min(first, time), max(last, time)
    repeated = {trip for _, (trip,) in feed.rows("frequencies.txt", "trip_id", optional=True)}
    found = defaultdict(list)
    for days in range(1, min(_LONGEST_TRIP, date.toordinal() - 1) + 1):
        services = calendar.running(date.toordinal() - days)
        for trip, (first, last) in spans.items():
            may_wrap = days == 1 and (last - first > DAY / 2 or trip in repeated)
            if (last > days * DAY or may_wrap) and not listed[trip].services.isdisjoint(services):
                found[trip].append(days)
    return found


def _left_over(trip: Trip, days: int) -> Trip:
    """Returns a trip of an earlier day, with those of its runs that end after the chosen day has begun."""
    lasts = trip.calls[-1].arrive - trip.calls[0].depart
    starts = [start - days * DAY for start in trip.starts if start + lasts > days * DAY]
    return trip._replace(starts=starts, days_before=days)


def _trips(
    feed: Feed, running: dict[str, _Listed], known: set[str], skip: bool, by_route: bool
) -> tuple[list[Trip], dict[str, Stop]]:
    faults: dict[str, str] = {}
    starts = _frequencies(feed, running, known, faults)
    all_stops = Stops(feed)
    stop_times = _stop_times(feed, running, known, all_stops, faults)
    for trip in (trip for trip in running if trip not in stop_times and trip not in faults):
        feed.accounts.add("left out {} trips that have no stop times", trip, running[trip].place)
    routes_at = defaultdict(set)
    for trip, rows in stop_times.items():
        for row in rows:
            routes_at[row.stop].add(running[trip].route if by_route else "")
    stops = all_stops.merged(routes_at)
    trips = []
    total = len(stop_times) + len(faults)
    seen = set()
    for trip, found in stop_times.items():
        try:
            calls = _calls(sorted(found, key=lambda row: row.sequence), stops)
        except InputError as error:
            faults[trip] = f"stop_times.txt: trip {trip!r}: {error}"
            continue
        if sum(call.is_open for call in calls) < 2:
            feed.accounts.add("left out {} trips that serve fewer than two stations", trip, running[trip].place)
            continue
        own = running[trip]
        trips.append(
            Trip(calls, starts.get(trip) or [calls[0].depart], trip, own.label, own.route_type, block=own.block)
        )
        if (whole := (tuple(calls), tuple(trips[-1].starts), own.is_earlier)) in seen:
            feed.accounts.add("kept {} trips that have the stops and times of another", trip, running[trip].place)
        seen.add(whole)
    if faults:
        _report(list(faults.values()), total, skip)
    return trips, stops


def _in_seat_transfers(feed: Feed, running: Collection[str]) -> dict[str, str]:
    """Reads the transfers that link two trips of one vehicle, whether or not passengers may stay aboard."""
    rows = feed.rows("transfers.txt", "transfer_type", "from_trip_id to_trip_id", optional=True)
    return {a: b for _, (kind, a, b) in rows if kind in ("4", "5", "4.0", "5.0") and a in running and b in running}


def read(
    feed: Feed, wanted: datetime.date | None, route_types: Collection[int], skip: bool = False, as_railway: bool = False
) -> Day:
    """Reads one day's rail trips.

    Each row of a rail trip is used, or is of another day, or is in a note. `skip` leaves out faulty trips.

    A railway also gets the trains of earlier days that are still running, and keeps the tracks of two lines apart.
    """
    try:
        rail, other_routes = _routes(feed, route_types)
        listed, known = _listed_trips(feed, rail, other_routes)
        calendar = Calendar(feed, Counter(service for trip in listed.values() for service in trip.services))
        for name, trip in listed.items():
            if trip.services.isdisjoint(calendar.services):
                feed.accounts.add("left out {} trips whose service is in no calendar", name, trip.place)
        date = wanted or calendar.typical_day()
        services = calendar.services_on(date)
        running = {name: trip for name, trip in listed.items() if not trip.services.isdisjoint(services)}
        earlier = _still_running(feed, listed, calendar, date) if as_railway else {}
        wanted_trips = running | {
            name: listed[name]._replace(is_earlier=True) for name in earlier if name not in running
        }
        found, stops = _trips(feed, wanted_trips, known, skip, by_route=as_railway)
        trips = [trip for trip in found if trip.name in running]
        left_over = [_left_over(trip, days) for trip in found for days in earlier.get(trip.name, ())]
    finally:  # the notes may explain an error too
        feed.accounts.report()
    require(trips, f"no train runs between two stations on {date}")
    trips += [trip for trip in left_over if trip.starts]
    agency = _agency(feed, Counter(trip.agency for trip in running.values()))
    return Day(date, trips, stops, agency, len(other_routes), _in_seat_transfers(feed, running) if as_railway else {})
