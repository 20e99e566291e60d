"""Finds the tracks for given times: who holds each one when, and the planned tracks where a timetable names none."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxrail.problems.railway.layout import Layout, Plan, Resource
from jaxrail.problems.railway.ways import Stay


class Use(NamedTuple):
    """One train's stay, with its hold of each place."""

    way: int
    number: int  # among the stays of its way
    stay: Stay
    holds: list[tuple[str, int, int]]  # place, start and end

    @property
    def start(self) -> int:
        return self.holds[0][1]

    @property
    def end(self) -> int:
        return self.holds[-1][2]


class Hold(NamedTuple):
    start: int
    end: int
    way: int
    number: int  # of the stay


class Occupation:
    """The holds of each track, in the order of time. Look-ups take it that those of different trains do not overlap."""

    def __init__(self) -> None:
        self._held: dict[Resource, list[Hold]] = defaultdict(list)

    def during(self, resource: Resource, start: int, end: int) -> Iterator[Hold]:
        """Yields the holds that overlap this span, the latest first."""
        held = self._held[resource]
        for position in reversed(range(bisect_left(held, (end,)))):
            if held[position].end <= start:
                return
            yield held[position]

    def rivals(self, use: Use, track: int) -> set[tuple[int, int]]:
        """Returns the way and the stay of each other train that is in the way."""
        holds = (hold for place, start, end in use.holds for hold in self.during((place, track), start, end))
        return {(hold.way, hold.number) for hold in holds if hold.way != use.way}

    def overlap(self, use: Use, track: int) -> int:
        """Returns the seconds that it would share with its nearest neighbours, which may overlap each other."""
        total = 0
        for place, start, end in use.holds:
            held = self._held[place, track]
            after = bisect_left(held, (end,))
            others = (hold for hold in held[max(after - 3, 0) : after] if hold.way != use.way)
            total += sum(max(min(end, hold.end) - max(start, hold.start), 0) for hold in others)
        return total

    def add(self, use: Use, track: int) -> None:
        for place, start, end in use.holds:
            insort(self._held[place, track], Hold(start, end, use.way, use.number))

    def remove(self, use: Use, track: int) -> None:
        for place, start, end in use.holds:
            held = self._held[place, track]
            del held[bisect_left(held, Hold(start, end, use.way, use.number))]


def uses_of(layout: Layout, way: int, times: list[int]) -> list[Use]:
    places = layout.ways[way].places
    return [
        Use(way, number, stay, [(places[step], times[step], times[step + 1] + layout.clear) for step in stay.steps])
        for number, stay in enumerate(layout.ways[way].stays)
    ]


def uses(layout: Layout, times: list[list[int]]) -> list[Use]:
    """Lists all trains' stays in the order of time."""
    found = (use for way, own in enumerate(times) for use in uses_of(layout, way, own))
    return sorted(found, key=lambda use: use.start)


def occupation_of(layout: Layout, plan: Plan) -> Occupation:
    occupation = Occupation()
    for use in uses(layout, plan.times):
        occupation.add(use, track_of(plan, use))
    return occupation


def first_free(in_order: Iterable[Use], occupation: Occupation | None = None) -> Iterator[tuple[Use, int, int]]:
    """Gives each use its first track that is free, or else the one with the least overlap. Also yields that overlap."""
    occupation = occupation or Occupation()
    for use in in_order:
        choices = []
        for rank, track in enumerate(use.stay.tracks):
            choices.append((occupation.overlap(use, track), rank, track))
            if not choices[-1][0]:
                break
        overlap, _, track = min(choices)
        occupation.add(use, track)
        yield use, track, overlap


def track_of(plan: Plan, use: Use) -> int:
    return plan.tracks[use.way][use.stay.steps.start]


def set_track(plan: Plan, use: Use, track: int) -> None:
    plan.tracks[use.way][use.stay.steps.start : use.stay.steps.stop] = [track] * len(use.holds)


def planned(layout: Layout) -> Plan:
    """Returns the timetable as it stands, without its disturbances. It may have conflicts."""
    # A train whose least dwell at its first station is longer than planned gets there in time.
    times = [[min(way.planned[0], way.planned[1] - way.least[0]), *way.planned[1:]] for way in layout.ways]
    plan = Plan(times, [[0] * len(way.places) for way in layout.ways])
    occupation = Occupation()
    unnamed = []
    for use in uses(layout, times):
        is_station = use.number % 2 == 0
        if is_station and (named := layout.ways[use.way].calls[use.number // 2].track) in use.stay.tracks:
            occupation.add(use, named)
            set_track(plan, use, named)
        else:
            unnamed.append(use)
    for use, track, _ in first_free(unnamed, occupation):
        set_track(plan, use, track)
    return plan
