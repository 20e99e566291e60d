"""Moments typed as clock times or date-times, and minutes since an instance's `clock`."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

from jaxrail.core.errors import InputError, require
from jaxrail.io.cells import text_of

MIDNIGHT = "00:00"
_MINUTE = datetime.timedelta(minutes=1)
_CLOCK = re.compile(r"(-?)(\d{1,6})[:h]([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?![\d.])")
_DATE = re.compile(r"\d{4}([./-])\d{1,2}\1\d{1,2}|(?=.*[A-Za-z]{3})(?=.*\b\d{4}\b)(?=.*(?<![:\d])\d{1,2}(?![:\d]))")

Typed = datetime.timedelta | datetime.datetime


def _day_first(texts: Iterable[str]) -> bool | None:
    """Whether the day comes before the month, if any date shows it. With dots it always does."""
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


def _date_time(text: str, day_first: bool | None) -> datetime.datetime:
    from dateutil import parser

    if date := _NUMERIC_DATE.match(text):
        ambiguous = day_first is None and int(date[1]) != int(date[3])
        require(not ambiguous, f"{date[0]} is ambiguous: the day or the month may come first. Write it like 2022-04-23")
    try:
        return parser.parse(text, dayfirst=bool(date and day_first), yearfirst=not date)
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} is not a date and time") from None


def typed(cell: Any, day_first: bool | None = None) -> Typed | None:
    """None for anything that is no clock time or date."""
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.datetime) and cell.year < 1901:
        return cell - datetime.datetime(1899, 12, 31)  # how a workbook holds 25:10 in a time format
    if isinstance(cell, Typed):
        return cell
    text = text_of(cell) if isinstance(cell, str) else ""
    if match := _CLOCK.fullmatch(text):
        return _clock_time(match)
    return _date_time(text, day_first) if len(text) < 80 and (_NUMERIC_DATE.match(text) or _DATE.match(text)) else None


class Clock:
    """Minute 0 is midnight, or a date and time. Without either, moments are plain minutes."""

    def __init__(self, setting: Any = None, cells: Iterable[Any] = (), lenient: bool = False) -> None:
        """`cells` are all the moments to be read: together they show the order of dates, and the first day.

        Plain numbers among clock times may be a spreadsheet's day counts, so only a `lenient` clock takes them.
        """
        cells = list(cells)
        self._day_first = _day_first(text_of(cell) for cell in [setting, *cells] if isinstance(cell, str))
        self.zero = typed(setting, self._day_first)
        require(setting is None or self.zero is not None, f"clock must be 00:00 or a date and time, not {setting!r}")
        self._lenient = lenient
        if self.zero is None:
            moments = [moment for cell in cells if (moment := self._typed_or_none(cell)) is not None]
            dates = [moment for moment in moments if isinstance(moment, datetime.datetime)]
            first = min(dates, key=lambda date: date.replace(tzinfo=None), default=None)
            if moments:
                self.zero = first.replace(hour=0, minute=0, second=0, microsecond=0) if first else datetime.timedelta()

    def _typed_or_none(self, cell: Any) -> Typed | None:
        try:
            return typed(cell, self._day_first)
        except InputError:
            return None  # reported when the cell is read, with its place

    @property
    def setting(self) -> str | None:
        return None if self.zero is None else self.show(0)

    def minutes(self, cell: Any) -> int | float | None:
        """None for a cell that holds plain minutes."""
        moment: Any = typed(cell, self._day_first)
        if moment is None:
            require(self._lenient or self.zero is None, f"{cell!r} is no clock time or date, as other times are")
            return None
        alike = type(moment) is type(self.zero) and bool(getattr(moment, "tzinfo", 0)) == bool(
            getattr(self.zero, "tzinfo", 0)
        )
        require(alike, f"{cell} is not written as other times are, like {self.setting}")
        minutes = (moment - self.zero) / _MINUTE
        return int(minutes) if minutes.is_integer() else minutes

    def moment(self, minutes: float) -> Any:
        try:
            return minutes if self.zero is None else self.zero + minutes * _MINUTE
        except OverflowError:
            raise InputError(f"{minutes} minutes are beyond the calendar") from None

    def show(self, minutes: float) -> Any:
        moment = self.moment(minutes)
        if isinstance(moment, datetime.datetime):
            return moment.isoformat(" ", "auto" if moment.second or moment.microsecond else "minutes")
        if isinstance(moment, datetime.timedelta):
            whole, rest = divmod(abs(moment), _MINUTE)
            seconds = f":{rest.total_seconds():09.6f}".rstrip("0").rstrip(".") if rest else ""
            return f"{'-' * (moment.days < 0)}{whole // 60:02}:{whole % 60:02}{seconds}"
        return moment
