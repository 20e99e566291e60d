"""Defines the dispatch instance file and its checks."""

from typing import Annotated, ClassVar

import msgspec

from jaxrail.core.errors import located, require
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Amount, Count, EventTime, Name, NonEmpty, PositiveAmount
from jaxrail.problems.common.ticks import LARGEST, Ticks


class Place(schema.Record):
    name: Name
    km: schema.Number | None = None
    capacity: Count = 1

    units: ClassVar = {"km": "km"}


class Train(schema.Record):
    name: Name
    origin: Name = msgspec.field(name="from")
    destination: Name = msgspec.field(name="to")
    depart: EventTime
    run: list[PositiveAmount]
    stop_cost: Amount | list[Amount]
    delay_cost: Amount | list[Amount]

    units: ClassVar = {"run": "min"}

    def costs(self, leg: int) -> tuple[float, float]:
        """Returns the costs of a stop and of a minute's delay at the start of one section of the way."""
        stop, delay = (cost[leg] if isinstance(cost, list) else cost for cost in (self.stop_cost, self.delay_cost))
        return stop, delay


class Instance(schema.Timed, kw_only=True):
    margin: PositiveAmount
    headway: PositiveAmount
    places: Annotated[list[Place], NonEmpty]
    trains: Annotated[list[Train], NonEmpty]

    units: ClassVar = {"margin": "min", "headway": "min"}


class Row(schema.Row):
    train: str
    place: str
    arrive: EventTime
    depart: EventTime


def ways(instance: Instance) -> dict[str, range]:
    """Returns the numbers of the places that each train passes, in its direction."""
    number = schema.index_names("places", instance.places)
    found = {}
    for train in instance.trains:
        for place in (train.origin, train.destination):
            require(place in number, f"train {train.name!r}: there is no place {place!r}")
        first = number[train.origin]
        last = number[train.destination]
        step = 1 if last > first else -1
        found[train.name] = range(first, last + step, step)
    return found


def validate(instance: Instance) -> Ticks:
    trains = instance.trains
    schema.at_most("places", len(instance.places), 500)
    schema.at_most("trains", len(trains), 2_000)
    schema.index_names("trains", trains)
    for train, way in zip(trains, ways(instance).values()):
        with located(f"train {train.name!r}"):
            require(len(way) > 1, f"it starts and ends at {train.origin!r}")
            for field in ("run", "stop_cost", "delay_cost"):
                if isinstance(values := getattr(train, field), list):
                    cause = f"`{field}` has {len(values)} values for {len(way) - 1} sections"
                    require(len(values) == len(way) - 1, cause)
    departs = [train.depart for train in trains]
    ticks = Ticks([instance.margin, instance.headway, *departs, *(time for train in trains for time in train.run)])
    one_at_a_time = sum(sum(train.run) + max(instance.margin, instance.headway) for train in trains)
    ticks.require_room("times", max(departs) - min(departs) + one_at_a_time, LARGEST // 8)
    return ticks
