"""Defines the yard instance file and its checks."""

from typing import Annotated, ClassVar

import msgspec

from jaxrail.core.errors import require
from jaxrail.core.timeline import DAY, MIDNIGHT, Timeline
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Amount, Count, EventTime, Name, NonEmpty, PositiveAmount, PositiveCount
from jaxrail.problems.common.ticks import LARGEST, Ticks

ROLL_IN = "roll-in"
ROLL_OUT = "roll-out"
PULL_BACK = "pull-back"


class Tracks(schema.Record):
    arrival: PositiveCount
    bowl: PositiveCount
    departure: PositiveCount


class Minutes(schema.Record):
    inspect: Amount
    build: Amount
    test: Amount
    between_roll_ins: PositiveAmount
    between_roll_outs: PositiveAmount
    pull_back: Amount | None = None

    units: ClassVar = dict.fromkeys(
        ("inspect", "build", "test", "between_roll_ins", "between_roll_outs", "pull_back"), "min"
    )


class Lengths(schema.Record):
    """Metres. What is left out sets no limit."""

    car: Amount = 20
    bowl: list[Amount] | None = None
    mixing: Amount | None = None

    units: ClassVar = {"car": "m", "bowl": "m", "mixing": "m"}


class Train(schema.Record):
    name: Name
    time: EventTime


class Cars(schema.Record):
    inbound: Name = msgspec.field(name="from")
    outbound: Name = msgspec.field(name="to")
    count: Count
    length: Amount | None = None

    units: ClassVar = {"length": "m"}


class Closure(schema.Record, array_like=True):
    start: EventTime
    end: EventTime


class Instance(schema.Timed, kw_only=True):
    tracks: Tracks
    minutes: Minutes
    inbound: Annotated[list[Train], NonEmpty]
    outbound: Annotated[list[Train], NonEmpty]
    cars: list[Cars]
    closed: list[Closure] = msgspec.field(default_factory=list)
    lengths: Lengths | None = None

    @property
    def timeline(self) -> Timeline:
        """Days are counted where there are several, and they have no dates."""
        span = max(train.time for train in self.outbound) - min(train.time for train in self.inbound)
        is_long = span > 1.5 * DAY and self.clock in (None, MIDNIGHT)
        return Timeline(MIDNIGHT, counts_days=True) if is_long else Timeline(self.clock)

    @property
    def metres(self) -> Lengths:
        return self.lengths or Lengths()

    @property
    def limits_mixing(self) -> bool:
        return self.minutes.pull_back is not None or self.metres.mixing is not None

    @property
    def has_lengths_or_pull_backs(self) -> bool:
        return self.limits_mixing or self.metres.bowl is not None


class Row(schema.Row, kw_only=True):
    train: str | None = None
    event: str
    time: EventTime
    track: int | None = None


def validate(instance: Instance) -> Ticks:
    trains = [*instance.inbound, *instance.outbound]
    schema.at_most("inbound trains", len(instance.inbound), 5_000)
    schema.at_most("outbound trains", len(instance.outbound), 5_000)
    schema.at_most("entries of cars", len(instance.cars), 500_000)
    schema.at_most("closures", len(instance.closed), 5_000)
    schema.index_names("inbound and outbound", trains)
    arrives, departs = ({train.name: train.time for train in side} for side in (instance.inbound, instance.outbound))
    for number, cars in enumerate(instance.cars):
        require(cars.inbound in arrives, f"cars[{number}]: there is no inbound train {cars.inbound!r}")
        require(cars.outbound in departs, f"cars[{number}]: there is no outbound train {cars.outbound!r}")
    for number, closure in enumerate(instance.closed):
        require(closure.start <= closure.end, f"closed[{number}]: it ends before it starts")
    if (given := instance.metres.bowl) is not None:
        tracks = instance.tracks.bowl
        require(len(given) == tracks, f"lengths.bowl: {len(given)} lengths for {tracks} bowl tracks")

    times = [train.time for train in trains] + [time for c in instance.closed for time in (c.start, c.end)]
    durations = [minutes or 0 for minutes in msgspec.structs.astuple(instance.minutes)]
    ticks = Ticks([*times, *durations])
    ticks.require_room("the span of times", max(times) - min(times) + len(trains) * max(durations), LARGEST // 4)
    stays = sum(cars.count * max(departs[cars.outbound] - arrives[cars.inbound], 1) for cars in instance.cars)
    ticks.require_room("car-minutes", stays, LARGEST if instance.has_lengths_or_pull_backs else 2 * LARGEST)
    if instance.minutes.pull_back is not None:
        schema.at_most("cars times outbound trains", sum(c.count for c in instance.cars) * len(departs), LARGEST)
    return ticks
