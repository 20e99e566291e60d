"""Defines the field types and checks that all instance files share."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, TypeVar

import msgspec
from msgspec import Meta

from jaxrail.core.arguments import plain
from jaxrail.core.errors import InputError, nearest, require
from jaxrail.core.timeline import Timeline

FORMAT = 1
T = TypeVar("T")

_HUGE = 10**15
Name = Annotated[str, Meta(min_length=1)]
Count = Annotated[int, Meta(ge=0, le=10**9)]
PositiveCount = Annotated[int, Meta(ge=1, le=10**9)]
Number = Annotated[int, Meta(ge=-_HUGE, le=_HUGE)] | Annotated[float, Meta(ge=-_HUGE, le=_HUGE)]
Amount = Annotated[int, Meta(ge=0, le=_HUGE)] | Annotated[float, Meta(ge=0, le=_HUGE)]
PositiveAmount = Annotated[int, Meta(gt=0, le=_HUGE)] | Annotated[float, Meta(gt=0, le=_HUGE)]
EventTime = Annotated[Number, Meta(description="time")]  # minutes, which a table may give as a clock time or a date
NonEmpty = Meta(min_length=1)


class Record(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """An object of an instance file."""

    units: ClassVar[Mapping[str, str]] = {}  # of its fields, for tables whose headings or cells name another


class Header(Record, kw_only=True):
    format: int
    problem: str
    name: str | None = None
    note: str | None = None

    @property
    def timeline(self) -> Timeline:
        return Timeline()


class Timed(Header, kw_only=True):
    """An instance with event times. `clock` says how tables show them: `00:00`, or the date and time of minute 0."""

    clock: str | None = None

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.clock)


class Row(msgspec.Struct):
    """A row of a schedule table. Extra columns are ignored."""

    units: ClassVar[Mapping[str, str]] = {}


def header(problem: str, *sizes: int) -> dict[str, Any]:
    """Returns the first fields of a generated instance."""
    return {"format": FORMAT, "problem": problem, "name": "-".join(map(str, (problem, *sizes)))}


def _fields_at(schema: type, path: list[str]) -> list[str]:
    def fields(info: Any) -> dict[str, Any]:
        inner = [*getattr(info, "types", ()), *([info.item_type] if hasattr(info, "item_type") else ())]
        own = {field.encode_name: field.type for field in getattr(info, "fields", ())}
        return own | {name: kind for each in inner for name, kind in fields(each).items()}

    found = fields(msgspec.inspect.type_info(schema))
    for name in path:
        found = fields(found.get(name))
    return list(found)


def parse(data: Any, schema: type[T]) -> T:
    try:
        return msgspec.convert(data, schema)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        cause = cause[0].lower() + cause[1:]
        if found := re.search("unknown field `(.*)`", cause):
            cause += nearest(found[1], _fields_at(schema, re.findall(r"\w+", re.sub(r"\[\d+]", "", place))))
        raise InputError(f"{place.strip('.`')}: {cause}" if place else cause) from None


def as_builtin(array: Any) -> Any:
    """Turns NumPy's and JAX's arrays and scalars into lists and numbers, for msgspec."""
    require(hasattr(array, "tolist"), f"an instance or a schedule cannot hold a {type(array).__name__}")
    return plain(array)


def index_names(what: str, items: Iterable[Any]) -> dict[str, int]:
    """Returns each item's position, by its name."""
    names = [item.name for item in items]
    for name, count in Counter(names).items():
        require(count == 1, f"{what}: the name {name!r} is repeated")
    return {name: position for position, name in enumerate(names)}


def at_most(what: str, count: int, limit: int) -> None:
    require(count <= limit, f"{count:,} {what} are more than the limit of {limit:,}")


def number_from(name: str, value: Any) -> int | float:
    """Returns a setting's value, which the command line gives as text."""
    try:
        number = float(plain(value))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    return int(number) if number.is_integer() else number
