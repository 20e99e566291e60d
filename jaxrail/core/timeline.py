"""Decides how pictures and reports show an instance's times."""

import contextlib
import datetime
import math
from typing import NamedTuple, Self

from jaxrail.core.clock_text import lasting, shown

DAY = 1440
MIDNIGHT = "00:00"
TICK_STEPS = 1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, DAY  # minutes


class Time(str):
    """A time as it is read, with the number by which a report sorts and filters it."""

    value: float

    def __new__(cls, text: str, value: float = 0) -> Self:
        time = super().__new__(cls, text)
        time.value = value
        return time


class Duration(str):
    """Minutes and seconds as they are read, with the minutes by which a report sorts them."""

    value: float

    @classmethod
    def of(cls, seconds: float) -> Self:
        duration = cls(lasting(seconds) if seconds >= 0 else f"-{lasting(-seconds)}")
        duration.value = seconds / 60
        return duration


class Timeline(NamedTuple):
    clock: str | None = None  # as an instance has it; None for plain numbers
    unit: str = "minutes"  # of plain numbers
    first: int = 0  # minutes on that clock at time 0
    counts_days: bool = False  # "day 3 14:20" in place of 62:20

    @property
    def zero(self) -> datetime.datetime | None:
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat(self.clock or "")
        return None

    @property
    def since_midnight(self) -> float:
        """Minutes, at time 0."""
        return self.first + (60 * zero.hour + zero.minute + zero.second / 60 if (zero := self.zero) else 0)

    def at(self, time: float) -> Time:
        """Returns the moment that a time stands for, to the second."""
        if self.clock is None:
            return Time(f"{round(float(time), 2):.15g}", float(time))
        minutes = round(60 * (float(time) + self.first)) / 60
        if self.counts_days:
            return Time(f"day {minutes // DAY + 1:.0f} {shown(minutes % DAY, MIDNIGHT)}", float(time))
        return Time(shown(minutes, self.clock), float(time))

    def _day(self, number: int) -> str:
        with contextlib.suppress(OverflowError):
            if zero := self.zero:
                date = zero + datetime.timedelta(number)
                return f"{date:%a} {date.day} {date:%b}"
        return f"day {number + 1}"

    def ticks(self, low: float, high: float, most: int = 14) -> dict[float, str]:
        """Returns ticks for an axis, at round clock times. A day is named under its first one."""
        days = DAY * math.ceil((high - low) / DAY / most)
        step = next((step for step in TICK_STEPS if high - low <= most * step), days)
        shift = self.since_midnight
        labels = {}
        last_day = None
        for tick in range(math.ceil((low + shift) / step) * step, math.floor(high + shift) + 1, step):
            day, minute = divmod(tick, DAY) if self.counts_days or self.zero else (None, tick)
            labels[tick - shift] = shown(minute, MIDNIGHT) + (
                "" if day in (None, last_day) else f"\n{self._day(day or 0)}"
            )
            last_day = day
        return labels
