"""Holds the lengths of trains and tracks, as exact integers."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from jaxrail.problems.common.ticks import NEVER, Ticks
from jaxrail.problems.yard.instance import Instance
from jaxrail.problems.yard.windows import Windows


class Metres:
    def __init__(self, instance: Instance, windows: Windows) -> None:
        given = instance.metres
        self._names = windows.outs.names
        own = [cars.length for cars in instance.cars if cars.length is not None]
        self.ticks = ticks = Ticks([given.car, given.mixing or 0, *(given.bowl or ()), *own])
        self.groups: Counter[tuple[int, int]] = Counter()
        self.trains = [0] * len(self._names)
        for cars in instance.cars:
            length = cars.count * ticks.of(given.car) if cars.length is None else ticks.of(cars.length)
            self.groups[windows.number[cars.inbound], windows.number[cars.outbound]] += length
            self.trains[windows.number[cars.outbound]] += length
        self._inbound = windows.ins.names
        self._bowl = instance.tracks.bowl
        self._takes_time_to_build = instance.minutes.build > 0
        self._lengths_by_inbound: dict[int, list[int]] = defaultdict(list)
        for (inbound, _), length in self.groups.items():
            self._lengths_by_inbound[inbound].append(length)
        ticks.require_room("the length of all cars", sum(self.trains) / ticks.scale)

        def room(metres: float | None) -> int:
            return NEVER if metres is None else min(ticks.of(metres), NEVER)

        lengths = list(map(room, given.bowl)) if given.bowl else [NEVER] * windows.bowl
        # Of more tracks than trains the longest are enough. Shortest first, so that a tie spares the longer ones.
        self.track_numbers = sorted(range(len(lengths)), key=lengths.__getitem__)[-windows.bowl :]
        self.tracks = [lengths[number] for number in self.track_numbers]
        self.mixing = room(given.mixing)

    def obstacles(self) -> Iterator[str]:
        longest = self.ticks.number(self.tracks[-1])
        for name, length in zip(self._names, self.trains):
            if length > self.tracks[-1]:
                yield f"{name} is {self.ticks.number(length)} m long, and the longest bowl track only {longest} m"
        # A roll-in finds at most one train being formed on each bowl track. Its cars for the others are mixed.
        for inbound, name in enumerate(self._inbound if self._takes_time_to_build else ()):
            mixed = sum(sorted(self._lengths_by_inbound[inbound])[: -self._bowl])
            if mixed > self.mixing:
                room = f"the mixing track holds {self.ticks.number(self.mixing)} m"
                yield f"at least {self.ticks.number(mixed)} m of the cars of {name} find no bowl track, and {room}"
