"""Writes a railway as a DISPLIB problem. Each track of each step is an operation, and each closed track a train.

A link is a resource, its *token*. The source's train holds the token from the very start until the source, and the
target's operation needs it. A connection has two operations before the departure: one needs the token, and one pays.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.common.ticks import Ticks
from jaxrail.problems.network import instance as displib
from jaxrail.problems.network.instance import Operation, Term, Usage
from jaxrail.problems.railway import order
from jaxrail.problems.railway.layout import Event, Layout, Link, Plan, Resource
from jaxrail.problems.railway.ways import NEVER, Way


def require_room(layout: Layout) -> None:
    """Counts the operations before any is made."""
    count = sum(len(stay.steps) * len(stay.tracks) for way in layout.ways for stay in way.stays)
    at_most("tracks of stations and blocks on the trains' ways", count, displib.MOST_OPERATIONS)


_AFTER_THE_EXIT = -1  # in place of a connection


class _Meaning(NamedTuple):
    """What an operation stands for."""

    event: int
    track: int
    connection: int | None = None  # the number of one that is decided just before the event
    is_kept: bool = False


class Translation:
    """DISPLIB counts whole seconds from 0, and its costs are whole too: ours times `scale`."""

    def __init__(self, layout: Layout) -> None:
        require_room(layout)
        self._layout = layout
        weights = (weight for way in layout.ways for weight in way.weights.values())
        self._weights = Ticks([*weights, layout.cancelling_cost, *(link.cost for link in layout.connections)])
        self.scale = 60 * self._weights.scale
        self._origin = min(min(way.earliest[0], way.planned[0]) for way in layout.ways) // 3600 * 3600 - 3600
        self._meanings: list[list[_Meaning]] = []  # for each operation of each way
        self._holding: dict[int, list[tuple[int, Usage]]] = defaultdict(list)  # a way's tokens, each until its event
        self._needing: dict[Event, list[Usage]] = defaultdict(list)
        self._deciding: dict[Event, list[int]] = defaultdict(list)  # the connections at each departure
        settled_cost = layout.cancelling_cost + self._add_links()
        trains = [self._operations(number, way) for number, way in enumerate(layout.ways)]
        self.users = Counter(name for train in trains for name in {u.resource for o in train for u in o.resources})
        closed = ((resource, span) for resource, spans in layout.closed.items() for span in spans)
        self._closures = [
            (resource, max(start - self._origin, 0), end - self._origin)
            for resource, (start, end) in closed
            if self._name(resource) in self.users and end > self._origin
            if not layout.began_with_a_train(resource, (start, end))
        ]
        trains += [self._closure(*each) for each in self._closures]
        terms = [term for number in range(len(layout.ways)) for term in self._terms(number)]
        if settled_cost:
            terms.append(Term("op_delay", 0, 0, increment=self._weights.of(settled_cost)))
        name = layout.instance.name
        self.instance = displib.Instance(format=FORMAT, problem="network", name=name, trains=trains, objective=terms)

    def _has_happened(self, event: Event) -> bool:
        return event[1] < self._layout.ways[event[0]].happened

    def _is_sure(self, link: Link) -> bool:
        """Says whether a link holds in every schedule."""
        (way, event), (other, later), least, _ = link
        ways = self._layout.ways
        if way == other and event <= later and sum(ways[way].least[event:later]) >= least:
            return True
        return self._has_happened(link.source) and ways[other].earliest[later] >= ways[way].earliest[event] + least

    def _add_links(self) -> float:
        """Makes the tokens. Returns the cost of the connections that count as missed in every schedule.

        A set cannot hold a token against itself, so a connection between its own trains is kept only if it must be.
        """
        for number, link in enumerate(self._layout.links):
            if not self._is_sure(link):
                self._holding[link.source[0]].append((link.source[1], Usage(f"link {number + 1}", link.least)))
                self._needing[link.target].append(Usage(f"link {number + 1}"))
        missed = 0.0
        for number, link in enumerate(self._layout.connections):
            if self._is_sure(link):
                continue
            if link.source[0] == link.target[0] or self._has_happened(link.target):
                missed += link.cost
            else:
                self._holding[link.source[0]].append((link.source[1], Usage(f"connection {number + 1}", link.least)))
                self._deciding[link.target].append(number)
        return missed

    def _terms(self, number: int) -> Iterator[Term]:
        way = self._layout.ways[number]
        for operation, (event, _, connection, is_kept) in enumerate(self._meanings[number]):
            if connection is None and event in way.weights:
                due = way.planned[event] - self._origin
                yield Term("op_delay", number, operation, due, self._weights.of(way.weights[event]))
            elif connection is not None and not is_kept:
                cost = self._weights.of(self._layout.connections[connection].cost)
                yield Term("op_delay", number, operation, increment=cost)

    @staticmethod
    def _name(resource: Resource) -> str:
        return f"{resource[0]}, track {resource[1]}"

    def _opens(self, way: Way, event: int, track: int) -> int:
        """Returns the earliest time at which a train may take a track.

        A closure that began with a train inside cannot be a train too. It is a least time for the others.
        """
        spans = self._layout.closures_for((way.places[event], track), way.earliest[event])
        return max([way.earliest[event], *(end for start, end in spans if start == -NEVER)])

    def _usages(self, number: int, meaning: _Meaning) -> list[Usage]:
        event, track, connection, is_kept = meaning
        places = self._layout.ways[number].places
        step = event if connection is None else event - 1
        usages = [Usage(self._name((places[step], track)), self._layout.clear)] if 0 <= step < len(places) else []
        usages += [usage for until, usage in self._holding.get(number, ()) if step < until]
        if connection is None:
            return usages + self._needing.get((number, event), [])
        return usages + [Usage(f"connection {connection + 1}")] * is_kept

    def _operations(self, number: int, way: Way) -> list[Operation]:
        meanings = [_Meaning(-1, 0)]
        operations = [Operation(start_ub=0, resources=self._usages(number, meanings[0]), successors=[])]

        def add(meaning: _Meaning, after: list[int], start: int) -> int:
            event = meaning.event
            operation = Operation(start_lb=start - self._origin, resources=self._usages(number, meaning), successors=[])
            operation.min_duration = way.least[event] if event < len(way.places) and meaning.connection is None else 0
            operation.start_ub = way.fixed[event] - self._origin if event in way.fixed else None
            for before in after:
                operations[before].successors.append(len(operations))
            operations.append(operation)
            meanings.append(meaning)
            return len(operations) - 1

        last = [0]
        for stay in way.stays:
            entry = stay.steps.start
            ends = [[add(_Meaning(entry, track), last, self._opens(way, entry, track))] for track in stay.tracks]
            for step in stay.steps[1:]:
                ends = [[add(_Meaning(step, track), own, way.earliest[step])] for track, own in zip(stay.tracks, ends)]
            departure = stay.steps.stop
            for connection in self._deciding.get((number, departure), ()):
                choices = [
                    [_Meaning(departure, track, connection, kept) for kept in (True, False)] for track in stay.tracks
                ]
                ends = [[add(each, own, way.earliest[departure]) for each in two] for two, own in zip(choices, ends)]
            last = [operation for own in ends for operation in own]
        add(_Meaning(len(way.places), 0), last, way.earliest[-1])
        if operations[-1].resources:  # an exit would hold its tokens for ever
            operations[-1].successors.append(len(operations))
            operations.append(Operation(start_lb=operations[-1].start_lb, successors=[]))
            meanings.append(_Meaning(len(way.places), 0, _AFTER_THE_EXIT, True))
        self._meanings.append(meanings)
        return operations

    def _closure(self, resource: Resource, start: int, end: int) -> list[Operation]:
        usages = [Usage(self._name(resource))]
        holding = Operation(start_lb=start, start_ub=start, min_duration=end - start, resources=usages, successors=[2])
        return [Operation(start_ub=0, successors=[1]), holding, Operation(start_ub=end, successors=[])]

    def plan_of(self, events: list[displib.Row]) -> Plan:
        """Returns the plan of a DISPLIB solution. A train that has no way keeps no events."""
        plan = Plan([[] for _ in self._meanings], [[] for _ in self._meanings])
        for event in events:
            is_ours = event.train < len(self._meanings) and event.operation
            if is_ours and self._meanings[event.train][event.operation].connection is None:
                plan.times[event.train].append(event.time + self._origin)
                plan.tracks[event.train].append(self._meanings[event.train][event.operation].track)
        return plan._replace(tracks=[tracks[:-1] for tracks in plan.tracks])

    def events_of(self, plan: Plan) -> list[displib.Row]:
        """Returns a plan as DISPLIB's events.

        Only a closure frees a track in the second in which a train takes it, so the closures' events go first.
        """
        events = []
        for number, (_, start, end) in enumerate(self._closures, len(self._meanings)):
            events += [displib.Row(time, number, operation) for operation, time in enumerate((0, start, end))]
        for number, (way, (entry, *later), tracks) in enumerate(zip(self._layout.ways, *plan)):
            operation_of = {meaning: operation for operation, meaning in enumerate(self._meanings[number])}
            events.append(displib.Row(0, number, 0))
            for event, (time, track) in enumerate(zip([max(entry, way.earliest[0]), *later], [*tracks, 0])):
                deciding = self._deciding.get((number, event), ())
                links = self._layout.connections
                own = [_Meaning(event, tracks[event - 1], n, links[n].is_kept(plan.times)) for n in deciding]
                own += _Meaning(event, track), _Meaning(event, track, _AFTER_THE_EXIT, True)
                operations = (operation_of[meaning] for meaning in own if meaning in operation_of)
                events += [displib.Row(time - self._origin, number, operation) for operation in operations]
        return sorted(events, key=self._turn_in(plan))

    def _turn_in(self, plan: Plan) -> Callable[[displib.Row], tuple[int, int]]:
        """Returns a key that sorts events by time. Within a second, a token is freed before it is taken."""
        if all(link.least for link in (*self._layout.links, *self._layout.connections)):
            return lambda row: (row.time, 0)
        sequence = order.in_sequence(self._layout, plan, order.trains_ahead(self._layout, plan))
        rank = {event: number for number, event in enumerate(sequence)}

        def key(row: displib.Row) -> tuple[int, int]:
            is_ours = row.train < len(self._meanings)
            return row.time, rank.get(
                (row.train, self._meanings[row.train][row.operation].event), -1
            ) if is_ours else -1

        return key
