"""Looks for the cancellations and short turns that are worth making.

Each circulation has a *bound*: its cost if every set were alone on the line, with only the closures and the delays in
its way. That takes microseconds, as a part's cost is remembered by the time at which its set is ready. A descent on
the bound finds the gross choices. Then circulations are simulated, the lowest bound first, and the neighbours of each
are added. That shows what the queues and the platforms make of them.
"""

import contextlib
import functools
import heapq
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from jaxrail.problems.railway.circulation import Circulation, Decisions, NoCirculation, Reversal, in_order_of_sets
from jaxrail.problems.railway.instance import seconds
from jaxrail.problems.railway.situation import Facts, Situation
from jaxrail.problems.railway.ways import NEVER, Part, Stay, Way, cut

# The work is counted, and not timed, so that a run repeats on any machine.
_MOST_BOUNDED = 200_000  # parts, in all bounds together
_MOST_SIMULATED = 30_000  # events, in all simulations together
_FEWEST_SIMULATIONS = 3
_STATIONS_BACK = 3  # of those that can turn trains, counted from where a train is held up
_PARTNERS = 3  # for a train at one station, the nearest in time


class Candidate(NamedTuple):
    cost: float  # without a search, in weighted seconds
    bound: float
    situation: Situation


class _Run(NamedTuple):
    cost: float
    arrival: int
    held_at: int | None  # the call of its train after which it first loses time


class _Alone:
    """Runs one part at a time, with no other train in its way."""

    def __init__(self, facts: Facts) -> None:
        self._trains = facts.sets.trains
        self._layout = facts.running.layout
        self._past = {} if facts.instance.now is None else facts.past.times
        self._now = -NEVER if facts.instance.now is None else seconds(facts.instance.now)
        self._closed = {place for place, _ in self._layout.closed}
        self.run = functools.cache(self._run)
        self._way = functools.cache(lambda part: cut(self._trains.ways[part.train], part.first, part.last))

    def _opens(self, way: Way, stay: Stay, time: int) -> int:
        """Returns when the first of the stay's tracks is open for long enough."""
        needs = sum(way.least[stay.steps.start : stay.steps.stop]) + self._layout.clear
        times = []
        for track in stay.tracks:
            times.append(time)
            for start, end in self._layout.closures_for((way.places[stay.steps.start], track), time):
                times[-1] = end if times[-1] < end and times[-1] + needs > start else times[-1]
        return min(times)

    def _run(self, part: Part, ready: int) -> _Run:
        """`ready` is the earliest departure that its set allows."""
        way = self._way(part)
        bounds = way.not_before | {1: max(way.leaves_by(0), ready)}
        entries = {stay.steps.start: stay for stay in way.stays[1:] if way.places[stay.steps.start] in self._closed}
        time = -NEVER
        cost = 0.0
        lost = 0
        held_at = None
        for event in range(1, len(way.places)):
            if way.keys[event] in self._past:
                time = self._past[way.keys[event]]
            else:
                time = max(time + way.least[event - 1], bounds.get(event, -NEVER), self._now)
                time = self._opens(way, entries[event], time) if event in entries else time
            late = max(time - way.planned[event], 0)
            if late > lost and event > 1:
                lost = late
                held_at = part.first + bisect_left(way.arrivals, event) - 1 if event in entries else held_at
            cost += way.weights.get(event, 0) * late
        return _Run(cost, time, held_at)

    def runs(self, circulation: Circulation) -> dict[Part, _Run]:
        found: dict[Part, _Run] = {}
        for part, handover in in_order_of_sets(circulation):
            ready = found[handover.giver].arrival + handover.least if handover else -NEVER
            # All times up to the planned one have the same effect, so they share a result.
            planned = self._trains.ways[part.train].planned[self._trains.step_of(part.train, part.first) + 1]
            found[part] = self.run(part, max(ready, planned))
        return found


class _Search:
    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._sets = sets = facts.sets
        self._trains = trains = sets.trains
        self._alone = _Alone(facts)
        self._may_cancel = "cancel" in facts.instance.allow
        self._may_turn = "turn" in facts.instance.allow
        self._given = sets.decisions_of(facts.given.circulation)
        self._bounded = 0
        self._known: dict[Decisions, tuple[float, Circulation] | None] = {}
        # Of each train, the call that it has last left, and the first that it can still end at.
        self._left: dict[str, int] = defaultdict(lambda: -1)
        for train, event in facts.past.times if facts.instance.now is not None else ():
            if event > 0:
                self._left[train] = max(self._left[train], bisect_left(trains.ways[train].arrivals, event) - 1)
        can_turn = {station.name for station in facts.instance.stations if station.can_turn}
        self._turning = {
            name: [n for n, call in enumerate(calls[1:-1], 1) if call.station in can_turn and n > self._left[name]]
            for name, calls in trains.calls.items()
            if name not in sets.bound
        }
        # The trains that could start short, by their station and the next one.
        self._leaving = defaultdict(list)
        for name, numbers in self._turning.items():
            for number in numbers:
                call, following = trains.calls[name][number : number + 2]
                self._leaving[call.station, following.station].append((seconds(call.departure), name, number))

    def bound(self, decisions: Decisions) -> tuple[float, Circulation] | None:
        if decisions not in self._known:
            self._known[decisions] = None
            self._bounded += len(self._trains.ways)
            with contextlib.suppress(NoCirculation):
                circulation = self._sets.of_decisions(decisions)
                cancelled = self._sets.decisions_of(circulation).cancelled - self._given.cancelled
                if not cancelled or (self._may_cancel and all(self._left[train] < 0 for train in cancelled)):
                    lateness = sum(run.cost for run in self._alone.runs(circulation).values())
                    self._known[decisions] = lateness + self._sets.cancelling_cost(circulation), circulation
        return self._known[decisions]

    def _reversals(self, part: Part, run: _Run) -> Iterator[Reversal]:
        """Yields the short turns of a late train, onto trains that go back the way that it came."""
        calls = self._trains.calls[part.train]
        until = part.last - 1 if run.held_at is None else run.held_at
        for end in [n for n in self._turning.get(part.train, ()) if part.first < n <= until][-_STATIONS_BACK:]:
            ready = self._alone.run(part._replace(last=end), -NEVER).arrival + self._sets.turnaround
            others = self._leaving[calls[end].station, calls[end - 1].station]
            for _, name, start in heapq.nsmallest(_PARTNERS, others, key=lambda other: abs(other[0] - ready)):
                if name != part.train:
                    yield Reversal(part.train, end, name, start)

    def _mirrors(self, reversal: Reversal) -> Iterator[Reversal]:
        """Yields the short turns by which the other train's set takes over this one, beyond the gap."""
        onward = self._trains.calls[reversal.giver]
        starts = {onward[n].station: n for n in self._turning[reversal.giver] if n > reversal.end}
        back = self._trains.calls[reversal.taker]
        ends = [n for n in self._turning[reversal.taker] if n < reversal.start and back[n].station in starts]
        for end in ends[-_STATIONS_BACK:]:
            yield Reversal(reversal.taker, end, reversal.giver, starts[back[end].station])

    def neighbours(self, decisions: Decisions, circulation: Circulation, late: set[str]) -> Iterator[Decisions]:
        """Yields the decisions with one change. `late` are trains that lose time to others."""
        cancelled, reversals = decisions
        ordered = self._facts.ordered
        for train in sorted(cancelled - ordered.cancelled) if self._may_cancel else ():
            yield Decisions(cancelled - {train}, reversals)
        for each in sorted(reversals - ordered.reversals) if self._may_turn else ():
            yield Decisions(cancelled, reversals - {each})
            pair = {other for other in reversals - ordered.reversals if {other.giver, other.taker} == {*each[::2]}}
            yield Decisions(cancelled, reversals - pair)
        runs = self._alone.runs(circulation)
        costly = {part for part, run in runs.items() if run.cost or part.train in late}
        # A train that is on time may be turned short or cancelled, so that the next train of its set is on time too.
        costly |= {each.giver for each in circulation.handovers if each.taker in costly}
        for part in sorted(costly, key=lambda part: (-runs[part].cost, part)):
            if self._may_cancel and self._left[part.train] < 0 and part.train not in ordered.trains:
                others = frozenset(each for each in reversals if part.train not in each[::2])
                yield Decisions(cancelled | {part.train}, others)
            for reversal in self._reversals(part, runs[part]) if self._may_turn else ():
                running = cancelled - {reversal.taker} | ordered.cancelled
                yield Decisions(running, reversals | {reversal})
                yield from (Decisions(running, reversals | {reversal, other}) for other in self._mirrors(reversal))

    def _descend(self, decisions: Decisions) -> Iterator[Decisions]:
        """Yields the decisions after each round. A round makes, one by one, all changes that still lower the bound."""
        while (current := self.bound(decisions)) and self._bounded < _MOST_BOUNDED:
            before = decisions
            moves = {
                each: found[0] for each in self.neighbours(decisions, current[1], set()) if (found := self.bound(each))
            }
            least = current[0]
            for move in sorted((each for each in moves if moves[each] < current[0]), key=moves.__getitem__):
                cancelled = decisions.cancelled ^ before.cancelled ^ move.cancelled
                tried = Decisions(cancelled, decisions.reversals ^ before.reversals ^ move.reversals)
                if (found := self.bound(tried)) and found[0] < least:
                    decisions = tried
                    least = found[0]
            if decisions == before:
                return
            yield decisions

    def _simulated(self, bound: float, circulation: Circulation) -> tuple[Candidate, set[str]]:
        situation = self._facts.under(circulation)
        plan = situation.without_a_search
        if plan is None:
            return Candidate(math.inf, math.inf if situation.layout.undone else bound, situation), set()
        layout = situation.layout
        arrivals = ((way, times, event) for way, times in zip(layout.ways, plan.times) for event in way.weights)
        late = {way.keys[event][0] for way, times, event in arrivals if times[event] > way.planned[event]}
        missed = (link for link in layout.connections if not link.is_kept(plan.times))
        late |= {layout.ways[way].keys[event][0] for link in missed for way, event in link[:2]}
        return Candidate(layout.cost(plan.times), bound, situation), late

    def candidates(self) -> list[Candidate]:
        given = self._facts.given.circulation
        lateness = sum(run.cost for run in self._alone.runs(given).values())
        self._known[self._given] = lateness + self._sets.cancelling_cost(given), given
        first = [self._given, *list(self._descend(self._given))[::-1][:2]]
        size = sum(len(way.planned) for way in self._trains.ways.values())
        simulations = max(_MOST_SIMULATED // size, _FEWEST_SIMULATIONS)
        queue = [(-math.inf, number, decisions) for number, decisions in enumerate(first)]
        queued = set(first)
        found: dict[Circulation, Candidate] = {}
        while queue and len(found) < simulations:
            lowest, _, decisions = heapq.heappop(queue)
            best = min((each.cost for each in found.values()), default=math.inf)
            bound, circulation = self._known[decisions] or (math.inf, given)
            if lowest >= best:
                break
            if circulation in found:
                continue
            found[circulation], late = self._simulated(bound, circulation)
            goes_on = simulations - len(found) > len(first) and self._bounded < 2 * _MOST_BOUNDED
            for other in self.neighbours(decisions, circulation, late) if goes_on else ():
                if other not in queued and (known := self.bound(other)):
                    queued.add(other)
                    heapq.heappush(queue, (known[0], len(queued), other))
        return sorted(found.values(), key=lambda each: each[:2])


def candidates(facts: Facts) -> list[Candidate]:
    """Returns the circulations that were simulated, the cheapest first. The given one is among them."""
    return _Search(facts).candidates()
