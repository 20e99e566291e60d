"""Tracks for given times. A timetable names none, so the planned ones are chosen here."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from jaxrail.problems.railway.layout import Layout, Plan, Resource, Stay


class Use(NamedTuple):
    """One train's stay, with its hold of each place."""

    way: int
    stay: Stay
    holds: list[tuple[str, int, int]]  # place, start and end

    @property
    def start(self) -> int:
        return self.holds[0][1]

    @property
    def end(self) -> int:
        return self.holds[-1][2]


class Occupation:
    """Holds that do not overlap on any track, unless they are one train's."""

    def __init__(self, closed: dict[Resource, list[tuple[int, int]]] | None = None) -> None:
        self._held: dict[Resource, list[tuple[int, int, int]]] = defaultdict(list)
        self._held |= {resource: [(*span, -1) for span in spans] for resource, spans in (closed or {}).items()}

    def overlap(self, use: Use, track: int) -> int:
        """In seconds, with its nearest neighbours."""
        total = 0
        for place, start, end in use.holds:
            held = self._held[place, track]
            near = held[max((after := bisect_left(held, (end,))) - 3, 0) : after]
            total += sum(max(min(end, until) - max(start, since), 0) for since, until, way in near if way != use.way)
        return total

    def add(self, use: Use, track: int) -> None:
        for place, start, end in use.holds:
            insort(self._held[place, track], (start, end, use.way))

    def remove(self, use: Use, track: int) -> None:
        for place, start, end in use.holds:
            self._held[place, track].remove((start, end, use.way))


def uses(layout: Layout, times: list[list[int]]) -> list[Use]:
    """In the order of time."""
    found = [
        Use(number, stay, [(way.places[step], own[step], own[step + 1] + layout.clear) for step in stay.steps])
        for number, (way, own) in enumerate(zip(layout.ways, times))
        for stay in way.stays
    ]
    return sorted(found, key=lambda use: use.start)


def first_free(in_order: list[Use]) -> Iterator[tuple[Use, int, int]]:
    """Each use takes its first track that is free, or else the one with the least overlap. Also gives that overlap."""
    occupation = Occupation()
    for use in in_order:
        overlap, _, track = min((occupation.overlap(use, each), n, each) for n, each in enumerate(use.stay.tracks))
        occupation.add(use, track)
        yield use, track, overlap


def _track(tracks: list[list[int]], use: Use) -> int:
    return tracks[use.way][use.stay.steps.start]


def _set(tracks: list[list[int]], use: Use, track: int) -> None:
    tracks[use.way][use.stay.steps.start : use.stay.steps.stop] = [track] * len(use.holds)


def planned(layout: Layout) -> Plan:
    """The timetable as it stands, without its disturbances. It may have conflicts."""
    times, tracks = [way.planned for way in layout.ways], [[0] * len(way.places) for way in layout.ways]
    for use, track, _ in first_free(uses(layout, times)):
        _set(tracks, use, track)
    return Plan(times, tracks)


def _busy_periods(in_order: list[Use]) -> Iterator[list[Use]]:
    """At one station or section, the uses that follow each other without a break."""
    periods, ends = dict[str, list[Use]](), dict[str, int]()
    for use in in_order:
        if (name := use.stay.name) in periods and ends[name] <= use.start:
            yield periods.pop(name)
        periods.setdefault(name, []).append(use)
        ends[name] = max(ends.get(name, use.end), use.end)
    yield from periods.values()


def as_planned_where_possible(layout: Layout, plan: Plan, wanted: list[list[int]]) -> Plan:
    """The search takes any track that serves. This undoes the changes that a valid plan's times do not need."""
    tracks, occupation, in_order = (
        [list(own) for own in plan.tracks],
        Occupation(layout.closed),
        uses(layout, plan.times),
    )
    for use in in_order:
        occupation.add(use, _track(tracks, use))

    def restore(group: list[Use]) -> None:
        """All of them, or none."""
        moves = [(use, _track(tracks, use), _track(wanted, use)) for use in group]
        moves, placed, fits = [move for move in moves if move[1] != move[2]], list[tuple[Use, int]](), True
        for use, old, _ in moves:
            occupation.remove(use, old)
        for use, _, new in moves:
            if fits := fits and not occupation.overlap(use, new):
                occupation.add(use, new)
                placed.append((use, new))
        for use, new in placed:
            if fits:
                _set(tracks, use, new)
            else:
                occupation.remove(use, new)
        for use, old, _ in () if fits else moves:
            occupation.add(use, old)

    for period in _busy_periods(in_order):
        restore(period)
        for use in (*period, *period):
            restore([use])
    return Plan(plan.times, tracks)
