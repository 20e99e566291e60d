"""Merges a feed's stops into stations."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from jaxrail.core.errors import InputError, located, require
from jaxrail.io.gtfs.archive import Feed, parse_figure

_SAME_STATION_KM = 0.6
_SAME_TRACKS_KM = 0.1


class Station(NamedTuple):
    name: str
    lat: float | None
    lon: float | None

    def km_to(self, other: "Station") -> float | None:
        if self.lat is None or self.lon is None or other.lat is None or other.lon is None:
            return None
        return 111.2 * math.hypot(self.lat - other.lat, (self.lon - other.lon) * math.cos(math.radians(self.lat)))


class Stop(NamedTuple):
    name: str
    code: str
    station: Station


class _Row(NamedTuple):
    place: str
    name: str
    lat: str
    lon: str
    parent: str
    code: str
    location_type: str

    def station(self) -> Station:
        with located(self.place):
            lat, lon = (parse_figure(x) if x and x != "NA" else 0.0 for x in (self.lat, self.lon))
            require(
                abs(lat) <= 90 and abs(lon) <= 180,
                f"latitude must be from -90 to 90 and longitude from -180 to 180, not {lat}, {lon}",
            )
        is_located = self.lat and self.lon and (lat or lon)
        return Station(self.name, lat, lon) if is_located else Station(self.name, None, None)


class Stops:
    def __init__(self, feed: Feed) -> None:
        rows = feed.by_id("stops.txt", "stop_id", "stop_name stop_lat stop_lon parent_station stop_code location_type")
        self._rows = {stop: _Row(place, name or stop, *rest) for stop, (place, (name, *rest)) in rows.items()}

    def __contains__(self, stop: str) -> bool:
        return stop in self._rows

    def _top(self, stop: str) -> str:
        for _ in range(2):  # a boarding area's parent is a platform
            stop = parent if (parent := self._rows[stop].parent) in self._rows else stop
        return stop

    def _are_one(self, top: str, other: str, routes: Mapping[str, set[str]], km: float) -> bool:
        """Judges two namesakes. A feed that declares both as stations means two."""
        if all(self._rows[each].location_type in ("1", "1.0") for each in (top, other)):
            return False
        share_a_route = top not in routes or not routes[top].isdisjoint(routes[other])
        return km < (_SAME_STATION_KM if share_a_route else _SAME_TRACKS_KM)

    def merged(self, served: Mapping[str, set[str]]) -> dict[str, Stop]:
        """Merges stops into stations.

        A platform joins its parent, and namesakes join where they lie close. Stops of other modes take no name.

        `served` has the routes at each stop. Namesakes without a common route must lie closer.
        """
        routes: dict[str, set[str]] = {}
        for stop, own_routes in served.items():
            routes.setdefault(self._top(stop), set()).update(own_routes)
        namesakes: dict[str, list[str]] = defaultdict(list)
        stations: dict[str, Station] = {}
        for top in sorted(dict.fromkeys(map(self._top, self._rows)), key=lambda top: top not in routes):
            own = Station(self._rows[top].name, None, None)
            with contextlib.nullcontext() if top in routes else contextlib.suppress(InputError):
                own = self._rows[top].station()
            known = namesakes[own.name.casefold()]
            same = next(
                (each for each in known if self._are_one(top, each, routes, stations[each].km_to(own) or 0)), None
            )
            if same is not None:
                stations[top] = stations[same]
                routes[same] |= routes.get(top, set())
            else:
                stations[top] = own._replace(name=f"{own.name} ({top})") if known else own
                known += [top] if top in routes else []
        return {stop: Stop(row.name, row.code, stations[self._top(stop)]) for stop, row in self._rows.items()}
