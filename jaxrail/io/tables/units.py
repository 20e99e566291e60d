"""Reads a unit in a heading, as in `length (m)`, `run [s]/2` or `headway_min`."""

import re
from collections.abc import Collection
from fractions import Fraction
from typing import Self

from jaxrail.core.errors import InputError

_SPELLINGS = {
    "s": "s sec secs second seconds sek",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunden",
    "d": "d day days",
    "m": "m metre metres meter meters",
    "km": "km kilometre kilometres kilometer kilometers",
    "ft": "ft feet",
    "mi": "mi mile miles",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_TENTHS_OF_MM = {"m": 10_000, "km": 10_000_000, "ft": 3048, "mi": 16_093_440}
_BRACKETS = re.compile(r"(?P<name>.+?)\s*[(\[]\s*(?:in )?(?P<unit>[^()\[\]]+?)\.?\s*[)\]](?P<rest>\s*/[\d\s/]+)?")
_SUFFIX = re.compile(rf"(?P<name>.+?)[\s_,]+(?:in[\s_])?(?P<unit>{'|'.join(_UNITS)})(?P<rest>/[\d/]+)?", re.IGNORECASE)
_NO_UNIT = re.compile(r"[hmsdy:./ -]*:[hmsdy:./ -]*|optional|local( time)?|clock")


class Heading(str):
    """A heading without its unit."""

    unit: str | None

    def __new__(cls, text: str, unit: str | None = None) -> Self:
        heading = super().__new__(cls, text)
        heading.unit = unit
        return heading


def _field(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.partition("/")[0].strip()).casefold()


def split(heading: str, fields: Collection[str]) -> Heading:
    """Splits a heading into its field and its unit. A heading that names none of the fields stays whole."""
    found = _BRACKETS.fullmatch(heading.strip()) or _SUFFIX.fullmatch(heading.strip()) if len(heading) < 200 else None
    if not found or _field(found["name"]) not in fields:
        return Heading(heading)
    return Heading(found["name"] + (found["rest"] or ""), found["unit"].casefold())


def trailing(heading: str) -> Heading:
    """Finds the unit in a heading that begins with a user's own name. Only a unit of time at its very end counts."""
    found = _BRACKETS.fullmatch(heading.strip()) if len(heading) < 200 else None
    unit = _UNITS.get(found["unit"].casefold()) if found and not found["rest"] else None
    return Heading(found["name"], unit) if found and unit in SECONDS else Heading(heading)


def factor(given: str | None, wanted: str | None) -> Fraction:
    """Returns the factor by which a figure under a heading is multiplied.

    A field without a unit takes any, such as a currency.
    """
    if given is None or wanted is None or _NO_UNIT.fullmatch(given):
        return Fraction(1)
    sizes = SECONDS if wanted in SECONDS else _TENTHS_OF_MM
    if (unit := _UNITS.get(given, "")) not in sizes:
        raise InputError(f"({given}) is no unit for this; use {', '.join(sizes)}")
    return Fraction(sizes[unit], sizes[wanted])
