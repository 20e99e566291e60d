"""When each roll-in and roll-out can happen: the instance in ticks since its first arrival.

With time running backwards a roll-out is a roll-in: the train takes a track at its departure, is ready `test`
later, and frees the track at its event. So one `Side` describes either.
"""

import dataclasses
import heapq
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np

from jaxrail.problems.common.ticks import FAR, NEVER, Ticks
from jaxrail.problems.yard.instance import Instance, Train

_PACKING_TRIES = 40


class Closures:
    def __init__(self, spans: Iterable[tuple[int, int]]) -> None:
        self.starts, self.ends = [-NEVER], [-NEVER]
        for start, end in sorted(span for span in spans if span[0] < span[1]):
            if start > self.ends[-1]:
                self.starts.append(start)
                self.ends.append(end)
            self.ends[-1] = max(self.ends[-1], end)

    def first_open(self, time: int) -> int:
        return max(time, self.ends[bisect_right(self.starts, time) - 1])

    def last_open(self, time: int) -> int:
        closure = bisect_right(self.starts, time) - 1
        return self.starts[closure] - 1 if time < self.ends[closure] else time

    def mirrored(self) -> Self:
        return type(self)((1 - end, 1 - start) for start, end in zip(self.starts, self.ends))


@dataclasses.dataclass
class Side:
    """The inbound trains, or the outbound ones in mirrored time; in order of their real time."""

    names: list[str]
    enters: list[int]
    release: list[int]  # the earliest time of each train's event
    gap: int
    tracks: int
    closures: Closures

    def limits(self) -> list[int]:
        """The k-th event must free a track before train k + `tracks` needs one."""
        later = sorted(self.enters)[self.tracks :]
        return later + [FAR] * (len(self.enters) - len(later))

    def packed_early(self) -> Iterator[int]:
        """The earliest that the k-th event can be, whichever train it is."""
        time = -FAR
        for release in sorted(self.release):
            time = self.closures.first_open(max(time + self.gap, release))
            yield time


def _pack_late(
    side: Side, closures: Closures, windows: Sequence[tuple[int, int]], limits: list[int], noise: Sequence[float]
) -> list[int]:
    """Backwards from the end, as late as can be: of the events that are due, the one released last goes."""
    waiting = sorted(range(len(windows)), key=lambda event: windows[event][1])
    due: list[tuple[float, int]] = []
    times, time = [0] * len(windows), FAR
    for limit in reversed(limits):
        time = closures.last_open(min(time, limit))
        # Wait for the next event if there is no other, or if going now would push it out of its window.
        if waiting and (not due or closures.last_open(time - side.gap) < windows[waiting[-1]][0]):
            time = closures.last_open(min(time, windows[waiting[-1]][1]))
        while waiting and windows[waiting[-1]][1] >= time:
            event = waiting.pop()
            heapq.heappush(due, (noise[event] - windows[event][0], event))
        times[heapq.heappop(due)[1]] = time
        time -= side.gap
    return times


class Windows:
    def __init__(self, instance: Instance, ticks: Ticks) -> None:
        minutes, self.ticks = instance.minutes, ticks
        self.origin = min(ticks.of(train.time) for train in instance.inbound)
        closures = Closures((self.tick(c.start), self.tick(c.end)) for c in instance.closed)

        def side(trains: list[Train], sign: int, lag: float, gap: float, tracks: int) -> Side:
            trains, closed = sorted(trains, key=lambda train: train.time), closures if sign > 0 else closures.mirrored()
            enters = [sign * self.tick(train.time) for train in trains]
            release = [closed.first_open(time + ticks.of(lag)) for time in enters]
            return Side([train.name for train in trains], enters, release, ticks.of(gap), tracks, closed)

        self.ins = side(instance.inbound, 1, minutes.inspect, minutes.between_roll_ins, instance.tracks.arrival)
        self.outs = side(instance.outbound, -1, minutes.test, minutes.between_roll_outs, instance.tracks.departure)
        self.closures, self.build = closures, ticks.of(minutes.build)
        self.bowl = min(instance.tracks.bowl, len(instance.outbound))
        self.number = {name: number for s in (self.ins, self.outs) for number, name in enumerate(s.names)}
        self.cars = Counter[tuple[int, int]]()
        for cars in instance.cars:
            self.cars[self.number[cars.inbound], self.number[cars.outbound]] += cars.count

    def tick(self, time: float) -> int:
        return self.ticks.of(time) - self.origin

    def time(self, tick: int) -> int | float:
        return self.ticks.number(int(tick) + self.origin)

    def roll_in_windows(self, roll_outs: Sequence[int]) -> list[tuple[int, int]]:
        latest = [FAR] * len(self.ins.names)
        for inbound, outbound in self.cars:
            latest[inbound] = min(latest[inbound], roll_outs[outbound] - self.build)
        return list(zip(self.ins.release, latest))

    def roll_out_windows(self) -> list[tuple[int, int]]:
        earliest = [0] * len(self.outs.names)
        for inbound, outbound in self.cars:
            earliest[outbound] = max(earliest[outbound], self.ins.release[inbound] + self.build)
        return [(self.closures.first_open(time), -release) for time, release in zip(earliest, self.outs.release)]

    def delayed_roll_ins(self, roll_ins: Sequence[int], roll_outs: Sequence[int]) -> list[int]:
        """Each roll-in, last first, at its latest feasible minute. One that brings no cars gains nothing by the end."""
        delayed, windows, time = list(roll_ins), self.roll_in_windows(roll_outs), max(*roll_ins, *roll_outs)
        for train, limit in reversed(list(zip(np.argsort(roll_ins), self.ins.limits()))):
            delayed[train] = self.closures.last_open(min(time, limit, windows[train][1]))
            time = delayed[train] - self.ins.gap
        return delayed

    def due_times(self) -> tuple[list[int], list[int], list[int]]:
        """Latest times that can all be kept together: of each roll-in, of the k-th roll-in, and of each roll-out.

        Packing is a heuristic. Where no try keeps every window, the one that misses by least guides the ants.
        """
        rng, tries = np.random.default_rng(0), []
        out_windows, count = self.roll_out_windows(), max(len(self.ins.names), len(self.outs.names))
        for attempt in range(_PACKING_TRIES):
            noise = (rng.normal(0, self.ins.gap + self.outs.gap, count) * min(attempt, 1)).tolist()  # none at first
            outs = _pack_late(self.outs, self.closures, out_windows, [FAR] * len(out_windows), noise)
            windows, quiet = self.roll_in_windows(outs), [0.0] * count
            ins = _pack_late(self.ins, self.closures, windows, [FAR] * len(windows), quiet)
            slots = _pack_late(self.ins, self.closures, windows, self.ins.limits(), quiet)
            missed = sum(max(w[0] - t, 0) for w, t in zip([*out_windows, *windows, *windows], [*outs, *ins, *slots]))
            tries.append((missed, (ins, sorted(slots), outs)))
            if not missed:
                break
        return min(tries)[1]

    def obstacles(self) -> Iterator[str]:
        ins, outs = self.ins, self.outs
        for i, o in self.cars:
            if self.closures.first_open(ins.release[i] + self.build) > -outs.release[o]:
                minutes = self.ticks.number(-outs.enters[o] - ins.enters[i])
                needs = "inspect + build + test" + (" and the closures" if len(self.closures.ends) > 1 else "")
                yield f"the {minutes} min from {ins.names[i]} to {outs.names[o]} are too few for {needs}"
        for name, release in zip(outs.names, outs.release):
            if release > 0:
                yield f"{name} would have to roll out before the first arrival"
        out_windows = self.roll_out_windows()
        in_windows = self.roll_in_windows([end for _, end in out_windows])
        deadlines = [end for _, end in in_windows], [-start for start, _ in out_windows]
        for side, ends, yard, event in zip((ins, outs), deadlines, ("arrival", "departure"), ("in", "out")):
            by_time, by_end = (np.array(side.names)[np.argsort(key, kind="stable")] for key in (side.enters, ends))
            early = np.fromiter(side.packed_early(), int)
            for k in np.flatnonzero(early > side.limits())[:1]:
                crowd = ", ".join(by_time[k : k + side.tracks + 1])
                yield f"the {yard} yard has {side.tracks} tracks, too few for {crowd}"
            for k in np.flatnonzero(early > np.sort(ends))[:1] if all(np.less_equal(side.release, ends)) else ():
                yield f"{by_end[k]} and the trains around it cannot all roll {event} in time, one after the other"
