"""Defines the grain instance file, its checks and its lower bound."""

from itertools import accumulate
from typing import Annotated, ClassVar

from jaxrail.core.errors import require
from jaxrail.core.timeline import Timeline
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Amount, Count, Name, NonEmpty, at_most, index_names
from jaxrail.problems.common.ticks import Ticks


class Train(schema.Record):
    name: Name
    available: Amount

    units: ClassVar = {"available": "h"}


class Silo(schema.Record):
    name: Name
    out: Amount
    load: Amount
    back: Amount
    trips: Count

    units: ClassVar = {"out": "h", "load": "h", "back": "h"}


class Instance(schema.Header):
    unload: Amount
    trains: Annotated[list[Train], NonEmpty]
    silos: Annotated[list[Silo], NonEmpty]

    units: ClassVar = {"unload": "h"}

    @property
    def timeline(self) -> Timeline:
        return Timeline(unit="hours")


class Row(schema.Row):
    train: str
    silo: str
    depart: schema.Number
    load: schema.Number
    unload: schema.Number

    units: ClassVar = {"depart": "h", "load": "h", "unload": "h"}


def validate(instance: Instance) -> Ticks:
    trips = sum(silo.trips for silo in instance.silos)
    require(trips, "silos: no silo has any trips")
    at_most("trips", trips, 20_000)
    at_most("silos", len(instance.silos), 1_000)
    at_most("trains", len(instance.trains), 10_000)
    index_names("trains", instance.trains)
    index_names("silos", instance.silos)
    available = [train.available for train in instance.trains]
    ticks = Ticks([instance.unload, *available, *(time for s in instance.silos for time in (s.out, s.load, s.back))])
    work = sum(max(s.trips, 1) * (s.out + s.load + s.back + instance.unload) for s in instance.silos)
    ticks.require_room("times", max(available) + work)
    return ticks


def lower_bound(instance: Instance, ticks: Ticks) -> int:
    """Returns the busiest of the port, a silo and the fleet, if none of them ever waited."""
    unload = ticks.of(instance.unload)
    available = sorted(ticks.of(train.available) for train in instance.trains)
    silos = [(ticks.of(s.out) + ticks.of(s.back), ticks.of(s.load), s.trips) for s in instance.silos if s.trips]
    port = min(way + load for way, load, _ in silos) + unload * sum(trips for *_, trips in silos)
    silo = max(way + load * trips for way, load, trips in silos) + unload
    work = sum((way + load + unload) * trips for way, load, trips in silos)
    fleet = min(-(-(work + late) // used) for used, late in enumerate(accumulate(available), 1))
    return max(available[0] + port, available[0] + silo, fleet)
