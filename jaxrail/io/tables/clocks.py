"""Converts between typed clock times or date-times and minutes since an instance's `clock`."""

import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from jaxrail.core.clock_text import time_text
from jaxrail.core.errors import InputError, require
from jaxrail.io.tables import zones
from jaxrail.io.tables.cells import folded, text_of

MIDNIGHT = "00:00"
_MINUTE = datetime.timedelta(minutes=1)
_CLOCK = re.compile(r"(-?)(\d{1,6})[:h]([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_DAYS = re.compile(r"(\d{1,4}) days?,? \+?(.+)")
_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?![\d.])")
_DATE = re.compile(r"\d{4}([./-])\d{1,2}\1\d{1,2}|(?=.*[A-Za-z]{3})(?=.*\b\d{4}\b)(?=.*(?<![:\d])\d{1,2}(?![:\d]))")

_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()  # noqa: SIM905
_DAY = datetime.timedelta(days=1)

Typed = datetime.timedelta | datetime.datetime
EPOCHS = datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)  # from which spreadsheets count days
DAY_COUNTS = 20_000, 80_000  # those of 1954 to 2119


class Dated(NamedTuple):
    """A clock time, and the cell that gives its day: a date, a weekday, or a number from 1."""

    day: Any
    time: datetime.timedelta

    def __str__(self) -> str:
        return f"{self.day} {self.time}"


def from_day_count(days: float, epoch: datetime.datetime | None) -> Typed:
    """Returns the moment that a spreadsheet's count of days stands for, to the second.

    Without an epoch it is a clock time.
    """
    require(abs(days) < 10**6, f"expected a count of days, not {days}")
    time = datetime.timedelta(seconds=round(days * 86_400))
    return time if epoch is None else epoch + time


def _day_first(cells: Iterable[Any]) -> bool | None:
    """Says whether the day comes before the month, if any date shows it. With dots it always does."""
    texts = (text_of(day) for cell in cells if isinstance(day := cell.day if isinstance(cell, Dated) else cell, str))
    dates = [date for text in texts if (date := _NUMERIC_DATE.match(text))]
    shown = {True for date in dates if int(date[1]) > 12 or date[2] == "."} | {
        False for date in dates if int(date[3]) > 12
    }
    require(len(shown) < 2, "some dates have the day first and some the month; write them like 2022-04-23")
    return shown.pop() if shown else None


def _clock_time(match: re.Match[str]) -> datetime.timedelta:
    sign, hours, minutes, seconds, half = match.groups()
    require(not half or 1 <= int(hours) <= 12, f"{match[0]!r} is not a time of day")
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    time = datetime.timedelta(hours=hour, minutes=int(minutes), seconds=float((seconds or "0").replace(",", ".")))
    return -time if sign else time


def _date_time(text: str, day_first: bool | None, plain_zone: str | None) -> datetime.datetime:
    from dateutil import parser

    if date := _NUMERIC_DATE.match(text):
        ambiguous = day_first is None and int(date[1]) != int(date[3])
        require(not ambiguous, f"{date[0]} is ambiguous: the day or the month may come first. Write it like 2022-04-23")

    def zone_of(name: str | None, offset: int | None) -> datetime.timezone | None:
        """Returns the time zone at the end of a text.

        dateutil alone would drop a name, or take it for this machine's own zone.
        """
        if offset is None:
            return None if name is None else zones.named(name)
        return datetime.timezone(datetime.timedelta(seconds=offset))

    bare, zone = zones.split(text)
    try:
        when = parser.parse(bare, dayfirst=bool(date and day_first), yearfirst=not date, tzinfos=zone_of)
    except InputError:
        raise
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} is not a date and time") from None
    return when if zone in (None, plain_zone) or when.tzinfo else when.replace(tzinfo=zones.named(zone or ""))


def clock_time(cell: Any) -> datetime.timedelta | None:
    """Reads a clock time. Returns None for anything else, a date included."""
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(datetime.date.min, cell.replace(tzinfo=None)) - datetime.datetime.min
    if isinstance(cell, str) and (match := _CLOCK.fullmatch(folded(text_of(cell)))):
        return _clock_time(match)
    return cell if isinstance(cell, datetime.timedelta) else None


def duration(cell: Any) -> datetime.timedelta | None:
    """Reads a duration as a clock time is written, or as pandas and Python write one: `0 days 00:04:00`."""
    if isinstance(cell, str) and ":" not in cell:
        return None
    days = _DAYS.fullmatch(cell.strip()) if isinstance(cell, str) else None
    time = clock_time(days[2] if days else cell)
    return time + int(days[1]) * _DAY if days and time is not None else time


def _day(cell: Any, day_first: bool | None) -> Typed:
    text = folded(str(cell)).casefold().removesuffix(".0")
    if weekdays := [n for n, name in enumerate(_WEEKDAYS) if len(text) > 1 and name.startswith(text.rstrip("."))]:
        return weekdays[0] * _DAY
    if re.fullmatch(r"(day )?[0-9]{1,5}", text):
        number = int(text.removeprefix("day "))
        return from_day_count(number, EPOCHS[0]) if number >= DAY_COUNTS[0] else (number - 1) * _DAY
    day = typed(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text) if text.isdecimal() else cell, day_first)
    if not isinstance(day, datetime.datetime):
        raise InputError(f"{str(cell)[:40]!r} is not a date, a weekday or the number of a day")
    return day.replace(hour=0, minute=0, second=0, microsecond=0)


def _since_an_epoch(text: str, plain_zone: str | None) -> Typed:
    """Reads a time like 25:10, which a spreadsheet has saved as a date in the first days of its calendar."""
    # Such a date is in January, so where the day comes first it is put second.
    month_first = re.sub(r"^0?([2-9])/0?1/", r"1/\1/", text)
    when = _date_time(month_first, "." in text[:3], plain_zone)
    if when.tzinfo or when.year > 1904:
        return when
    epochs = *EPOCHS, EPOCHS[0] + _DAY, datetime.datetime.min
    return when - max(epoch for epoch in epochs if epoch <= when)


def typed(cell: Any, day_first: bool | None = None, plain_zone: str | None = None) -> Typed | None:
    """Returns a cell's clock time or date, or None if it has neither. A time in the zone `plain_zone` gets no zone."""
    if isinstance(cell, Dated):
        try:
            return _day(cell.day, day_first) + cell.time
        except OverflowError:
            raise InputError(f"{cell} is outside the years 1 to 9999") from None
    if isinstance(cell, datetime.datetime):
        return cell
    time = duration(cell) if "day" in str(cell) else clock_time(cell)
    if time is not None:
        return time
    text = folded(text_of(cell)) if isinstance(cell, str) else ""
    is_date = len(text) < 120 and (_NUMERIC_DATE.match(text) or _DATE.match(text))
    if not is_date:
        return None
    if re.search(r"\b(1899|1900|1904)\b", text):
        return _since_an_epoch(text, plain_zone)
    return _date_time(text, day_first, plain_zone)


class Clock:
    """Minute 0 is midnight, or a date and time. Without either, times are plain minutes."""

    def __init__(
        self, setting: Any = None, cells: Iterable[Any] = (), lenient: bool = False, day_first: bool | None = None
    ) -> None:
        """`cells` are all the times to be read: together they show the order of dates, and the first day.

        Plain numbers among clock times may be a spreadsheet's day counts, so only a `lenient` clock takes them.
        `day_first` holds where no date shows its order.
        """
        cells = list(cells)
        shown = _day_first([setting, *cells])
        self._day_first = day_first if shown is None else shown
        # One abbreviation throughout changes no difference between two times, so it need not be known.
        named = {zones.split(folded(text_of(cell)))[1] for cell in cells if isinstance(cell, str) and ":" in cell}
        self._plain_zone = named.pop() if len(named) == 1 else None
        self.zero = typed(setting, self._day_first, self._plain_zone)
        if getattr(self.zero, "tzinfo", None):
            self._plain_zone = None
        require(setting is None or self.zero is not None, f"clock must be 00:00 or a date and time, not {setting!r}")
        self._lenient = lenient
        if self.zero is None:
            times = [time for cell in cells if (time := self._typed_or_none(cell)) is not None]
            dates = [time for time in times if isinstance(time, datetime.datetime)]
            first = min(dates, key=lambda date: date.replace(tzinfo=None), default=None)
            if times:
                self.zero = first.replace(hour=0, minute=0, second=0, microsecond=0) if first else datetime.timedelta()

    def _typed_or_none(self, cell: Any) -> Typed | None:
        try:
            return typed(cell, self._day_first, self._plain_zone)
        except InputError:
            return None  # reported when the cell is read, with its place

    @property
    def setting(self) -> str | None:
        return None if self.zero is None else self.show(0)

    def minutes(self, cell: Any) -> int | float | None:
        """Returns the minutes of a cell's time, or None for a cell that holds plain minutes."""
        time: Any = typed(cell, self._day_first, self._plain_zone)
        if time is None:
            require(
                self._lenient or self.zero is None,
                f"expected a clock time or a date like the other times, not {cell!r}",
            )
            return None
        own_zone, usual_zone = (bool(getattr(each, "tzinfo", None)) for each in (time, self.zero))
        alike = type(time) is type(self.zero) and own_zone == usual_zone
        require(alike, f"{cell} is not written as other times are, like {self.setting}")
        minutes = (time - self.zero) / _MINUTE
        return int(minutes) if minutes.is_integer() else minutes

    def time(self, minutes: float) -> Any:
        try:
            return minutes if self.zero is None else self.zero + minutes * _MINUTE
        except OverflowError:
            raise InputError(f"minute {minutes} is outside the years 1 to 9999") from None

    def show(self, minutes: float) -> Any:
        time = self.time(minutes)
        return time if self.zero is None else time_text(time)
