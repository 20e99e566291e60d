"""Finds reasons why a railway can have no schedule: times that are fixed, and cannot go together."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from jaxrail.problems.railway.layout import Layout, Plan
from jaxrail.problems.railway.ways import NEVER, Way


class _Need(NamedTuple):
    """One of these tracks is sure to be held for all of this time."""

    start: int
    end: int
    tracks: frozenset[int]
    who: str


def _needs(layout: Layout, way: Way) -> Iterator[tuple[str, _Need]]:
    latest = None
    tracks = [frozenset(stay.tracks) for stay in way.stays for _ in stay.steps]
    for event in reversed(range(len(way.planned))):
        latest = way.fixed.get(event, None if latest is None else latest - way.least[event])
        if latest is not None and event < len(way.places) and latest < (end := way.earliest[event + 1] + layout.clear):
            yield way.places[event], _Need(latest, end, tracks[event], f"train {way.keys[event][0]}")


def _crowding(layout: Layout, place: str, needs: list[_Need]) -> Iterator[str]:
    present: list[_Need] = []
    for need in sorted(needs, key=lambda need: need.start):
        present = [*(other for other in present if other.end > need.start), need]
        for tracks in {other.tracks for other in present}:
            inside = [other for other in present if other.tracks <= tracks]
            rivals = dict.fromkeys(other.who for other in inside)
            if len(rivals) > len(tracks):
                room = f"{len(tracks)} track{'s' * (len(tracks) > 1)}"
                who = " and ".join(rivals)
                when = layout.instance.at(need.start)
                yield f"{place} has {room} for {who} at {when}, and none of them can move"
                return


def in_a_circle(layout: Layout, in_force: Plan, forward: Plan) -> Iterator[str]:
    """Explains a plan in force whose trains wait for each other in a circle.

    What has happened is not known if the plan in force has trains that wait for each other before now.
    """
    waiting = [
        (planned[event], way.keys[event][0], way.places[max(event - 1, 0)])
        for way, planned, times in zip(layout.ways, in_force.times, forward.times)
        if times[-1] == NEVER
        for event in [times.index(NEVER)]
    ]
    if waiting and layout.now is not None and min(waiting)[0] < layout.now:
        time, train, place = min(waiting)
        circle = f"from {layout.instance.at(time)} train {train} at {place} and others wait for each other"
        yield f"the plan in force cannot have been run until now: {circle}"


def find(layout: Layout) -> Iterator[str]:
    for train in layout.undone:
        yield f"train {train} has run too far by now to be cancelled or turned short like that"
    needs: dict[str, list[_Need]] = defaultdict(list)
    for way in layout.ways:
        if late := [event for event, time in sorted(way.fixed.items()) if way.earliest[event] > time]:
            place = next(stay.name for stay in way.stays[::2] if late[0] <= stay.steps.stop)
            times = layout.instance.at(way.fixed[late[0]]), layout.instance.at(way.earliest[late[0]])
            yield f"train {way.keys[late[0]][0]} must keep {times[0]} at {place}, but cannot do better than {times[1]}"
        for place, need in () if late else _needs(layout, way):
            needs[place].append(need)
    for (place, track), spans in layout.closed.items():
        empty = [span for span in spans if not layout.began_with_a_train((place, track), span)]
        needs[place] += [_Need(*span, frozenset([track]), f"the closure of track {track}") for span in empty]
    for place, own in needs.items():
        yield from _crowding(layout, place, own)
