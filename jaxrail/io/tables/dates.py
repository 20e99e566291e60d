"""Joins a column of dates to the column of clock times beside it."""

import datetime
from collections.abc import Sequence
from typing import Any

from jaxrail.core.errors import InputError, notify, require
from jaxrail.io.tables.clocks import Dated, clock_time
from jaxrail.io.tables.table import Table, is_blank, words_of

DAY_WORDS = {"date", "day", "weekday", "datum", "tag", "jour", "fecha", "data", "dato", "dag", "giorno"}
_BESIDE = {"arrival", "departure", "arrive", "depart", "service", "operating", "traffic", "of", "week", "no", "number"}


def _day_column(table: Table, key: str, keys: Sequence[str]) -> int | None:
    """Finds the column of dates that names this time, as `end_date` does, or else one that names none."""
    own = []
    shared = []
    for place, heading in enumerate(table.headings):
        words = set(words_of(heading))
        if words & DAY_WORDS and table.keys[place] not in keys:
            named = {other for other in keys if any(word.startswith(other[:5]) for word in words)}
            own += [place] if key in named else []
            shared += [place] if not named and words <= DAY_WORDS | _BESIDE else []
    found = own or shared
    dates = [place for place in found if "date" in words_of(table.headings[place])] or found
    names = " and ".join(repr(table.headings[place]) for place in dates)
    require(len(dates) < 2, f"both {names} may hold the day of {key}; call the right one {key}_date")
    return next(iter(dates), None)


def joined(table: Table, keys: Sequence[str]) -> Table:
    """Joins each time to its date.

    `keys` are the columns of times, in the order of time. An empty date repeats the one above.
    """
    lines = [(number, list(cells)) for number, cells in table.lines]
    pairs: dict[int, int] = {}
    for key in keys:
        place = table.column(key)
        has_clock_times = place is not None and any(clock_time(cells[place]) is not None for _, cells in lines)
        if place is not None and has_clock_times and (day := _day_column(table, key, keys)) is not None:
            pairs |= {place: day} if any(not is_blank(cells[day]) for _, cells in lines) else {}

    above: dict[int, Any] = {}
    for number, cells in lines:
        earlier: dict[int, datetime.timedelta] = {}
        for place, day in pairs.items():
            above |= {} if is_blank(cells[day]) else {day: cells[day]}
            if (time := clock_time(cells[place])) is None:
                continue
            if day not in above:
                raise InputError(f"line {number}, column {table.headings[day]}: the first date is empty")
            # One date for a closure from 23:00 to 02:00 is that of its start.
            earlier[day] = time + datetime.timedelta(days=time < earlier.get(day, time))
            cells[place] = Dated(above[day], earlier[day])
    for day in set(pairs.values()):
        if empty := next((number for number, cells in lines if is_blank(cells[day])), None):
            notify(f"took an empty {table.headings[day]!r}, as in line {empty}, for the one above it")
    kept = [place for place in range(len(table.keys)) if place not in pairs.values()]
    return Table(table.headings, lines, table.decimal).with_columns(kept) if pairs else table
