"""Reads names and times as a dispatcher types them in a what-if."""

import re
from collections.abc import Collection
from functools import cached_property

from jaxrail.core.clock_text import minutes_of, shown, without_colon
from jaxrail.core.errors import InputError, unknown
from jaxrail.core.timeline import DAY, MIDNIGHT
from jaxrail.problems.railway.instance import Instance, seconds

_NEAR = 60  # minutes before the first train and after the last, in which a time is still among the trains
_ONE_DAY = 30 * 60  # minutes; a longer timetable has several days, and its times count from the first
_NUMBER = re.compile(r"-?\d{1,15}(\.\d+)?")
_WITH_DAY = re.compile(r"day (\d{1,3}) (.+)", re.IGNORECASE)

Span = tuple[float, float]


def station_named(typed: str, choices: Collection[str], all_stations: Collection[str], what: str = "station") -> str:
    """Returns the choice with that name, or else the only one that has it as a part, in any letter case."""
    if typed in choices:
        return typed
    part = typed.casefold()
    alike = [name for name in choices if name.casefold() == part]
    if part and not alike and all(name.casefold() != part for name in all_stations):
        alike = [name for name in choices if part in name.casefold()]
    if len(alike) > 1:
        raise InputError(f"{typed!r} may be {' or '.join(map(repr, alike[:6]))}{' or others' * (len(alike) > 6)}")
    if not alike:
        raise unknown(what, typed, choices)
    return alike[0]


def is_time(text: str) -> bool:
    return bool(re.match(r"-?\d+(\.\d+)?( min)?$|-?\d+[:h]\d\d|\d{4}-|day \d", text, re.IGNORECASE))


class Times:
    """Reads the times of what-ifs, and writes them so that they have one reading.

    `0820` may be a clock time or minutes, and `00:15` may be of the morning or of the night. The reading that lies
    among the trains counts. If two do, that is an error. A result's times are `literal`: they need no such choice.
    """

    def __init__(self, instance: Instance, literal: bool = False) -> None:
        self._instance = instance
        self._literal = literal

    @cached_property
    def _trains(self) -> Span:
        first = min(call.arrival for call in self._instance.timetable)
        last = max(call.departure for call in self._instance.timetable)
        return first, max([last, *(delay.depart for delay in self._instance.delays)])

    def _clock(self, text: str) -> float | None:
        return minutes_of(text, self._instance.clock, self._trains[0])

    def _is_near(self, span: Span, margin: float = _NEAR) -> bool:
        return span[0] <= self._trains[1] + margin and span[1] >= self._trains[0] - margin

    def _is_of_a_day(self, text: str) -> bool:
        """Says whether it is a clock time before 24:00, which does not name its day."""
        return bool(re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?", text))

    def _minute(self, text: str) -> float:
        if _NUMBER.fullmatch(number := text.removesuffix(" min")):
            return float(number)
        day = _WITH_DAY.fullmatch(text)
        minute = self._clock(day[2] if day else text)
        if minute is None:
            raise InputError(f"expected a time like 08:20, not {text!r}")
        return minute + (int(day[1]) - 1) * DAY if day else minute

    def _as_written(self, start: str, end: str) -> Span:
        """Reads a closure's times as they are typed.

        An end that is not after the start by the clock is on the next day.
        """
        first = self._minute(start)
        last = self._minute(end)
        if last < first and self._is_of_a_day(end):
            last += DAY * ((first - last) // DAY + 1)
            if last - first > 0.75 * DAY:  # the two are more likely swapped
                return first, last - DAY
        return first, last

    def _with_colons(self, start: str, end: str) -> tuple[str, str]:
        """Rewrites `0820` and `8.20` as clock times, unless they are minutes."""
        clock = without_colon(start) or start, without_colon(end) or end
        if clock == (start, end):
            return clock
        is_plain = [bool(_NUMBER.fullmatch(text)) for text in clock]
        if any(is_plain):  # such as 500 beside 590, which is no clock time
            return start, end
        if any(re.match(r"0\d", text) or ":" in text for text in (start, end)):
            return clock
        as_minutes = self._is_near(self._as_written(start, end))
        as_clock = self._is_near(span := self._as_written(*clock)) or self._is_near((span[0] + DAY, span[1] + DAY))
        if as_minutes != as_clock:
            return clock if as_clock else (start, end)
        if self._instance.clock is None:
            return start, end
        raise InputError(f"{start} may be a clock time or minutes; write {clock[0]} or '{start} min'")

    def span(self, start: str, end: str, now: float | None = None) -> Span:
        """Reads a closure's times. `now` is the latest that is known."""
        if self._literal:
            return self._minute(start), self._minute(end)
        start, end = self._with_colons(start, end)
        today = self._as_written(start, end)
        night = today[0] + DAY, today[1] + DAY
        if not self._is_of_a_day(start):
            return today
        if not self._is_of_a_day(end) and today[1] - today[0] >= DAY:
            return today
        if not self._is_near(night):
            return today
        if now is not None and abs(night[0] - now) < abs(today[0] - now) and today[1] < now:
            return night
        if not self._is_near(today, margin=0):
            return night if self._is_near(night, margin=0) or not self._is_near(today) else today
        if now is None and self._is_near(night, margin=0) and self._trains[1] - self._trains[0] <= _ONE_DAY:
            both = f"trains run at {start} in the morning and in the night"
            raise InputError(f"{both}; write 'day 1 {start}' or {shown(night[0], self._instance.clock or MIDNIGHT)}")
        return today

    def moment(self, text: str, now: float | None = None) -> float:
        return self.span(text, text, now)[0]

    def next_now(self, text: str, now: float | None) -> float:
        """Reads the present time. From 23:50, 03:00 is in the night, even if the timetable has ended by then."""
        minute = self.moment(text, now)
        is_long_before = now is not None and minute < now - 0.75 * DAY
        return minute + DAY if is_long_before and self._is_of_a_day(text) and not self._literal else minute

    def text(self, minute: float) -> str:
        """Writes a time that `span` reads as this minute, whatever `now` is."""
        text = str(self._instance.at(seconds(minute)))
        is_contested = self._is_of_a_day(text) and minute + DAY <= self._trains[1] + _NEAR
        return f"day 1 {text}" if is_contested else text
