"""Finds where a table of demand has its origins, destinations and trips: in three columns, or as a matrix."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from jaxrail.core.errors import InputError, notify, require, unknown
from jaxrail.io.tables import sum_labels
from jaxrail.io.tables.clocks import clock_time
from jaxrail.io.tables.dates import DAY_WORDS
from jaxrail.io.tables.table import Header, Source, Table, is_blank, key_of, words_of

Knows = Callable[[Any], bool]  # whether a cell names a stop


def _words(text: str) -> set[str]:
    return set(text.split())


_ORIGIN = _words("origin origins orig o from entry entries enter entrance start source src board boarding departure")
_ORIGIN |= _words("depart dep von origine origen origem herkunft quelle départ fra från van")
_DESTINATION = _words("destination destinations dest dst d to exit exits end target alight alighting arrival arrive")
_DESTINATION |= _words("arr nach ziel destino destinazione arrivée til till naar")
_TRIPS = _words("trips trip passengers passenger demand riders count counts ridership journeys journey volume flow pax")
_TRIPS |= _words(
    "total travellers travelers people persons users rides boardings number n value freq sum weekday daily"
)
_TRIPS |= _words("fahrgäste fahrten reisende anzahl voyageurs trajets viajes pasajeros viaggi reizigers resor reiser")
_PERIOD = DAY_WORDS | _words("month year week dow timestamp datetime")
_NO_TRIPS = _words(
    "hour time period minute minutes id code lat lon latitude longitude km distance fare rank index unnamed"
)
_NO_TRIPS |= _words("line route zone share percent revenue")
_DATE = re.compile(
    r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}"
    r"|\d{1,2}[ -][A-Za-z]{3,9}[ -]\d{2,4}|[A-Za-z]{3,9}\.? \d{1,2},? \d{4}"
)
_LONGER = _words("annual year yearly month monthly week weekly")
_COLUMNS_OPTION = "name them with --demand-columns ORIGIN,DESTINATION,TRIPS"
_SAMPLE = 200  # lines


class Entry(NamedTuple):
    line: int
    origin: Any
    destination: Any
    trips: Any
    day: tuple[str, ...] = ()


class Layout(NamedTuple):
    entries: list[Entry]
    decimal: str | None


def _end(text: Any) -> int | None:
    """Returns 0 if its first word of either kind speaks of the origin, and 1 if of the destination."""
    words = words_of(text)
    ends = [int(word in _DESTINATION) for word in words if word in _ORIGIN | _DESTINATION]
    joined = "".join(words)
    starts = [(0, ("origin", "fromst", "entry", "tapin", "tapon")), (1, ("dest", "tost", "exit", "tapout", "tapoff"))]
    return next(itertools.chain(ends, (end for end, prefixes in starts if joined.startswith(prefixes))), None)


def _date_in(cell: Any) -> str | None:
    return found[0] if (found := _DATE.search(str(cell))) else None


def _share(table: Table, place: int, test: Callable[[Any], Any]) -> float:
    sample = table.lines[:: -(-len(table.lines) // _SAMPLE) or 1]
    cells = [cells[place] for _, cells in sample if not is_blank(cells[place])]
    return sum(map(bool, map(test, cells))) / max(len(cells), 1)


def _ends(table: Table, knows: Knows) -> list[int]:
    """Chooses among several columns for one end, such as its id and its name, the one that the feed knows best."""
    places = range(len(table.keys))
    shares = [_share(table, place, knows) for place in range(len(table.keys))]
    named = [[place for place in places if _end(table.headings[place]) == end] for end in (0, 1)]
    if all(named):
        return [max(found, key=shares.__getitem__) for found in named]
    found = [place for place in places if shares[place] > 0.5]
    require(len(found) == 2, f"it is not clear which columns hold the origin and the destination; {_COLUMNS_OPTION}")
    found = found[:: -1 if found[0] in named[1] or found[1] in named[0] else 1]
    origin, destination = (table.headings[place] for place in found)
    notify(f"took the column {origin!r} for the origin and {destination!r} for the destination; else {_COLUMNS_OPTION}")
    return found


def _is_period(table: Table, place: int) -> bool:
    words = set(words_of(table.headings[place]))
    other_meanings = _TRIPS - {"weekday", "number", "trip", "journey"} | {"hour", "time"}
    is_named = bool(words & _PERIOD) and not words & other_meanings
    is_figure = "weekday" in words and _share(table, place, lambda cell: (table.numbers.or_none(cell) or 0) > 7) > 0
    return _share(table, place, _date_in) > 0.5 or (is_named and not is_figure)


def _counts(table: Table, others: list[int], has_headings: bool) -> list[int]:
    """Finds the columns of trips: one in all, or one for each date or each hour."""
    if spread := [
        p
        for p in others
        if _date_in(table.headings[p]) or clock_time(table.headings[p].split("-")[0].strip()) is not None
    ]:
        return spread
    numeric = [
        place for place in others if _share(table, place, lambda cell: re.search(r"\d|^\s*-\s*$", str(cell))) > 0.5
    ]
    words = {place: set(words_of(table.headings[place])) for place in others}
    plain = [place for place in others if words[place] and not words[place] & _NO_TRIPS]
    named = [place for place in plain if words[place] & _TRIPS]
    named = [place for place in named if place in numeric] or named
    sums = [place for place in named if sum_labels.names_a_sum(table.headings[place])]
    if len(named) == 1 and set(plain).intersection(numeric) <= set(named):
        return named
    found = sums or named or [place for place in plain if place in numeric][0 if has_headings else -1 :]
    names = ", ".join(repr(table.headings[place]) for place in found or others) or "none"
    require(len(found) == 1, f"it is not clear which column holds the trips (of {names}); {_COLUMNS_OPTION}")
    notify(f"took the column {names} for the trips; else {_COLUMNS_OPTION}")
    return found


def _long(table: Table, ends: Sequence[int], counts: Sequence[int], periods: Sequence[int]) -> Layout:
    for heading in (table.headings[place] for place in counts if _LONGER & set(words_of(table.headings[place]))):
        notify(f"took {heading!r} for a day's trips; if they are those of a longer time, divide them first")
    periods = [place for place in periods if _share(table, place, _date_in) > 0.5][:1] or periods
    entries = []
    for number, cells in table.lines:
        day = tuple(
            _date_in(cells[p]) or re.sub(r"(?<=^\d{5})[.,]\d+", "", str(cells[p] or "").strip()) for p in periods
        )
        for place in counts:
            date = [_date_in(table.headings[place]) or ""] if len(counts) > 1 else []
            entries.append(Entry(number, cells[ends[0]], cells[ends[1]], cells[place], (*day, *date)))
    return Layout(entries, table.decimal)


def _by_headings(table: Table, knows: Knows, has_headings: bool) -> Layout:
    require(table.lines, "it has a header, but no demand")
    ends = _ends(table, knows)
    others = [place for place in range(len(table.keys)) if place not in ends]
    periods = [place for place in others if _is_period(table, place)]
    counts = _counts(table, [place for place in others if place not in periods], has_headings)
    return _long(table, ends, counts, periods)


def _numbered(header: Header) -> Table:
    """Calls the columns of a table without a header 1, 2 and so on."""
    lines = [line for line in header.filled() if line[0] >= header.number]
    width = max(len(cells) for _, cells in lines)
    padded = [(number, cells + [None] * (width - len(cells))) for number, cells in lines]
    return Table([str(place + 1) for place in range(width)], padded, header.decimal)


def _by_option(source: Source, names: Sequence[str], knows: Knows) -> Layout:
    """Finds the columns that the user has named. Each is a heading, or a number from 1."""
    keys = list(map(key_of, names))
    header = source.find(lambda cells: len({key_of(cell) for cell in cells}.intersection(keys)))
    if all(map(str.isdecimal, keys)):
        header = source.find(lambda cells: sum(int(k) <= len(cells) and knows(cells[int(k) - 1]) for k in keys[:2]))
        require(header.score == 2, f"no line has two stops in the columns {names[0]} and {names[1]}")
    table = _numbered(header) if all(map(str.isdecimal, keys)) else header.table()
    for name, key in zip(names, keys):
        if key not in table.keys:
            raise unknown("column", name, table.headings)
    places = [table.keys.index(key) for key in keys]
    periods = [place for place in range(len(table.keys)) if place not in places and _is_period(table, place)]
    return _long(table, places[:2], places[2:3], places[3:] or periods)


def _hints(header: Header, corner: list[str], first: int) -> Iterator[int]:
    """Yields what the rows hold, by the corner and then by the titles: 0 for origins.

    `first` is the first stop's column.
    """
    titles = [
        (place, cell) for cells in header.titles()[::-1] for place, cell in enumerate(cells) if not is_blank(cell)
    ]
    for place, cell in [*((-1, text) for text in corner), *titles]:
        for clause in re.split(r"[;,.]| and ", str(cell)):
            end = _end(clause)
            words = set(words_of(clause))
            is_down = bool(words & {"down", "row", "rows", "vertical"}) or "↓" in clause
            is_across = bool(words & {"across", "column", "columns", "top"}) or bool(re.search("→|->", clause))
            is_label = cell in corner or (len(words) <= 3 and not (words & _ORIGIN and words & _DESTINATION))
            if end is not None and (is_down != is_across or is_label):
                both = words & _ORIGIN and words & _DESTINATION
                yield end ^ (not both and (is_across or (not is_down and place >= first)))


def _matrix(header: Header, knows: Knows, origins: str | None) -> Layout:
    below = next(header.below(), (0, []))[1]
    if knows(header.cells[0]) and len(below) == len(header.cells) + 1:  # R leaves out the corner
        header = header._replace(cells=["", *header.cells])
    table = header.table()
    stops = [place for place, heading in enumerate(table.headings) if knows(heading)]
    others = [place for place in range(len(table.keys)) if place not in stops] or [0]
    label = max(others, key=lambda place: _share(table, place, knows))
    periods = [place for place in others if place != label and _is_period(table, place)]
    # Figures under an unknown name are sums, or a mistake. Before the labels they are row numbers or ids.
    figures = [p for p in others if _share(table, p, lambda cell: table.numbers.or_none(cell) is not None) > 0.5]
    values = [p for p in sorted({*stops, *figures} - {label, *periods}) if p in stops or p > min(label, stops[0])]
    for place in sorted(set(others) - {label, *periods, *values}):
        notify(f"ignored the column {table.headings[place]!r}")
    corner = [table.headings[place] for place in (label, 0) if place not in values]
    hint = next(_hints(header, corner, values[0]), None)
    across = origins == "across" if origins else bool(hint)
    if not origins:
        why = "as its labels say" if hint is not None else "as is usual"
        ways = ("across", "down") if across else ("down", "across")
        guess = f"took the origins {ways[0]} and the destinations {ways[1]}, {why}"
        notify(f"{guess}; else give --demand-origins {ways[1]}")
    entries = []
    for number, cells in table.lines:
        day = tuple(str(cells[place] or "") for place in periods)
        for heading, cell in ((table.headings[place], cells[place]) for place in values):
            origin, destination = (heading, cells[label]) if across else (cells[label], heading)
            entries += [] if is_blank(cell) else [Entry(number, origin, destination, cell, day)]
    return Layout(entries, table.decimal)


def _heads_a_matrix(header: Header, knows: Knows) -> bool:
    """Says whether a line heads a matrix.

    Under a matrix's stops stand figures. Under those in the first line of a long table stand stops again.
    """
    stops = [place for place, cell in enumerate(header.cells) if knows(cell)]
    below = [cells for _, cells in itertools.islice(header.below(), 20)]
    labels = (cell for cells in below for place, cell in enumerate(cells) if place == 0 or place not in stops)
    if len(stops) < 2 or not any(map(knows, labels)):
        return False
    return not all(2 * sum(any(map(knows, cells[p : p + 1])) for cells in below) > len(below) for p in stops[1:])


def find(source: Source, knows: Knows, columns: Sequence[str] | None, origins: str | None) -> Layout:
    def names_both_ends(cells: list[Any]) -> bool:
        headings = {str(cell) for cell in cells if not is_blank(cell)}
        return {0, 1} <= set(map(_end, headings)) and len(headings) > 2 > sum(map(knows, cells))

    if columns:
        return _by_option(source, columns, knows)
    with_stops = source.find(lambda cells: min(sum(map(knows, cells)), 2))
    named = source.find(names_both_ends)
    is_named = named.score > 0 and (with_stops.score < 2 or named.number < with_stops.number)
    # A title may name both ends too, but not above every column. Numbers as stop ids may look like a matrix's header.
    heads_all = is_named and sum(not is_blank(cell) for cell in named.cells) >= len(with_stops.cells) - 1
    heads_all = heads_all and not any(map(is_blank, with_stops.cells[:1]))
    if not heads_all and _heads_a_matrix(with_stops, knows):
        return _matrix(with_stops, knows, origins)
    require(not origins, "--demand-origins is for a matrix, and this table is not one")
    if is_named:
        return _by_headings(named.table(), knows, has_headings=True)
    if with_stops.score < 2:
        expected = "a matrix headed by stop ids or names, or the columns origin, destination and trips"
        raise InputError(f"expected {expected}; else {_COLUMNS_OPTION}")
    above = list(itertools.takewhile(lambda line: line[0] < with_stops.number, with_stops.filled()))
    if above and len(above[-1][1]) == len(with_stops.cells):
        return _by_headings(with_stops._replace(number=above[-1][0], cells=above[-1][1]).table(), knows, True)
    return _by_headings(_numbered(with_stops), knows, has_headings=False)
