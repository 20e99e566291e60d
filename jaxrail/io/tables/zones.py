"""Reads time zones at the end of a date and time: CET, +02:00, or GMT+0200 (Central European Summer Time)."""

import datetime
import re

from jaxrail.core.errors import require

_HOURS = {
    0: "WET",
    1: "CET MEZ WEST BST",
    2: "CEST MESZ EET",
    3: "EEST MSK",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
    -4: "EDT",
    -5: "EST CDT",
    -6: "CST MDT",
    -7: "MST PDT",
    -8: "PST",
}
_OFFSETS = {name: datetime.timedelta(hours=hours) for hours, names in _HOURS.items() for name in names.split()}
_DESCRIPTION = re.compile(r"(?<=\d) ?\([^()]*\)$")
_BEFORE_OFFSET = re.compile(r"(?<![A-Za-z])(?:GMT|UTC|UT) ?(?=[+-]\d)", re.IGNORECASE)
_NAME = re.compile(r"(\d:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?) ?(?!UTC|GMT|[AP]M\b)([A-Z]{2,5})\b(?= \d{4}$|$)")


def split(text: str) -> tuple[str, str | None]:
    """Returns the text in a form that dateutil reads rightly, and a zone's abbreviation, which it would drop.

    It takes GMT+2 for two hours behind, as POSIX does and nobody else.
    """
    text = _BEFORE_OFFSET.sub("", _DESCRIPTION.sub("", text.replace("\u2212", "-")))
    found = _NAME.search(text)
    return (_NAME.sub(r"\1", text), found[2]) if found else (text, None)


def named(name: str) -> datetime.timezone:
    require(name in _OFFSETS, f"the time zone {name} is not clear; write its offset, like +02:00")
    return datetime.timezone(_OFFSETS[name])
