"""Plans first come, first served on any free track, as a dispatcher does without a search.

From now on, each train moves as soon as the timetable allows and a track is free. It takes its own track if it can.
Like a dispatcher, the simulation holds a train whose move would lock the line. The test for that is the banker's: a
move is safe if the trains can still reach their ends one after the other. It also holds some trains without need, so
it is used only around the times at which a run without it got stuck.
"""

import functools
import heapq
import itertools
from collections import defaultdict
from typing import NamedTuple

from jaxrail.problems.railway.layout import Event, Layout, Link, Plan, Resource, Span
from jaxrail.problems.railway.ways import NEVER, Stay

_CAREFUL = 45 * 60  # seconds before and after a deadlock
_MOST_RUNS = 6  # the last one is careful throughout
_Inside = dict[tuple[str, int], list[int]]  # the trains on each track of a station or section, the foremost first


class _Request(NamedTuple):
    """A train's wish for its next event. Requests sort in the order in which they are served."""

    ready: int
    train: int
    event: int


class _Simulation:
    def __init__(self, layout: Layout, in_force: Plan, careful: list[Span]) -> None:
        self._careful = careful
        self._layout = layout
        self._in_force = in_force
        self.plan = Plan([[] for _ in layout.ways], [[] for _ in layout.ways])
        self._stay_numbers = [[n for n, stay in enumerate(way.stays) for _ in stay.steps] for way in layout.ways]
        self._free_from: dict[Resource, tuple[int, int]] = {}  # and the train that holds or held it
        self._inside: _Inside = defaultdict(list)
        self._position: dict[int, tuple[int, int]] = {}  # of each train that is under way: its stay and its track
        self._due: list[tuple[int, _Request]] = []  # with the time of the next try
        self._timed: set[tuple[int, _Request]] = set()  # so that no request is due twice at one time
        self._waiting: dict[str | None, set[_Request]] = defaultdict(set)  # for a place, or for any train's next stay
        self._off_plan: set[int] = set()  # while no train is, the plan in force shows that no move locks the line
        self._links: dict[Event, list[Link]] = defaultdict(list)  # by their targets
        self._held_for: dict[Event, list[int]] = defaultdict(list)  # the trains that wait for an event of another
        for link in layout.links:
            self._links[link.target].append(link)
        past = ((way.fixed[event], n, event) for n, way in enumerate(layout.ways) for event in range(way.happened))
        for time, train, event in sorted(past):
            self._move(train, time, [*in_force.tracks[train], 0][event])
        for train in range(len(layout.ways)):
            self._announce(train)

    def _announce(self, train: int) -> None:
        way = self._layout.ways[train]
        times = self.plan.times[train]
        event = len(times)
        if event > len(way.places):
            self._off_plan.discard(train)
            return
        if event:
            ready = max(way.earliest[event], way.planned[event], times[-1] + way.least[event - 1])
        else:  # a train that starts late takes no track until it needs one
            ready = way.entry if way.earliest[1] == way.planned[1] else way.earliest[0]
        for (other, earlier), _, least, _ in self._links.get((train, event), ()):
            if earlier >= len(self.plan.times[other]):
                self._held_for[other, earlier].append(train)
                return
            ready = max(ready, self.plan.times[other][earlier] + least)
        if ready != self._in_force.times[train][event]:
            self._off_plan.add(train)
        self._try_at(ready, _Request(ready, train, event))

    def _try_at(self, time: int, request: _Request) -> None:
        if (time, request) not in self._timed:
            self._timed.add((time, request))
            heapq.heappush(self._due, (time, request))

    def _wake(self, place: str | None, time: int) -> None:
        for request in self._waiting.pop(place, ()):
            self._try_at(time, request)

    def _move(self, train: int, time: int, track: int) -> None:
        way = self._layout.ways[train]
        event = len(self.plan.times[train])
        self.plan.times[train].append(time)
        if event:
            self._free_from[way.places[event - 1], self.plan.tracks[train][-1]] = time + self._layout.clear, train
            self._wake(way.places[event - 1], time + self._layout.clear)
        entered = None
        if event < len(way.places):
            self.plan.tracks[train].append(track)
            self._free_from[way.places[event], track] = NEVER, train
            entered = self._stay_numbers[train][event], track
        if entered != self._position.get(train):
            self._relocate(train, entered)
            self._wake(None, time)
        for other in self._held_for.pop((train, event), ()):
            self._announce(other)

    def _relocate(self, train: int, position: tuple[int, int] | None) -> None:
        stays = self._layout.ways[train].stays
        if left := self._position.pop(train, None):
            self._inside[stays[left[0]].name, left[1]].remove(train)
        if position:
            self._position[train] = position
            self._inside[stays[position[0]].name, position[1]].append(train)

    def _is_of_this_run(self, train: int, number: int, stay: Stay) -> bool:
        """Says whether a set reaches a stay as the train that it is now. Looking further would hold it without need."""
        way = self._layout.ways[train]
        return way.keys[stay.steps.start][0] == way.keys[way.stays[number].steps.stop][0]

    def _can_finish(self, train: int, known: dict[int, bool]) -> bool:
        """Says whether it can reach its end, once those in its way have reached theirs."""
        if train not in known:
            known[train] = False  # trains that need each other to go first cannot
            stays = self._layout.ways[train].stays
            number, track = self._position[train]
            queue = self._inside[stays[number].name, track]
            can_leave = all(self._can_finish(other, known) for other in queue[: queue.index(train)])
            ahead = itertools.takewhile(functools.partial(self._is_of_this_run, train, number), stays[number + 1 :])
            known[train] = can_leave and all(self._can_pass(train, stay, known) for stay in ahead)
        return known[train]

    def _can_pass(self, train: int, stay: Stay, known: dict[int, bool]) -> bool:
        queues = [self._inside[stay.name, track] for track in stay.tracks]
        return not all(queues) or any(
            all(other == train or self._can_finish(other, known) for other in queue) for queue in queues
        )

    def _next_station(self, train: int) -> Stay | None:
        """Returns it for a train that is the foremost on its track of a section."""
        stays = self._layout.ways[train].stays
        number, track = self._position[train]
        return stays[number + 1] if number % 2 and self._inside[stays[number].name, track][0] == train else None

    def _is_safe(self, train: int, position: tuple[int, int]) -> bool:
        """Tries the move out, and takes it back. Trains that are to meet at the next station first run into it."""
        moved = {train: self._position.get(train)}
        self._relocate(train, position)
        is_safe = self._can_finish(train, {})
        if not is_safe and (station := self._next_station(train)):
            for other in list(self._position)[::-1]:
                own = self._next_station(other)
                free = [track for track in own.tracks if not self._inside[own.name, track]] if own else []
                if own and own.name == station.name and free:
                    moved.setdefault(other, self._position[other])
                    self._relocate(other, (self._position[other][0] + 1, free[0]))
            is_safe = all(self._can_finish(other, {}) for other in moved)
        for other, before in moved.items():
            self._relocate(other, before)
            if before:  # it was the foremost there
                queue = self._inside[self._layout.ways[other].stays[before[0]].name, before[1]]
                queue.insert(0, queue.pop())
        return is_safe

    def _opens(self, train: int, event: int, track: int, time: int) -> int:
        """Returns when the train may enter its next place on this track, as far as is known at `time`."""
        way = self._layout.ways[train]
        number = self._stay_numbers[train][event]
        stay = way.stays[number]
        free, holder = self._free_from.get((way.places[event], track), (time, train))
        opens = time if holder == train else max(time, free)
        if event == stay.steps.start:
            for other in self._inside[stay.name, track][:1] if number % 2 else ():
                if self._layout.ways[other].stays[self._position[other][0] - 1].name != way.stays[number - 1].name:
                    return NEVER  # it comes the other way
            for start, end in self._layout.closures_for((way.places[event], track), opens):
                leaves = max(opens + sum(way.least[event : stay.steps.stop]), way.earliest[stay.steps.stop])
                opens = end if opens < end and leaves + self._layout.clear > start else opens
        return opens

    def _try(self, time: int, request: _Request) -> None:
        _, train, event = request
        way = self._layout.ways[train]
        if event == len(way.places):
            self._move(train, time, 0)
            self._announce(train)
            return
        number = self._stay_numbers[train][event]
        stay = way.stays[number]
        own = self._in_force.tracks[train][event]
        is_entry = event == stay.steps.start
        choices = sorted(stay.tracks, key=lambda track: track != own) if is_entry else self.plan.tracks[train][-1:]
        opens = {track: self._opens(train, event, track, time) for track in choices}
        for track in (track for track in choices if opens[track] == time):
            is_on_plan = track == own and time == self._in_force.times[train][event]
            needs_care = is_entry and any(start <= time < end for start, end in self._careful)
            if not needs_care or (is_on_plan and not self._off_plan) or self._is_safe(train, (number, track)):
                (self._off_plan.discard if is_on_plan else self._off_plan.add)(train)
                self._move(train, time, track)
                self._announce(train)
                return
        self._off_plan.add(train)
        if later := [opening for opening in opens.values() if time < opening < NEVER]:
            self._try_at(min(later), request)
        self._waiting[way.places[event]].add(request)
        if is_entry:
            self._waiting[None].add(request)

    def run(self) -> int | None:
        """Returns None if all trains reach their ends, and else since when the first one has been stuck."""
        while self._due:
            time, request = heapq.heappop(self._due)
            self._timed.remove((time, request))
            if request.event == len(self.plan.times[request.train]):  # else it has been served meanwhile
                self._try(time, request)
        waiting = (request for requests in self._waiting.values() for request in requests)
        stuck = [each.ready for each in waiting if each.event == len(self.plan.times[each.train])]
        held = [self._layout.ways[way].earliest[event] for way, event in self._held_for]
        return min(stuck or held, default=None)


def dispatched(layout: Layout, in_force: Plan) -> Plan | None:
    """Returns the order and the tracks that come of it, with times that still need settling. None if it gets stuck."""
    careful: list[Span] = []
    for runs_left in reversed(range(_MOST_RUNS)):
        simulation = _Simulation(layout, in_force, careful if runs_left else [(-NEVER, NEVER)])
        if (stuck := simulation.run()) is None:
            return simulation.plan
        margin = _CAREFUL * 2 ** sum(start <= stuck < end for start, end in careful)
        careful.append((stuck - margin, stuck + margin))
    return None
