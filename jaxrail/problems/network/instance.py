"""Defines DISPLIB's problem file, its checks and a lower bound."""

import statistics
from typing import Annotated, ClassVar

import msgspec
from msgspec import Meta

from jaxrail.core.errors import require
from jaxrail.core.timeline import Timeline
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Count, NonEmpty, at_most
from jaxrail.problems.common.ticks import LARGEST, Ticks

MOST_OPERATIONS = 2_000_000
_TYPICAL_WAIT = 3  # times the mean duration of an operation

Seconds = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class Usage(schema.Record):
    resource: str
    release_time: Seconds = 0


class Operation(schema.Record, kw_only=True):
    start_lb: Seconds = 0
    start_ub: Seconds | None = None
    min_duration: Seconds = 0
    resources: list[Usage] = msgspec.field(default_factory=list)
    successors: list[Count]


class Term(schema.Record):
    type: str
    train: Count
    operation: Count
    threshold: Seconds = 0
    coeff: Count = 0
    increment: Count = 0

    def cost(self, time: int) -> int:
        return self.coeff * (time - self.threshold) + self.increment if time >= self.threshold else 0


class Instance(schema.Header):
    trains: Annotated[list[Annotated[list[Operation], NonEmpty]], NonEmpty]
    objective: list[Term]

    @property
    def timeline(self) -> Timeline:
        return Timeline(unit="seconds")


class Row(schema.Row):
    time: int
    train: int
    operation: int

    units: ClassVar = {"time": "s"}


def validate(instance: Instance) -> None:
    operations = [operation for train in instance.trains for operation in train]
    at_most("trains", len(instance.trains), 5_000)
    at_most("operations", len(operations), MOST_OPERATIONS)
    for number, train in enumerate(instance.trains):
        reached = {0}.union(*(operation.successors for operation in train))
        for index, operation in enumerate(train):
            place = f"trains[{number}][{index}]"
            for successor in operation.successors:
                is_later = index < successor < len(train)
                require(is_later, f"{place}: its successor {successor} must be a later operation of the train")
            is_last = index == len(train) - 1
            require(operation.successors or is_last, f"{place}: only the last operation may have no successors")
            require(index in reached, f"{place}: no operation leads here, and only the first may be an entry")
    for number, term in enumerate(instance.objective):
        require(term.type == "op_delay", f"objective[{number}]: the type must be 'op_delay', not {term.type!r}")
        exists = term.train < len(instance.trains) and term.operation < len(instance.trains[term.train])
        require(exists, f"objective[{number}]: train {term.train} has no operation {term.operation}")
    longest = max(o.min_duration + max((usage.release_time for usage in o.resources), default=0) for o in operations)
    Ticks([]).require_room("times", max(operation.start_lb for operation in operations) + longest, LARGEST // 8)


def earliest_starts(train: list[Operation]) -> list[int]:
    """Returns the earliest start of each operation, for a train that is alone."""
    earliest: dict[int, int] = {0: 0}
    for index, operation in enumerate(train):
        earliest[index] = max(earliest[index], operation.start_lb)
        for successor in operation.successors:
            ends = earliest[index] + operation.min_duration
            earliest[successor] = min(earliest.get(successor, ends), ends)
    return [earliest[index] for index in range(len(train))]


def least_to_exit(train: list[Operation], weights: list[int]) -> list[int]:
    """Returns for each operation the least sum of weights on a way from it to the exit."""
    least = list(weights)
    for index in reversed(range(len(train))):
        least[index] += min((least[successor] for successor in train[index].successors), default=0)
    return least


def lone_costs(instance: Instance) -> list[int]:
    """Bounds on the cost of each train: alone, on its cheapest way."""
    starts = [earliest_starts(train) for train in instance.trains]
    costs = [[0] * len(train) for train in instance.trains]
    for term in instance.objective:
        costs[term.train][term.operation] += term.cost(starts[term.train][term.operation])
    return [least_to_exit(train, weights)[0] for train, weights in zip(instance.trains, costs)]


def resource_numbers(instance: Instance) -> dict[str, int]:
    names = dict.fromkeys(usage.resource for train in instance.trains for o in train for usage in o.resources)
    return {name: number for number, name in enumerate(names)}


def typical_wait(instance: Instance) -> tuple[int, float]:
    """Returns a wait in seconds, and its cost."""
    durations = [o.min_duration for train in instance.trains for o in train if o.min_duration]
    wait = min(max(round(_TYPICAL_WAIT * statistics.fmean(durations or [1])), 1), LARGEST // 256)
    costs = [term.coeff * wait + term.increment for term in instance.objective if term.coeff or term.increment]
    return wait, statistics.median(costs or [1])


def order_of_entry(instance: Instance) -> list[int]:
    """Returns the trains, by when they can first take a resource."""
    entries = [min((t for t, o in zip(earliest_starts(x), x) if o.resources), default=0) for x in instance.trains]
    return sorted(range(len(entries)), key=entries.__getitem__)
