"""The lengths of trains and tracks, as exact integers."""

from collections import Counter
from collections.abc import Iterator

from jaxrail.problems.common.ticks import NEVER, Ticks
from jaxrail.problems.yard.instance import Instance
from jaxrail.problems.yard.windows import Windows


class Metres:
    def __init__(self, instance: Instance, windows: Windows) -> None:
        given, self._names = instance.metres, windows.outs.names
        own = [cars.length for cars in instance.cars if cars.length is not None]
        self.ticks = ticks = Ticks([given.car, given.mixing or 0, *(given.bowl or ()), *own])
        self.groups, self.trains = Counter[tuple[int, int]](), [0] * len(self._names)
        for cars in instance.cars:
            length = cars.count * ticks.of(given.car) if cars.length is None else ticks.of(cars.length)
            self.groups[windows.number[cars.inbound], windows.number[cars.outbound]] += length
            self.trains[windows.number[cars.outbound]] += length
        ticks.require_room("the length of all cars", sum(self.trains) / ticks.scale)

        def room(metres: float | None) -> int:
            return NEVER if metres is None else min(ticks.of(metres), NEVER)

        lengths = list(map(room, given.bowl)) if given.bowl else [NEVER] * windows.bowl
        # Of more tracks than trains the longest are enough. Shortest first, so that a tie spares the longer ones.
        self.track_numbers = sorted(range(len(lengths)), key=lengths.__getitem__)[-windows.bowl :]
        self.tracks, self.mixing = [lengths[number] for number in self.track_numbers], room(given.mixing)

    def obstacles(self) -> Iterator[str]:
        longest = self.ticks.number(self.tracks[-1])
        for name, length in zip(self._names, self.trains):
            if length > self.tracks[-1]:
                yield f"{name} is {self.ticks.number(length)} m long, and the longest bowl track only {longest} m"
