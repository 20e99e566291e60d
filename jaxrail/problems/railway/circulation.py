"""Works out which parts of the trains run, and which set works each part.

A set goes from train to train by the planned turns. A train that ends short hands its set to one that starts short at
the same station. A train whose planned set does not come takes one that is left over at its first station.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from jaxrail.problems.railway import workings
from jaxrail.problems.railway.instance import seconds
from jaxrail.problems.railway.ways import NEVER, Part, Trains

_LONGEST_WAIT = 30 * 60  # seconds that a train waits for another set after a what-if, before it is cancelled too


class Handover(NamedTuple):
    giver: Part
    taker: Part
    least: int  # seconds from the arrival to the departure
    is_held: bool  # the set keeps its station track in between


class Circulation(NamedTuple):
    parts: tuple[Part, ...]  # in the order of the timetable
    handovers: tuple[Handover, ...]


class Reversal(NamedTuple):
    """A short turn: one train ends at this call, and the other starts at that one."""

    giver: str
    end: int
    taker: str
    start: int


class Decisions(NamedTuple):
    cancelled: frozenset[str] = frozenset()  # whole trains
    reversals: frozenset[Reversal] = frozenset()

    @property
    def trains(self) -> set[str]:
        return {*self.cancelled, *(name for each in self.reversals for name in (each.giver, each.taker))}


class NoCirculation(Exception):
    """The decisions contradict each other, or leave a train without a set. The message says how."""


class Sets:
    """The planned turns of a railway, and the circulations that decisions make of them."""

    def __init__(self, trains: Trains) -> None:
        instance = trains.instance
        self.trains = trains
        self.turnaround = seconds(instance.turnaround)
        self._turn_into = {turn.destination: turn for turn in instance.turns}
        self._successor = {turn.origin: turn.destination for turn in instance.turns}
        self._sidings = {station.name for station in instance.stations if station.sidings}
        self.stretches = workings.stretches(instance, trains.calls)
        self._coupled_calls = {call for stretch in self.stretches for call in stretch.ends()}
        self.bound = {name for name, _ in self._coupled_calls} | {t.name for t in instance.trains if t.pinned}
        self._whole = {name: trains.whole(name) for name in trains.ways}
        self._by_departure = sorted(self._whole, key=lambda name: trains.ways[name].planned[1])
        self._numbers = {name: number for number, name in enumerate(self._whole)}

    def station(self, train: str, call: int) -> str:
        return self.trains.calls[train][call].station

    def handover(self, giver: Part, taker: Part, least: int) -> Handover:
        is_coupled = not self._coupled_calls.isdisjoint([(giver.train, giver.last), (taker.train, 0)])
        is_held = self.station(taker.train, taker.first) not in self._sidings and not is_coupled
        return Handover(giver, taker, least, is_held)

    def reaches_its_end(self, part: Part) -> bool:
        return part.last == self._whole[part.train].last

    def _parts(self, decisions: Decisions) -> dict[str, list[Part]]:
        """Returns the parts of the trains that are turned short."""
        marks = defaultdict(list)
        for each in decisions.reversals:
            marks[each.giver].append((each.end, False))
            marks[each.taker].append((each.start, True))
        parts = {}
        for train, own in marks.items():
            own.sort()
            own = ([] if own[0][1] else [(0, True)]) + own + ([(self._whole[train].last, False)] if own[-1][1] else [])
            takes_turns = [starts for _, starts in own] == [True, False] * (len(own) // 2)
            if not takes_turns or len({call for call, _ in own}) < len(own) or train in decisions.cancelled:
                raise NoCirculation(f"the cancellations and short turns of train {train} contradict each other")
            parts[train] = [Part(train, first, last) for (first, _), (last, _) in zip(own[::2], own[1::2])]
        return parts

    def of_decisions(self, decisions: Decisions, patient: Iterable[str] | None = None) -> Circulation:
        """Returns the circulation, in which a train without a set is cancelled too.

        The `patient` trains, by default all, wait for a set that is left over however late it comes.
        """
        turned = self._parts(decisions)
        for train in decisions.trains & self.bound:
            raise NoCirculation(f"train {train} is pinned or coupled, so it must run all its way")
        patient = self._whole if patient is None else set(patient)
        running: dict[str, list[Part]] = {}
        spare: dict[str, list[tuple[int, Any]]] = defaultdict(list)
        handovers = []

        def leaves_its_origin(train: str) -> bool:
            return train not in decisions.cancelled and (train not in turned or turned[train][0].first == 0)

        for train in self._whole.keys() - self._turn_into.keys() if decisions.trains else ():
            if not leaves_its_origin(train):
                heapq.heappush(spare[self.station(train, 0)], (-NEVER, ()))
        for train in self._by_departure:
            parts = [] if train in decisions.cancelled else turned.get(train) or [self._whole[train]]
            if parts and parts[0].first == 0 and (turn := self._turn_into.get(train)):
                given = running[turn.origin]
                waiting = spare[self.station(train, 0)]
                latest = NEVER if train in patient else self.trains.ways[train].planned[1] + _LONGEST_WAIT
                if given and self.reaches_its_end(given[-1]):
                    handovers.append(self.handover(given[-1], parts[0], seconds(turn.minutes)))
                elif waiting and waiting[0][0] <= latest:
                    giver = heapq.heappop(waiting)[1]
                    handovers += [Handover(giver, parts[0], self.turnaround, False)] if giver else []
                elif train in turned or train in self.bound:
                    raise NoCirculation(f"train {train} has no set at {self.station(train, 0)}")
                else:
                    parts = []
            running[train] = parts
            successor = self._successor.get(train)
            if parts and self.reaches_its_end(parts[-1]) and not (successor and leaves_its_origin(successor)):
                ready = self.trains.ways[train].planned[-2] + self.turnaround
                heapq.heappush(spare[self.station(train, -1)], (ready, parts[-1]))
        for each in sorted(decisions.reversals):
            giver = next(part for part in running[each.giver] if part.last == each.end)
            taker = next(part for part in running[each.taker] if part.first == each.start)
            handovers.append(self.handover(giver, taker, self.turnaround))
        circulation = Circulation(
            tuple(part for train in self._whole for part in running[train]), tuple(sorted(handovers))
        )
        if not circulation.parts:
            raise NoCirculation("no train would be left to run")
        if decisions.reversals and len(list(in_order_of_sets(circulation))) < len(circulation.parts):
            raise NoCirculation("the short turns hand one set round in a circle")
        return circulation

    def _needed_at(self, part: Part, row: Any) -> int:
        """Returns when a set must have arrived, to come from the sidings for this first row."""
        dwell = self.trains.ways[part.train].least[self.trains.step_of(part.train, part.first)]
        return seconds(row.enter) - max(self.turnaround - dwell, 0)

    def _short_turns(self, rows: Mapping[Part, list[Any]]) -> Iterator[Handover]:
        """Pairs the trains that end and start short, in their order on each track, or at a station with sidings."""
        ends = defaultdict(list)
        starts = defaultdict(list)
        for part, own in rows.items():
            if not self.reaches_its_end(part):
                ends[own[-1].place, None if own[-1].place in self._sidings else own[-1].track].append(
                    (own[-1].enter, part)
                )
            if part.first:
                has_sidings = own[0].place in self._sidings
                rank = self._needed_at(part, own[0]) if has_sidings else own[0].leave
                starts[own[0].place, None if has_sidings else own[0].track].append((rank, part))
        for place in ends.keys() | starts.keys():
            if len(ends[place]) != len(starts[place]):
                raise NoCirculation(f"as many trains must start short at {place[0]} as end short there")
            for (_, giver), (_, taker) in zip(sorted(ends[place]), sorted(starts[place])):
                yield self.handover(giver, taker, self.turnaround)

    def of_rows(self, rows: Mapping[Part, list[Any]]) -> Circulation:
        """Returns the circulation of a schedule. Sets that are left over go first in, first out."""
        starting = {part.train: part for part in rows if part.first == 0}
        ending = {part.train: part for part in rows if self.reaches_its_end(part)}
        handovers = list(self._short_turns(rows))
        spare: dict[str, list[tuple[float, Any]]] = defaultdict(list)
        needy = defaultdict(list)
        for train in self._whole:
            turn = self._turn_into.get(train)
            if train in ending and self._successor.get(train) not in starting:
                spare[self.station(train, -1)].append((rows[ending[train]][-1].enter, ending[train]))
            if turn is None and train not in starting:
                spare[self.station(train, 0)].append((-NEVER, ()))
            elif turn and train in starting and turn.origin in ending:
                handovers.append(self.handover(ending[turn.origin], starting[train], seconds(turn.minutes)))
            elif turn and train in starting:
                part = starting[train]
                needy[self.station(train, 0)].append((self._needed_at(part, rows[part][0]), part))
        for station, takers in needy.items():
            pairs = zip(sorted(spare[station]), sorted(takers))
            handovers += [Handover(giver, taker, self.turnaround, False) for (_, giver), (_, taker) in pairs if giver]
        parts = sorted(rows, key=lambda part: (self._numbers[part.train], part.first))
        circulation = Circulation(tuple(parts), tuple(sorted(handovers)))
        if len(list(in_order_of_sets(circulation))) < len(parts):
            raise NoCirculation("the short turns hand one set round in a circle")
        return circulation

    def decisions_of(self, circulation: Circulation) -> Decisions:
        cancelled = self._whole.keys() - {part.train for part in circulation.parts}
        short = (each for each in circulation.handovers if each.taker.first)
        reversals = (Reversal(giver.train, giver.last, taker.train, taker.first) for giver, taker, *_ in short)
        return Decisions(frozenset(cancelled), frozenset(reversals))

    def unserved(self, circulation: Circulation) -> dict[str, list[int]]:
        """Returns the calls of each train at which it was to stop, and does not."""
        whole = set(circulation.parts).intersection(self._whole.values())
        missed = {}
        for train in (train for train, part in self._whole.items() if part not in whole):
            calls = self.trains.calls[train]
            served = {n for part in circulation.parts if part.train == train for n in range(part.first, part.last + 1)}
            stops = (n for n, call in enumerate(calls) if call.is_stop or n in (0, len(calls) - 1))
            missed[train] = [number for number in stops if number not in served]
        return missed

    def cancelling_cost(self, circulation: Circulation) -> float:
        """Returns it in weighted seconds."""
        stops = (self.trains.ways[train].train.weight * len(own) for train, own in self.unserved(circulation).items())
        return sum(stops) * seconds(self.trains.instance.cancel_cost)


def in_order_of_sets(circulation: Circulation) -> Iterator[tuple[Part, Handover | None]]:
    """Yields each part with the handover that brings its set, set by set. Parts that feed each other are left out."""
    onward = {each.giver: each for each in circulation.handovers}
    taken = {each.taker for each in circulation.handovers}
    for part in circulation.parts:
        if part not in taken:
            yield part, None
            while handover := onward.get(part):
                part = handover.taker
                yield part, handover
