"""Reads a day's trips between the stations of a feed, from a table that names stops by id, code or name."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from jaxrail.core.errors import InputError, located, notify, require, unknown
from jaxrail.io.gtfs import demand_layout
from jaxrail.io.gtfs.day import Day
from jaxrail.io.gtfs.demand_layout import Entry, Layout
from jaxrail.io.gtfs.stops import Station
from jaxrail.io.gtfs.track import Hop
from jaxrail.io.tables import totals
from jaxrail.io.tables.cells import Counts, folded, text_of
from jaxrail.io.tables.sum_labels import is_summary
from jaxrail.io.tables.table import Source

_DASHES = set("-\u2010\u2012\u2013\u2014\u2212")
_MISSING = {"", "NA", "NaN", "nan", "None"}


def _key(label: str) -> str:
    """Returns the key by which a stop is looked up. A spreadsheet drops the zeros in front of an id."""
    return label.lstrip("0") or "0" if label.isdecimal() else folded(label).casefold()


class _Stops:
    def __init__(self, day: Day) -> None:
        self._by_id = {stop_id: stop.station for stop_id, stop in day.stops.items()}
        self._by_label = defaultdict(set)
        for stop_id, (name, code, station) in day.stops.items():
            for label in filter(None, (name, station.name, stop_id, code)):
                self._by_label[_key(label)].add(station)
        self._served = day.passenger_stations

    def knows(self, cell: Any) -> bool:
        return isinstance(cell, str | int) and _key(text_of(cell)) in self._by_label

    def find(self, cell: Any) -> Station:
        label = text_of(cell)
        if not self.knows(label):
            raise unknown("stop", label, dict.fromkeys([*self._by_id, *(station.name for station in self._served)]))
        named = self._by_label[_key(label)]
        if label in self._by_id and (self._by_id[label] in self._served or not named & self._served):
            return self._by_id[label]
        stations = named & self._served or {next(iter(named))}
        require(len(stations) == 1, f"{len(stations)} stations are called {label!r}; use the stop id")
        return next(iter(stations))


def _with_numbers(layout: Layout) -> Iterator[Entry]:
    counts = Counts((entry.trips for entry in layout.entries), layout.decimal)
    missing = []
    for entry in layout.entries:
        text = str(entry.trips).strip().removeprefix("'")
        missing += [entry.line] if text in _MISSING else []
        try:
            trips = 0 if text in _MISSING or set(text) <= _DASHES else counts.read(entry.trips)
            require(trips >= 0, f"trips must be 0 or more, not {trips}")
        except InputError as error:
            raise InputError(f"line {entry.line}: {error}") from None
        yield entry._replace(trips=trips)
    if missing:
        notify(f"took {len(missing):,} missing figures for 0, the first in line {missing[0]}")


def _without_totals(entries: list[Entry], stops: _Stops) -> list[Entry]:
    """Leaves out the lines of totals.

    Where an end is no stop, its label must be a total's. It is compared with the entries that it stands for.
    """
    is_known = {label: stops.knows(label) for label in {end for entry in entries for end in entry[1:3]}}

    def group(entry: Entry, *kept: bool) -> tuple[Any, ...]:
        return tuple(part if keep else None for part, keep in zip((entry.origin, entry.destination, entry.day), kept))

    strange = [entry for entry in entries if not (is_known[entry.origin] and is_known[entry.destination])]
    if not strange:
        return entries
    plain = [entry for entry in entries if is_known[entry.origin] and is_known[entry.destination]]
    days = {entry.day for entry in plain}
    parts = defaultdict(list)
    kinds = [(is_known[entry.origin], is_known[entry.destination], entry.day in days) for entry in strange]
    for kind in set(kinds):
        for entry in plain:
            parts[group(entry, *kind)].append(entry.trips)
    labels: dict[bool, dict[str, int]] = {True: {}, False: {}}
    for entry, kind in zip(strange, kinds):
        adds_up = totals.is_sum(entry.trips, parts[group(entry, *kind)])
        ends = [end for end in entry[1:3] if not is_known[end]]
        names = [str(end or "").strip() for end in ends]
        if not (any(map(is_summary, names)) or (adds_up and not any(names))):
            try:
                stops.find(ends[0])
            except InputError as error:
                advice = " (if it is a total, call it Total)" if adds_up else ""
                raise InputError(f"line {entry.line}: {error}{advice}") from None
        for name in names:
            labels[adds_up].setdefault(name, entry.line)
    for adds_up, found in labels.items():
        if named := ", ".join(f"{label!r} (line {line})" for label, line in list(found.items())[:6]):
            why = (
                "which sum up the others"
                if adds_up
                else "which name no stop, though they are not the sum of the others"
            )
            notify(f"left out the totals under {named}, {why}")
    return plain


def read(source: Source, day: Day, columns: Sequence[str] | None, origins: str | None) -> Counter[Hop]:
    """Reads a table of demand.

    Lines for the same pair, such as those of different hours, add up. Several days give their mean.
    """
    stops = _Stops(day)
    trips: defaultdict[Hop, float] = defaultdict(int)
    entries = _without_totals(list(_with_numbers(demand_layout.find(source, stops.knows, columns, origins))), stops)
    stations: dict[Any, Station] = {}
    days: dict[tuple[str, ...], None] = {}
    for entry in entries:
        for end in (end for end in entry[1:3] if end not in stations):
            with located(f"line {entry.line}"):
                stations[end] = stops.find(end)
        trips[stations[entry.origin], stations[entry.destination]] += entry.trips
        if any(entry.day):  # an empty date repeats the one above
            days[entry.day] = None
    require(any(trips.values()), "it has no demand")
    if len(days) < 2:
        return Counter(trips)
    first, *_, last = (" ".join(filter(None, each)) for each in days)
    notify(f"took the mean of its {len(days):,} days, {first} to {last}; each must hold one day's trips")
    means = {pair: total / len(days) for pair, total in trips.items()}
    return Counter({pair: int(mean) if mean.is_integer() else mean for pair, mean in means.items()})
