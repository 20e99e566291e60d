"""Tabulates how late each train is, and where trains meet."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.dispatch.instance import Instance, Row, ways


class Meet(NamedTuple):
    """Two trains at one place at one time."""

    time: float
    waiting: Row  # of the one that came first
    other: Row
    is_overtaking: bool


def _wait(row: Row) -> int | float:
    return plain(exact(row.depart) - exact(row.arrive))


def meets(instance: Instance, rows: list[Row]) -> Iterator[Meet]:
    up = {name: way.step > 0 for name, way in ways(instance).items()}
    for calls in grouped(rows, "place").values():
        for first, second in combinations(sorted(calls, key=lambda row: (row.arrive, -row.depart)), 2):
            is_same_way = up[first.train] == up[second.train]
            if second.arrive <= first.depart and (not is_same_way or second.depart < first.depart):
                yield Meet(second.arrive, first, second, is_same_way)


def meet_record(instance: Instance, meet: Meet) -> dict[str, Any]:
    return {
        "train": meet.waiting.train,
        "other train": meet.other.train,
        "event": "overtaking" if meet.is_overtaking else "meet",
        "place": meet.waiting.place,
        "time": instance.timeline.at(meet.time),
        "waits, min": _wait(meet.waiting),
        "the other waits, min": _wait(meet.other),
    }


def meet_table(instance: Instance, rows: list[Row]) -> list[dict[str, Any]]:
    return [meet_record(instance, meet) for meet in sorted(meets(instance, rows), key=lambda meet: meet.time)]


def delay_table(instance: Instance, rows: list[Row], costs: dict[str, float]) -> list[dict[str, Any]]:
    """Returns every train, the latest first. Its delay is against a run without any wait."""
    at = instance.timeline.at
    runs = grouped(rows, "train")
    table: list[dict[str, Any]] = [
        {
            "train": train.name,
            "from": train.origin,
            "to": train.destination,
            "may depart": at(train.depart),
            "departs": at(run[0].depart),
            "arrives": at(run[-1].arrive),
            "delay, min": plain(sum(exact(row.depart) - exact(row.arrive) for row in run)),
            "waits": sum(row.depart > row.arrive for row in run),
            "cost": costs.get(train.name, 0),
        }
        for train in instance.trains
        for run in [runs[train.name]]
    ]
    return sorted(table, key=lambda row: -row["delay, min"])
