"""Infers the track that a feed's trips suggest: which stations a train passes, and how long each hop takes."""

import heapq
import math
import statistics
from collections import defaultdict
from itertools import count, pairwise

from jaxrail.io.gtfs.day import Call
from jaxrail.io.gtfs.stops import Station

Stations = tuple[Station, ...]
Hop = tuple[Station, Station]
_DETOUR = 1.35  # a way through other stations that is longer than this is other track
# Where no one train takes that way, it must be straighter. A short hop beside two others is often a junction's chord.
_DETOUR_OF_SEVERAL = 1.15
_DETOUR_OF_A_CHORD = 1.05
_CHORD_KM = 5
_USUAL = 1  # minutes from the median within which a running time counts


class Track:
    """Which stations a fast train passes: those that slower trains call at between the same two.

    That may be one slower train, or several that each go a part of the way.
    """

    def __init__(self, patterns: list[Stations]) -> None:
        self._at: dict[Station, list[tuple[Stations, int]]] = defaultdict(list)
        for pattern in (*patterns, *(pattern[::-1] for pattern in patterns)):
            for place, station in enumerate(pattern):
                self._at[station].append((pattern, place))
        self._neighbours: dict[Station, dict[Station, None]] = defaultdict(dict)
        for a, b in (hop for pattern in patterns for hop in pairwise(pattern)):
            self._neighbours[a][b] = self._neighbours[b][a] = None
        self._known: dict[tuple[Station, Station], Stations] = {}

    def between(self, start: Station, end: Station) -> Stations:
        if (start, end) not in self._known:
            self._known[start, end] = start, end  # what a way that leads back here finds
            ways = [
                pattern[place : pattern.index(end) + 1] for pattern, place in self._at[start] if end in pattern[place:]
            ]
            direct = start.km_to(end) or math.inf
            near = [way for way in ways if sum(a.km_to(b) or 0 for a, b in pairwise(way)) <= _DETOUR * direct]
            longest = max(near, key=len, default=())
            longest = longest if len(longest) > 2 else self._by_several_trains(start, end)
            if len(longest) > 2:
                self._known[start, end] = self.expanded(longest)
        return self._known[start, end]

    def _by_several_trains(self, start: Station, end: Station) -> Stations:
        """Returns the shortest way over shorter hops that each lead towards the end, if that is nearly straight."""
        direct = start.km_to(end) or 0
        longest = direct * (_DETOUR_OF_A_CHORD if direct < _CHORD_KM else _DETOUR_OF_SEVERAL)
        ways: list[tuple[float, int, Stations]] = [(0, 0, (start,))]
        reached = set()
        tie_breaker = count(1)
        while ways:
            km, _, way = heapq.heappop(ways)
            if (last := way[-1]) == end:
                return way
            for station in () if last in reached else self._neighbours[last]:
                hop = last.km_to(station)
                left = station.km_to(end)
                if hop is None or left is None or hop >= direct or left >= (last.km_to(end) or 0):
                    continue
                if km + hop + left <= longest:
                    heapq.heappush(ways, (km + hop, next(tie_breaker), (*way, station)))
            reached.add(last)
        return ()

    def expanded(self, pattern: Stations) -> Stations:
        way = (pattern[0], *(station for hop in pairwise(pattern) for station in self.between(*hop)[1:]))
        return way if len(set(way)) == len(way) else pattern


def running_times(runs: list[list[Call]], track: Track, dwell: int, both_ways: bool) -> dict[Hop, float]:
    """Returns the running times between calls.

    Many feeds give a call one time, and the dwell is then taken out of the run to it.

    So the runs of trains that stop and go on say the most, then those of trains that end or pass there, and
    last a share of a longer run.
    """
    found: list[dict[Hop, list[float]]] = [defaultdict(list) for _ in range(3)]
    for calls in runs:
        for a, b in pairwise(calls):
            goes_on = b.is_open and b is not calls[-1]
            minutes = b.arrive - a.depart - (max(dwell - (b.depart - b.arrive), 0) if goes_on else 0)
            minutes += 0 if b.is_open else b.depart - b.arrive  # no train need stand where nobody boards
            found[not goes_on][a.station, b.station].append(minutes)
            way = track.between(a.station, b.station)
            for hop in pairwise(way):
                found[2][hop].append(minutes / (len(way) - 1))
    samples = found[2] | found[1] | found[0]
    return {
        (a, b): _usual([*samples[a, b], *samples.get((b, a), []) * both_ways] if (a, b) in samples else samples[b, a])
        for hop in samples
        for a, b in (hop, (hop[1], hop[0]))
    }


def _usual(times: list[float]) -> float:
    """Returns the usual one of many running times. A median alone would repeat the feed's own rounding."""
    middle = statistics.median(times)
    return statistics.fmean([time for time in times if abs(time - middle) <= _USUAL] or [middle])


def whole_minutes(ways: list[Stations], exact: dict[Hop, float], both_ways: bool) -> dict[Hop, int]:
    """Rounds running times to whole minutes.

    Each hop makes up for the rounding of those before it, on the first way that takes it. One may take 0.
    """
    minutes: dict[Hop, int] = {}
    for way in ways:
        owed = 0.0
        for hop in pairwise(way):
            if hop not in minutes:
                known = minutes.get((hop[1], hop[0])) if both_ways else None
                rounded = math.floor(exact[hop] + min(max(owed, -1), 1) + 0.5)
                minutes[hop] = max(rounded, 0) if known is None else known
            owed += exact[hop] - minutes[hop]
    return minutes
