"""Defines the one error that users are meant to see."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_places: ContextVar[tuple[object, ...]] = ContextVar("places", default=())


class InputError(ValueError):
    """A file, name or argument cannot be used. The message gives the place and the cause.

    Examples:
        >>> try:
        ...     jaxrail.make_method("wang-1", "eda", rate=2)
        ... except jaxrail.InputError as error:
        ...     print(error)
        rate must be a number from 0 to 1, not 2
    """


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Puts `place` in front of any InputError raised, or notice given, inside."""
    token = _places.set((*_places.get(), place))
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
    finally:
        _places.reset(token)


def notify(message: str) -> None:
    """Tells the user of a guess or an omission."""
    warnings.warn(": ".join(map(str, (*_places.get(), message))), stacklevel=2)


def nearest(name: object, known: Iterable[str]) -> str:
    """Returns a suggestion to end a message with, if a known name is like it. `inspect` is like `minutes/inspect`."""
    wanted = str(name).casefold()
    names = {each.casefold(): each for each in known}
    ends = {each.rpartition("/")[2]: each for each in reversed(names)}
    close = difflib.get_close_matches(wanted, {*names, *ends}, n=1)
    return f"; did you mean {names.get(close[0]) or names[ends[close[0]]]!r}?" if close else ""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    names = list(known)
    listed = f"; choose from: {', '.join(names) or '(there are none)'}" if len(names) <= 12 else ""
    return InputError(f"unknown {what} {name!r}{listed}{nearest(name, names)}")
