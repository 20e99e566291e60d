"""Defines the periodic instance file and its checks."""

from collections import Counter
from typing import Annotated

import msgspec
from msgspec import Meta

from jaxrail.core.errors import located, require
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Amount, Count, Name, NonEmpty, at_most

TRAVELLED = "drive", "wait", "change"  # the types of activity that passengers use
Duration = Annotated[int, Meta(ge=-(10**6), le=10**6)]


class Event(schema.Record):
    id: Count
    type: Name | None = None
    stop: Name | None = None
    line: Name | None = None
    direction: Name | None = None
    repetition: Count | None = None


class Activity(schema.Record):
    id: Count
    origin: Count = msgspec.field(name="from")
    destination: Count = msgspec.field(name="to")
    lower: Duration
    upper: Duration
    weight: Amount = 0
    type: Name | None = None


class Demand(schema.Record):
    origin: Name
    destination: Name
    customers: Amount


class Instance(schema.Header):
    period: Annotated[int, Meta(ge=2, le=3600)]
    events: Annotated[list[Event], NonEmpty]
    activities: Annotated[list[Activity], NonEmpty]
    demand: list[Demand] = msgspec.field(default_factory=list)
    change_penalty: Annotated[int, Meta(ge=0, le=10**6)] = 0


class Row(schema.Row):
    event: int
    time: int


def travelling(instance: Instance) -> list[Demand]:
    return [pair for pair in instance.demand if pair.customers and pair.origin != pair.destination]


def _require_distinct(what: str, records: list[Event] | list[Activity]) -> None:
    for number, count in Counter(record.id for record in records).items():
        require(count == 1, f"{what}: the id {number} is repeated")


def _validate_demand(instance: Instance) -> None:
    origins = {pair.origin for pair in travelling(instance)}
    at_most("events times origins", len(instance.events) * len(origins), 20_000_000)
    at_most("pairs of stops with customers", len(travelling(instance)), 1_000_000)
    require(origins, "demand: nobody travels from one stop to another")
    for event in instance.events:
        fault = f"event {event.id}: with demand, an event needs its stop, and the type departure or arrival"
        require(event.type in ("departure", "arrival") and event.stop, fault)
    longest = 0
    for activity in instance.activities:
        with located(f"activity {activity.id}"):
            require(not activity.weight, "the cost comes from weights or from demand, so give only one of them")
            require(activity.type, "with demand, an activity needs its type")
            require(activity.lower >= 0 or activity.type not in TRAVELLED, "passengers cannot travel back in time")
        longest = max(longest, activity.lower + instance.period + instance.change_penalty)
    require(longest * len(instance.events) < 2**30, "the activities are so long that a journey's time could overflow")


def validate(instance: Instance) -> None:
    at_most("events", len(instance.events), 100_000)
    at_most("activities", len(instance.activities), 500_000)
    _require_distinct("events", instance.events)
    _require_distinct("activities", instance.activities)
    known = {event.id for event in instance.events}
    for activity in instance.activities:
        for end in (activity.origin, activity.destination):
            require(end in known, f"activity {activity.id}: there is no event {end}")
        require(activity.lower <= activity.upper, f"activity {activity.id}: its lower bound is above its upper one")
    if instance.demand:
        _validate_demand(instance)
