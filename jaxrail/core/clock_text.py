"""Shows minutes as the clock times or dates in which they were typed."""

import contextlib
import datetime
import re

_MINUTE = datetime.timedelta(minutes=1)


def time_text(time: datetime.datetime | datetime.timedelta) -> str:
    if isinstance(time, datetime.datetime):
        return time.isoformat(" ", "auto" if time.second or time.microsecond else "minutes")
    whole, rest = divmod(abs(time), _MINUTE)
    seconds = f":{rest.total_seconds():09.6f}".rstrip("0").rstrip(".") if rest else ""
    return f"{'-' * (time.days < 0)}{whole // 60:02}:{whole % 60:02}{seconds}"


def shown(minutes: float, clock: str | None) -> str:
    """Returns a time as text.

    `clock` is an instance's: None for plain minutes, 00:00, or the date and time of minute 0.
    """
    with contextlib.suppress(ValueError, OverflowError):
        if clock:
            since = float(minutes) * _MINUTE
            return time_text(since if clock == "00:00" else datetime.datetime.fromisoformat(clock) + since)
    return f"{float(minutes):.15g}"


def lasting(seconds: float) -> str:
    """Says how long something takes, such as `7 min 30 s`."""
    minutes, rest = divmod(round(seconds, 2), 60)
    if not rest:
        return f"{minutes:.0f} min"
    return f"{minutes:.0f} min {rest:g} s" if minutes else f"{rest:g} s"


def without_colon(text: str) -> str | None:
    """Returns `08:20` for `0820`, `820`, `8.20` and `8h20`. For any other text it returns None."""
    found = re.fullmatch(r"([0-3]?\d)[.h]?([0-5]\d)", text)
    return f"{int(found[1]):02}:{found[2]}" if found else None


def minutes_of(text: str, clock: str | None, first: float = 0) -> float | None:
    """Returns the minutes of a time that is typed in an option.

    Beside dates, a bare clock time is of the day of the minute `first`.
    """
    with contextlib.suppress(ValueError, OverflowError, TypeError):
        zero = None if clock in (None, "00:00") else datetime.datetime.fromisoformat(clock or "")
        if found := re.fullmatch(r"(-?)(\d{1,6}):([0-5]\d)(?::([0-5]\d))?", text):
            since = datetime.timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=int(found[4] or 0))
            since = -since if found[1] else since
            midnight = (zero + first * _MINUTE).replace(hour=0, minute=0, second=0, microsecond=0) if zero else None
            return (midnight + since - zero if zero and midnight else since) / _MINUTE
        if zero:
            when = datetime.datetime.fromisoformat(text)
            return (when.replace(tzinfo=when.tzinfo or zero.tzinfo) - zero) / _MINUTE
    return None
