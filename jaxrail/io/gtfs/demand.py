"""Demand between the stops of a feed: a long table or a matrix, by stop id or by name."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from jaxrail.core.errors import located, require, unknown
from jaxrail.io.cells import text_of
from jaxrail.io.gtfs.feed import Day, Station
from jaxrail.io.tables import TOTALS, Source, Table, is_blank, key_of

_ENDS = (("origin", "from"), ("destination", "to"))
_SUFFIXES = ("", "_stop_id", "_id", "_stop", "_station", "_stop_name", "_name")
_COLUMNS = [[word + suffix for word in words for suffix in _SUFFIXES] for words in _ENDS]
_COLUMNS.append(["trips", "passengers", "demand", "riders", "count"])


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


class _Stops:
    def __init__(self, day: Day) -> None:
        self._by_id = {stop: station for stop, (_, station) in day.stops.items()}
        self._by_name = defaultdict(set)
        for stop, (name, station) in day.stops.items():
            for label in (name, station.name, stop):
                self._by_name[_folded(label)].add(station)
        self._served = {call.station for trip in day.trips for call in trip.calls}

    def knows(self, cell: Any) -> bool:
        return isinstance(cell, str | int) and _folded(text_of(cell)) in self._by_name

    def find(self, cell: Any) -> Station:
        label = text_of(cell)
        if label in self._by_id:
            return self._by_id[label]
        if not self.knows(label):
            raise unknown("stop", label, dict.fromkeys([*self._by_id, *(station.name for station in self._served)]))
        stations = self._by_name[_folded(label)] & self._served or self._by_name[_folded(label)]
        require(len(stations) == 1, f"{len(stations)} stations are called {label!r}; use the stop id")
        return next(iter(stations))


def _cells(table: Table, is_long: bool) -> Iterator[tuple[int, Any, Any, Any]]:
    columns = [table.column(*names) or 0 for names in _COLUMNS]
    for number, cells in table.lines:
        if is_long:
            yield number, *(cells[column] for column in columns)  # type: ignore[misc]
        else:
            pairs = zip(table.headings[1:], cells[1:])
            yield from ((number, cells[0], to, cell) for to, cell in pairs if not is_blank(cell) and cell != "-")


def read(source: Source, day: Day) -> Counter[tuple[Station, Station]]:
    """Trips a day. Lines for the same pair, such as those of different hours, add up."""
    stops, trips = _Stops(day), Counter[tuple[Station, Station]]()
    score, table_of = source.find(lambda cells: sum(any(key_of(cell) in names for cell in cells) for names in _COLUMNS))
    if not (is_long := score == len(_COLUMNS)):
        # In a matrix's header the stops stand side by side, and the first cell is none.
        score, table_of = source.find(
            lambda cells: min(sum(map(stops.knows, cells[1:])), 2) * (not stops.knows(cells[0]))
        )
        require(
            score == 2, "expected the columns origin, destination and trips, or a matrix headed by stop ids or names"
        )
    table = table_of()
    for number, origin, destination, cell in _cells(table, is_long):
        if not any(key_of(end) in TOTALS and not stops.knows(end) for end in (origin, destination)):
            with located(f"line {number}"):
                count = table.numbers.read("" if cell is None else cell)
                require(count >= 0, f"{count} trips are fewer than none")
                trips[stops.find(origin), stops.find(destination)] += count  # type: ignore[assignment]
    return trips
