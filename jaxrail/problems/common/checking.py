"""Gives the checkers their verdicts, and a way to count occupations. No decoder uses this."""

import dataclasses
import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, Self, TypeVar

from jaxrail.core.exact import Exact, plain

T = TypeVar("T")
_MOST_NAMED = 8


class Broken(str):
    """A rule that the rows break, though they fit the instance. A picture marks it `at` its time, between `places`."""

    at: int | float | None
    places: tuple[str, ...]

    def __new__(cls, text: str, at: Exact | float | None = None, *places: str) -> Self:
        rule = super().__new__(cls, text)
        rule.at = at if at is None or isinstance(at, float) else plain(at)
        rule.places = places
        return rule


class Crowd(NamedTuple):
    at: int | float
    who: str
    lasts: int | float  # until one of them has left


@dataclasses.dataclass(frozen=True)
class Verdict:
    """A checker's finding.

    Attributes:
        cost: That of a valid schedule, else None.
        broken: A sentence for each rule that the schedule breaks.
        valid: Whether it breaks none.

    Examples:
        >>> jaxrail.Verdict(12).valid, jaxrail.Verdict(None, ("two trains meet on the bridge",)).valid
        (True, False)
    """

    cost: int | float | None
    broken: tuple[str, ...] = ()

    @property
    def valid(self) -> bool:
        return not self.broken


def verdict(broken: Sequence[str], cost: Exact = 0) -> Verdict:
    return Verdict(None, tuple(broken)) if broken else Verdict(plain(cost))


def grouped(rows: Iterable[T], column: str) -> dict[Any, list[T]]:
    groups: dict[Any, list[T]] = {}
    for row in rows:
        groups.setdefault(getattr(row, column), []).append(row)
    return groups


def totals(amounts: Iterable[tuple[str, Exact]]) -> dict[str, int | float]:
    """Returns the sum for each name."""
    sums: dict[str, Exact] = {}
    for name, amount in amounts:
        sums[name] = sums.get(name, 0) + amount
    return {name: plain(total) for name, total in sums.items()}


def overfull(stays: Iterable[tuple[Exact, Exact, str]], capacity: int) -> Iterator[Crowd]:
    """Yields each time at which a stay `(start, end, who)` makes more than `capacity`."""
    present: dict[int, str] = {}  # in the order of arrival
    ends: list[tuple[Exact, int]] = []
    for number, (start, end, who) in enumerate(sorted(stay for stay in stays if stay[1] > stay[0])):
        while ends and ends[0][0] <= start:
            del present[heapq.heappop(ends)[1]]
        present[number] = who
        heapq.heappush(ends, (end, number))
        if len(present) > capacity:
            names = list(islice(reversed(present.values()), _MOST_NAMED))[::-1]
            listed = ", ".join(["...", *names] if len(present) > _MOST_NAMED else names)
            yield Crowd(plain(start), listed, plain(ends[0][0] - start))
