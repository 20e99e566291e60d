"""Finds the quickest path for one more train, while no other train moves.

The search goes from place to place through the gaps between the others, as in Phillips and Likhachev, "SIPP: Safe
interval path planning for dynamic environments" (2011). It does so for all departures at once. A train that departs at
`d` reaches an event at `max(d + least, earliest)`, where `least` is its time without waits. So a way through the gaps
is a label with that `earliest`, and with the latest departure that still fits. A label is dropped only for another in
the same gap that is no worse in both, which makes the search exact.
"""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from jaxrail.problems.railway.layout import Layout, Plan, Resource, Span
from jaxrail.problems.railway.ways import NEVER, Way

_MOST_NAMED = 6


class Request(NamedTuple):
    way: Way  # only its places, tracks and least times count
    departs: Span
    arrives: Span
    margin: int  # seconds that it keeps from every other train, beyond `clear`


class Path(NamedTuple):
    times: list[int]
    tracks: list[int]


class Blocked(NamedTuple):
    """There is no path. No train gets beyond this station or section."""

    place: str
    in_the_way: list[str]


class _Label(NamedTuple):
    earliest: int  # of the entry
    latest_departure: int
    track: int
    leave_by: int
    before: "_Label | None"


def _undominated(labels: list[_Label]) -> list[_Label]:
    kept = []
    latest: dict[tuple[int, int], int] = defaultdict(lambda: -NEVER)
    for label in sorted(labels, key=lambda label: (label.earliest, -label.latest_departure)):
        if label.latest_departure > latest[label.track, label.leave_by]:
            latest[label.track, label.leave_by] = label.latest_departure
            kept.append(label)
    return kept


class Tracks:
    """The times at which each track is taken: by the trains of a plan, by closures, and by the paths added so far."""

    def __init__(self, layout: Layout, plan: Plan) -> None:
        self._clear = layout.clear
        self._now = -NEVER if layout.now is None else layout.now
        self._holds: dict[Resource, list[tuple[int, int, str]]] = defaultdict(list)
        for way, times, tracks in zip(layout.ways, *plan):
            for step, resource in enumerate(zip(way.places, tracks)):
                self._holds[resource].append((times[step], times[step + 1] + layout.clear, way.keys[step][0]))
        for resource, spans in layout.closed.items():
            self._holds[resource] += [(start, end, "") for start, end in spans]
        for holds in self._holds.values():
            holds.sort()

    def add(self, way: Way, path: Path) -> None:
        for step, resource in enumerate(zip(way.places, path.tracks)):
            insort(self._holds[resource], (path.times[step], path.times[step + 1] + self._clear, way.train.name))

    def _gaps(self, resource: Resource, margin: int) -> list[Span]:
        """Returns the spans in which a train may enter the track and leave it again."""
        gaps = []
        free = self._now
        for start, end, train in [*self._holds[resource], (NEVER, NEVER, "")]:
            extra = margin if train else 0
            if free <= start - self._clear - extra:
                gaps.append((free, start - self._clear - extra))
            free = max(free, end + extra)
        return gaps

    def _entered(self, request: Request, step: int, since_departure: int, labels: list[_Label]) -> Iterator[_Label]:
        """Yields the labels of a step, from those of the step before."""
        way = request.way
        stay = next(stay for stay in way.stays if step in stay.steps)
        is_last = step == len(way.places) - 1
        for track in stay.tracks:
            gaps = self._gaps((way.places[step], track), request.margin)
            ends = [end for _, end in gaps]
            for label in labels if step == stay.steps.start else (each for each in labels if each.track == track):
                ready = label.earliest + (way.least[step - 1] if step else 0)
                ready = max(ready, request.arrives[0]) if is_last else ready
                enter_by = min(label.leave_by, request.arrives[1]) if is_last else label.leave_by
                for opens, closes in gaps[bisect_left(ends, ready + way.least[step]) :]:
                    if opens > enter_by:
                        break
                    latest_entry = min(enter_by, closes - way.least[step])
                    if max(ready, opens) <= latest_entry:
                        departure = min(label.latest_departure, latest_entry - since_departure)
                        leave_by = closes if step else min(closes, request.departs[1])
                        yield _Label(max(ready, opens), departure, track, leave_by, label)

    def _blocked(self, request: Request, step: int, labels: list[_Label]) -> Blocked:
        way = request.way
        stay = next(stay for stay in way.stays if step in stay.steps)
        first = min(label.earliest for label in labels) + (way.least[step - 1] if step else 0) - request.margin
        last = max(label.leave_by for label in labels) + way.least[step] + self._clear + request.margin
        last = min(last, request.arrives[1] + way.least[step] + self._clear + request.margin)
        holds = sorted(hold for track in stay.tracks for hold in self._holds[way.places[step], track])
        names = dict.fromkeys(train or "a closure" for start, end, train in holds if start < last and end > first)
        return Blocked(stay.name, list(names))

    def _traced(self, request: Request, last: _Label, departure: int) -> Path:
        """Returns the times of a label's way for this departure. A train that must wait does so at a station."""
        way = request.way
        labels = [last]
        while len(labels) < len(way.places) and labels[-1].before:
            labels.append(labels[-1].before)
        labels.reverse()
        times = [departure - way.least[0]]
        for label, least in zip(labels[1:], way.least):
            times.append(max(times[-1] + least, label.earliest))
        times.append(times[-1] + way.least[-1])
        arrivals = set(way.arrivals)
        for event in reversed(range(2, len(way.places))):
            if event not in arrivals:
                times[event] = min(times[event + 1] - way.least[event], labels[event - 1].leave_by)
        return Path(times, [label.track for label in labels])

    def find(self, request: Request, earliest: bool = False) -> Path | Blocked:
        """Returns the quickest path, and of equally quick ones the first. With `earliest`, that which arrives first."""
        way = request.way
        dwell = way.least[0]
        since_departure = list(accumulate(way.least, initial=-dwell))
        first, last = request.departs
        labels = [_Label(first - dwell, last, 0, last - dwell, None)]
        for step in range(len(way.places)):
            entered = _undominated(list(self._entered(request, step, since_departure[step], labels)))
            if not entered:
                return self._blocked(request, step, labels)
            labels = entered
        least = since_departure[-2]

        def departure(label: _Label) -> int:
            return min(label.latest_departure, label.earliest - least)

        best = min(
            labels, key=lambda label: (earliest * label.earliest, label.earliest - departure(label), label.earliest)
        )
        return self._traced(request, best, departure(best))


def described(blocked: Blocked) -> str:
    names = blocked.in_the_way[:_MOST_NAMED]
    more = f" and {len(blocked.in_the_way) - _MOST_NAMED} more" if blocked.in_the_way[_MOST_NAMED:] else ""
    cause = f"in the way: {', '.join(names)}{more}" if names else "it cannot get there within its times"
    return f"no train gets through {blocked.place}; {cause}"
