"""Builds a record for each train, for a report's tables and for its pictures' hover."""

from typing import Any

from jaxrail.core.exact import exact, plain
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.yard.check import length_of, mixed_cars
from jaxrail.problems.yard.instance import Instance, Row

_MOST_NAMED = 8


def listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def inbound_trains(instance: Instance, rows: list[Row]) -> list[dict[str, Any]]:
    """Lists the inbound trains in the order in which they go over the hump."""
    at = instance.timeline.at
    time = {row.train: row.time for row in rows}
    cars = grouped(instance.cars, "inbound")
    mixed = grouped((group.cars for group in mixed_cars(instance, rows)), "inbound")
    return [
        {
            "train": train.name,
            "arrives": at(train.time),
            "rolls in": at(time[train.name]),
            "waits, min": plain(exact(time[train.name]) - exact(train.time)),
            "cars": sum(group.count for group in cars.get(train.name, ())),
            "mixed cars": sum(group.count for group in mixed.get(train.name, ())),
            "for": listed(list(dict.fromkeys(group.outbound for group in cars.get(train.name, ())))),
        }
        for train in sorted(instance.inbound, key=lambda train: time[train.name])
    ]


def outbound_trains(instance: Instance, rows: list[Row]) -> list[dict[str, Any]]:
    """Lists the outbound trains in the order in which they leave the bowl."""
    at = instance.timeline.at
    row_of = {row.train: row for row in rows}
    cars = grouped(instance.cars, "outbound")
    mixed = grouped((group.cars for group in mixed_cars(instance, rows)), "outbound")
    return [
        {
            "train": train.name,
            "track": row_of[train.name].track,
            "rolls out": at(row_of[train.name].time),
            "departs": at(train.time),
            "cars": sum(group.count for group in own),
            "mixed cars": sum(group.count for group in mixed.get(train.name, ())),
        }
        | ({"metres": plain(sum(length_of(instance, group) for group in own))} if instance.lengths else {})
        for train in sorted(instance.outbound, key=lambda train: row_of[train.name].time)
        for own in [cars.get(train.name, [])]
    ]
