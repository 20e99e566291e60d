"""Writes a railway as a DISPLIB problem. Each track of each step is an operation, and each closed track a train."""

from collections import Counter

from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.common.ticks import Ticks
from jaxrail.problems.network import instance as displib
from jaxrail.problems.network.instance import Operation, Term, Usage
from jaxrail.problems.railway.layout import NEVER, Layout, Plan, Resource, Way


def require_room(layout: Layout) -> None:
    """Counts the operations before any is made."""
    count = sum(len(stay.steps) * len(stay.tracks) for way in layout.ways for stay in way.stays)
    at_most("tracks of stations and blocks on the trains' ways", count, displib.MOST_OPERATIONS)


class Translation:
    """DISPLIB counts whole seconds from 0, and its costs are whole too: ours times `scale`."""

    def __init__(self, layout: Layout) -> None:
        require_room(layout)
        self._layout = layout
        self._weights = Ticks(way.train.weight for way in layout.ways)
        self.scale = 60 * self._weights.scale
        self._origin = min(min(way.earliest[0], way.planned[0]) for way in layout.ways) // 3600 * 3600 - 3600
        self._meanings: list[list[tuple[int, int]]] = []  # for each operation of a way, its event and its track
        trains = list(map(self._operations, layout.ways))
        self.users = Counter(name for train in trains for name in {u.resource for o in train for u in o.resources})
        closed = ((resource, span) for resource, spans in layout.closed.items() for span in spans)
        self._closures = [
            (resource, max(start - self._origin, 0), end - self._origin)
            for resource, (start, end) in closed
            if self._name(resource) in self.users and end > self._origin
            if not layout.began_with_a_train(resource, (start, end))
        ]
        trains += [self._closure(*each) for each in self._closures]
        counted = [set(way.counted) for way in layout.ways]
        terms = [
            Term("op_delay", number, operation, way.planned[event] - self._origin, self._weights.of(way.train.weight))
            for number, (way, meanings) in enumerate(zip(layout.ways, self._meanings))
            for operation, (event, _) in enumerate(meanings)
            if event in counted[number]
        ]
        name = layout.instance.name
        self.instance = displib.Instance(format=FORMAT, problem="network", name=name, trains=trains, objective=terms)

    @staticmethod
    def _name(resource: Resource) -> str:
        return f"{resource[0]}, track {resource[1]}"

    def _opens(self, way: Way, event: int, track: int) -> int:
        """Returns the earliest time at which a train may take a track.

        A closure that began with a train inside cannot be a train too. It is a least time for the others.
        """
        spans = self._layout.closures_for((way.places[event], track), way.earliest[event])
        return max([way.earliest[event], *(end for start, end in spans if start == -NEVER)])

    def _operations(self, way: Way) -> list[Operation]:
        operations = [Operation(start_ub=0, successors=[])]
        meanings = [(-1, 0)]

        def add(event: int, track: int, after: list[int], start: int) -> int:
            is_exit = event == len(way.places)
            usages = [] if is_exit else [Usage(self._name((way.places[event], track)), self._layout.clear)]
            operation = Operation(start_lb=start - self._origin, resources=usages, successors=[])
            operation.min_duration = 0 if is_exit else way.least[event]
            operation.start_ub = way.fixed[event] - self._origin if event in way.fixed else None
            for before in after:
                operations[before].successors.append(len(operations))
            operations.append(operation)
            meanings.append((event, track))
            return len(operations) - 1

        last = [0]
        for stay in way.stays:
            entry = stay.steps.start
            last = [add(entry, track, last, self._opens(way, entry, track)) for track in stay.tracks]
            for step in stay.steps[1:]:
                last = [add(step, track, [before], way.earliest[step]) for track, before in zip(stay.tracks, last)]
        add(len(way.places), 0, last, way.earliest[-1])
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
            if event.train < len(self._meanings) and event.operation:
                plan.times[event.train].append(event.time + self._origin)
                plan.tracks[event.train].append(self._meanings[event.train][event.operation][1])
        return plan._replace(tracks=[tracks[:-1] for tracks in plan.tracks])

    def events_of(self, plan: Plan) -> list[displib.Row]:
        """Returns a plan as DISPLIB's events.

        Only a closure frees a track in the second in which a train takes it, so the closures' events go first.
        """
        events = []
        for number, (_, start, end) in enumerate(self._closures, len(self._meanings)):
            events += [displib.Row(time, number, operation) for operation, time in enumerate((0, start, end))]
        for number, (way, meanings, (entry, *later), tracks) in enumerate(
            zip(self._layout.ways, self._meanings, *plan)
        ):
            times = [max(entry, way.earliest[0]), *later]
            operation_of = {meaning: operation for operation, meaning in enumerate(meanings)}
            events.append(displib.Row(0, number, 0))
            for event, (time, track) in enumerate(zip(times, [*tracks, 0])):
                events.append(displib.Row(time - self._origin, number, operation_of[event, track]))
        return sorted(events, key=lambda event: event.time)
