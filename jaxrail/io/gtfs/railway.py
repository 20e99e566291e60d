"""A railway from a day of trips: the whole timetable, on the fewest tracks and blocks under which it runs."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate, count, pairwise
from typing import Any

import msgspec

from jaxrail.core.clock_text import shown
from jaxrail.core.errors import InputError
from jaxrail.io.gtfs.day import Day, Trip
from jaxrail.io.gtfs.track import Hop, Track, running_times
from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.railway import tracks
from jaxrail.problems.railway.instance import (
    MOST_TRACKS,
    MOST_TRAINS,
    Call,
    Instance,
    Section,
    Station,
    minutes,
    seconds,
)
from jaxrail.problems.railway.layout import Layout

_MOST_BLOCKS = 8  # of one section; where those do not serve, it gets another track
_NO_DWELL = "Where the feed gives a stop one time for arrival and departure, lateness there costs nothing."


def _names(trips: list[Trip]) -> Iterator[tuple[str, Trip, float]]:
    """Each train's name, its trip and its start. The number that passengers know serves, where it is unique."""
    labels, taken = Counter(trip.label for trip in trips), {trip.name for trip in trips}
    for trip in trips:
        name = trip.label if trip.label and labels[trip.label] == 1 and trip.label not in taken else trip.name
        yield from (
            (f"{name} {shown(start, '00:00')}" if trip.starts[1:] else name, trip, start) for start in trip.starts
        )


def _calls(name: str, trip: Trip, start: float, track: Track, usual: dict[Hop, float]) -> Iterator[Call]:
    """A station that the train passes gets a time in proportion to the usual running times."""
    shift = seconds(start) - seconds(trip.calls[0].depart)
    for call, following in zip(trip.calls, [*trip.calls[1:], None]):
        leaves = seconds(call.depart) + shift
        yield Call(name, call.station.name, minutes(seconds(call.arrive) + shift), minutes(leaves))
        if following:
            way = track.between(call.station, following.station)
            along = list(accumulate(max(usual.get(hop, 1), 0.1) for hop in pairwise(way)))
            for station, covered in zip(way[1:-1], along):
                passes = minutes(
                    leaves + round((seconds(following.arrive) - seconds(call.depart)) * covered / along[-1])
                )
                yield Call(name, station.name, passes, passes)


def _runs_without_conflict(instance: Instance, name: str) -> bool:
    layout = Layout(instance)
    own = [use for use in tracks.uses(layout, [way.planned for way in layout.ways]) if use.stay.name == name]
    return not any(overlap for *_, overlap in tracks.first_free(own))


def _fitted_section(instance: Instance, section: Section, passages: list[Call]) -> Section:
    """`passages` has two calls for each train that runs it."""
    ends = [Station(section.start), Station(section.end)]
    for number in range(1, MOST_TRACKS + 1):
        for blocks in range(1, _MOST_BLOCKS + 1):
            tried = msgspec.structs.replace(section, tracks=number, blocks=blocks)
            alone = msgspec.structs.replace(instance, stations=ends, sections=[tried], timetable=passages)
            if _runs_without_conflict(alone, section.name):
                return tried
    raise InputError(f"the trains between {section.start} and {section.end} need more than {MOST_TRACKS} tracks")


def _tracks_at(calls: list[Call], clear: int) -> int:
    changes = sorted(change for c in calls for change in ((seconds(c.arrival), 1), (seconds(c.departure) + clear, -1)))
    return max(accumulate(step for _, step in changes))


def convert(day: Day) -> dict[str, Any]:
    at_most("trains in the day", sum(len(trip.starts) for trip in day.trips), MOST_TRAINS)
    patterns = dict.fromkeys(tuple(call.station for call in trip.calls) for trip in day.trips)
    track = Track(sorted(patterns, key=len, reverse=True))
    usual = running_times([trip.calls for trip in day.trips], track, 0, both_ways=False)
    runs = [list(_calls(*each, track, usual)) for each in sorted(_names(day.trips), key=lambda each: each[2])]

    at_station, passages, numbers = (
        defaultdict[str, list[Call]](list),
        defaultdict[frozenset[str], list[Call]](list),
        count(),
    )
    sections: dict[frozenset[str], Section] = {}
    for calls in sorted(runs, key=len, reverse=True):
        for call in calls:
            at_station[call.station].append(call)
        for a, b in pairwise(calls):
            sections.setdefault(ends := frozenset((a.station, b.station)), Section(a.station, b.station, inferred=True))
            passage = str(next(numbers))
            passages[ends] += [msgspec.structs.replace(call, train=passage) for call in (a, b)]

    timetable = [call for calls in runs for call in calls]
    instance = Instance(format=FORMAT, problem="railway", clock="00:00", stations=[], sections=[], timetable=timetable)
    places = {call.station.name: call.station for trip in day.trips for call in trip.calls}
    instance.stations = [
        Station(
            name, _tracks_at(calls, seconds(instance.clear)), lat=places[name].lat, lon=places[name].lon, inferred=True
        )
        for name, calls in at_station.items()
    ]
    instance.sections = [_fitted_section(instance, section, passages[ends]) for ends, section in sections.items()]
    counts = sorted(Counter(section.tracks for section in instance.sections).items())
    by_tracks = ", ".join(f"{found} with {number}" for number, found in counts)
    instance.note = "\n".join(
        [
            f"The timetable of {day.date:%A} {day.date}, with {len(runs):,} trains.",
            "Inferred, so edit them: the fewest tracks, and then blocks, under which it runs. Real ones may be more.",
            f"Sections by their tracks: {by_tracks}; none is reversible.",
            "Passing times are estimated. The feed gives no least running times or dwells, so no train can catch up.",
            *([_NO_DWELL] if any(c.arrive == c.depart for trip in day.trips for c in trip.calls[1:-1]) else []),
        ]
    )
    return msgspec.to_builtins(instance)
