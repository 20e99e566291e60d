"""Works out which services run on which day, and which day is a typical one."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from jaxrail.core.errors import InputError, located, require
from jaxrail.io.gtfs.archive import Feed, parse_date, parse_figure

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SEASON = 26  # weeks after which a timetable grows no more typical, so that past or open-ended years do not win


class _Period(NamedTuple):
    service: str
    first: int  # days are ordinals
    last: int
    weekdays: list[bool]


def _weekday(day: int) -> int:
    return (day - 1) % 7


class Calendar:
    """Of the services that have these numbers of trips."""

    def __init__(self, feed: Feed, trips: Counter[str]) -> None:
        self._trips = trips
        self._periods: list[_Period] = []
        self._exceptions: dict[int, dict[str, bool]] = defaultdict(dict)
        columns = " ".join(["service_id start_date end_date", *WEEKDAYS])
        for place, (service, start, end, *flags) in feed.rows("calendar.txt", columns, optional=True):
            if service in trips:
                with located(place):
                    days = (parse_date(date).toordinal() for date in (start, end))
                    self._periods.append(_Period(service, next(days), next(days), [_flag(x, 0) for x in flags]))
        for place, (service, date, kind) in feed.rows(
            "calendar_dates.txt", "service_id date exception_type", optional=True
        ):
            if service in trips:
                with located(place):
                    on_that_day = self._exceptions[parse_date(date).toordinal()]
                    runs = _flag(kind, 2)
                if on_that_day.get(service, runs) != runs:
                    feed.accounts.add(
                        "took the last row for {} services that are added and removed on one date", service, place
                    )
                on_that_day[service] = runs

    @cached_property
    def services(self) -> set[str]:
        """Those that either file lists."""
        return {period.service for period in self._periods}.union(*self._exceptions.values())

    def running(self, day: int) -> frozenset[str]:
        regular = {p.service: True for p in self._periods if p.first <= day <= p.last and p.weekdays[_weekday(day)]}
        return frozenset(service for service, runs in (regular | self._exceptions.get(day, {})).items() if runs)

    def _kinds_of_day(self) -> Iterator[tuple[int, int]]:
        """Yields the first of each run of days that are alike, and their number. Between two changes a week repeats."""
        spans = [(p.first, p.last) for p in self._periods] + [(day, day) for day in self._exceptions]
        changes = sorted({day for first, last in spans for day in (first, last + 1)})
        for first, end in pairwise(changes):
            yield from ((day, (end - day + 6) // 7) for day in range(first, min(first + 7, end)))

    def typical_day(self) -> datetime.date:
        """Returns the first weekday with the set of services that carries the most trips, over a season."""
        firsts: dict[tuple[bool, frozenset[str]], int] = {}
        weeks: dict[tuple[bool, frozenset[str]], Counter[int]] = defaultdict(Counter)
        for day, count in self._kinds_of_day():
            if running := self.running(day):
                firsts.setdefault(kind := (_weekday(day) < 5, running), day)
                weeks[kind][_weekday(day)] += count
        require(firsts, "no train runs on any day of calendar.txt or calendar_dates.txt")

        def weight(kind: tuple[bool, frozenset[str]]) -> tuple[bool, int]:
            return kind[0], sum(min(n, _SEASON) for n in weeks[kind].values()) * sum(self._trips[s] for s in kind[1])

        return datetime.date.fromordinal(firsts[max(firsts, key=weight)])

    def services_on(self, date: datetime.date) -> frozenset[str]:
        if not (running := self.running(date.toordinal())):
            raise InputError(f"no train runs on {date}; a typical day is {self.typical_day()}")
        return running


def _flag(value: str, no: int) -> bool:
    number = parse_figure(value or "0")
    require(number in (1, no), f"expected 1 or {no}, not {value!r}")
    return number == 1
