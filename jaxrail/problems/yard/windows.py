"""Works out when each roll-in and roll-out can happen: the instance in ticks since its first arrival.

With time running backwards a roll-out is a roll-in: the train takes a track at its departure, is ready `test`
later, and frees the track at its event. So one `Side` describes either.
"""

import dataclasses
import heapq
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np

from jaxrail.problems.common.ticks import FAR, NEVER, Ticks
from jaxrail.problems.yard.instance import Instance, Train

_PACKING_TRIES = 40


class Closures:
    def __init__(self, spans: Iterable[tuple[int, int]]) -> None:
        self.starts = [-NEVER]
        self.ends = [-NEVER]
        for start, end in sorted(span for span in spans if span[0] < span[1]):
            if start > self.ends[-1]:
                self.starts.append(start)
                self.ends.append(end)
            self.ends[-1] = max(self.ends[-1], end)

    def first_open(self, time: int) -> int:
        return max(time, self.last_end(time))

    def last_open(self, time: int) -> int:
        closure = bisect_right(self.starts, time) - 1
        return self.starts[closure] - 1 if time < self.ends[closure] else time

    def last_end(self, time: int) -> int:
        """Returns the end of the last closure that has begun by then."""
        return self.ends[bisect_right(self.starts, time) - 1]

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
        """Returns the limits that a yard's tracks set.

        The k-th event must free a track before train k + `tracks` needs one.
        """
        later = sorted(self.enters)[self.tracks :]
        return later + [FAR] * (len(self.enters) - len(later))

    def packed_early(self) -> Iterator[int]:
        """Yields the earliest that the k-th event can be, whichever train it is."""
        time = -FAR
        for release in sorted(self.release):
            time = self.closures.first_open(max(time + self.gap, release))
            yield time


def _pack_late(gap: int, closures: Closures, windows: np.ndarray, limits: list[int], noise: Any = 0) -> np.ndarray:
    """Backwards from the end, as late as can be: of the events that are due, the one released last goes.

    A long instance is packed over a hundred times, so the loop avoids calls, and its heap holds plain ranks.
    """
    by_rank = np.argsort(noise - windows[:, 0], kind="stable")
    by_end = np.argsort(windows[:, 1], kind="stable")
    starts, ends = ([-NEVER, *side] for side in windows[by_end].T.tolist())  # the first stands for no event
    ranks = [0, *np.argsort(by_rank)[by_end].tolist()]
    waiting = len(windows)
    due: list[int] = []
    times = [0] * len(windows)
    time = FAR
    opened = NEVER
    for limit in reversed(limits):
        time = limit if limit < time else time
        following = time - gap
        if following < opened:
            opened = closures.last_end(time)
            time = closures.last_open(time)
            following = closures.last_open(time - gap)
        # Wait for the next event if there is no other, or if going now would push it out of its window.
        if ends[waiting] < time and (not due or following < starts[waiting]):
            time = ends[waiting] if ends[waiting] >= opened else closures.last_open(ends[waiting])
        while ends[waiting] >= time:
            heapq.heappush(due, ranks[waiting])
            waiting -= 1
        times[heapq.heappop(due)] = time
        time -= gap
    return np.array(times)[np.argsort(by_rank)]


class Windows:
    def __init__(self, instance: Instance, ticks: Ticks) -> None:
        minutes = instance.minutes
        self.ticks = ticks
        self.origin = min(ticks.of(train.time) for train in instance.inbound)
        closures = Closures((self.tick(c.start), self.tick(c.end)) for c in instance.closed)

        def side(trains: list[Train], sign: int, lag: float, gap: float, tracks: int) -> Side:
            trains = sorted(trains, key=lambda train: train.time)
            closed = closures if sign > 0 else closures.mirrored()
            enters = [sign * self.tick(train.time) for train in trains]
            release = [closed.first_open(time + ticks.of(lag)) for time in enters]
            return Side([train.name for train in trains], enters, release, ticks.of(gap), tracks, closed)

        self.ins = side(instance.inbound, 1, minutes.inspect, minutes.between_roll_ins, instance.tracks.arrival)
        self.outs = side(instance.outbound, -1, minutes.test, minutes.between_roll_outs, instance.tracks.departure)
        self.closures = closures
        self.build = ticks.of(minutes.build)
        self.bowl = min(instance.tracks.bowl, len(instance.outbound))
        self.number = {name: number for s in (self.ins, self.outs) for number, name in enumerate(s.names)}
        self.cars: Counter[tuple[int, int]] = Counter()
        for cars in instance.cars:
            self.cars[self.number[cars.inbound], self.number[cars.outbound]] += cars.count
        self._connections = np.array(list(self.cars), int).reshape(-1, 2).T

    def tick(self, time: float) -> int:
        return self.ticks.of(time) - self.origin

    def time(self, tick: int) -> int | float:
        return self.ticks.number(int(tick) + self.origin)

    def roll_in_windows(self, roll_outs: Sequence[int] | np.ndarray) -> np.ndarray:
        latest = np.full(len(self.ins.names), FAR)
        inbound, outbound = self._connections
        np.minimum.at(latest, inbound, np.asarray(roll_outs)[outbound] - self.build)
        return np.transpose([self.ins.release, latest])

    def roll_out_windows(self) -> list[tuple[int, int]]:
        earliest = [0] * len(self.outs.names)
        for inbound, outbound in self.cars:
            earliest[outbound] = max(earliest[outbound], self.ins.release[inbound] + self.build)
        return [(self.closures.first_open(time), -release) for time, release in zip(earliest, self.outs.release)]

    def delayed_roll_ins(self, roll_ins: Sequence[int], roll_outs: Sequence[int]) -> list[int]:
        """Returns each roll-in, last first, at its latest feasible minute.

        One that brings no cars gains nothing by the end.
        """
        delayed = list(roll_ins)
        windows = self.roll_in_windows(roll_outs)
        time = max(*roll_ins, *roll_outs)
        for train, limit in reversed(list(zip(np.argsort(roll_ins), self.ins.limits()))):
            delayed[train] = self.closures.last_open(min(time, limit, int(windows[train, 1])))
            time = delayed[train] - self.ins.gap
        return delayed

    def due_times(self) -> tuple[list[int], list[int], list[int]]:
        """Returns latest times that can all be kept together.

        They are those of each roll-in, of the k-th roll-in, and of each roll-out.

        Packing is a heuristic. Where no try keeps every window, the one that misses by least guides the ants.
        """
        rng = np.random.default_rng(0)
        tries = []
        limits = self.ins.limits()
        out_windows = np.array(self.roll_out_windows())
        count = max(len(self.ins.names), len(self.outs.names))
        for attempt in range(_PACKING_TRIES):
            noise = rng.normal(0, self.ins.gap + self.outs.gap, count) * min(attempt, 1)  # none at first
            outs = _pack_late(
                self.outs.gap, self.closures, out_windows, [FAR] * len(out_windows), noise[: len(out_windows)]
            )
            windows = self.roll_in_windows(outs)
            ins, slots = (
                _pack_late(self.ins.gap, self.closures, windows, own) for own in ([FAR] * len(limits), limits)
            )
            early = np.concatenate([out_windows[:, 0] - outs, windows[:, 0] - ins, windows[:, 0] - slots])
            missed = int(np.maximum(early, 0).sum())
            tries.append((missed, (ins.tolist(), np.sort(slots).tolist(), outs.tolist())))
            if not missed:
                break
        return min(tries)[1]

    def obstacles(self) -> Iterator[str]:
        ins = self.ins
        outs = self.outs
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
