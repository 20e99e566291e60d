"""Builds a railway from a day of trips: the whole timetable, on the fewest tracks and blocks under which it runs."""

import datetime
import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise, product
from typing import Any

import msgspec
from msgspec.structs import replace

from jaxrail.core.clock_text import shown
from jaxrail.core.errors import InputError
from jaxrail.io.gtfs.day import DAY, Day, Trip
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


def _names(day: Day) -> Iterator[tuple[str, Trip, float]]:
    """Yields each train's name, its trip and its start.

    The name is the number that passengers know. Where that is not enough, the trip's id, the start or the day follows.
    """
    labels = Counter((trip.label, trip.days_before) for trip in day.trips)
    unlabelled = {trip.name for trip in day.trips if not trip.label}
    for trip in day.trips:
        is_clear = labels[trip.label, trip.days_before] == 1 and trip.label not in unlabelled
        name = trip.label if trip.label and is_clear else f"{trip.label} {trip.name}".strip()
        of_day = f" of {day.date - datetime.timedelta(trip.days_before)}" if trip.days_before else ""
        for start in trip.starts:
            at = f" {shown(start + trip.days_before * DAY, '00:00')}" if trip.starts[1:] else ""
            yield name + at + of_day, trip, start


def _calls(name: str, trip: Trip, start: float, track: Track, usual: dict[Hop, float]) -> Iterator[Call]:
    """Returns a train's calls. A station that the train passes gets a time in proportion to the usual running times."""
    shift = seconds(start) - seconds(trip.calls[0].depart)
    for call, following in zip(trip.calls, [*trip.calls[1:], None]):
        leaves = seconds(call.depart) + shift
        yield Call(name, call.station.name, minutes(seconds(call.arrive) + shift), minutes(leaves), stop=call.is_open)
        if following:
            way = track.between(call.station, following.station)
            along = list(accumulate(max(usual.get(hop, 1), 0.1) for hop in pairwise(way)))
            run = seconds(following.arrive) - seconds(call.depart)
            for station, covered in zip(way[1:-1], along):
                passes = minutes(leaves + round(run * covered / along[-1]))
                yield Call(name, station.name, passes, passes, stop=False)


def _from_midnight(calls: list[Call]) -> list[Call]:
    """Cuts a train of an earlier day at the last station that it has left by midnight."""
    return calls[max(sum(call.departure <= 0 for call in calls[:-1]) - 1, 0) :]


def _fitted_section(instance: Instance, section: Section, passages: list[tuple[Call, Call]]) -> Section:
    """Returns the section with the fewest tracks, and then blocks, on which these passages have no conflict."""
    ends = [Station(section.start), Station(section.end)]
    timetable = [replace(call, train=str(number)) for number, passage in enumerate(passages) for call in passage]
    # A train that turns, and passes again, is not in its own way.
    trains = {passage[0].train: number for number, passage in enumerate(passages)}
    owners = [trains[passage[0].train] for passage in passages]

    @functools.cache
    def uses_with(blocks: int) -> list[tracks.Use]:
        widest = replace(section, tracks=MOST_TRACKS, blocks=blocks)
        layout = Layout(replace(instance, stations=ends, sections=[widest], timetable=timetable))
        uses = tracks.uses(layout, [way.planned for way in layout.ways])
        return [use._replace(way=owners[use.way]) for use in uses if use.number == 1]

    def narrowed(use: tracks.Use, count: int) -> tracks.Use:
        own = tuple(range(use.stay.tracks[0], count + 1, 2)) or (1,)
        return use._replace(stay=use.stay._replace(tracks=own))

    for count, blocks in product(range(1, MOST_TRACKS + 1), range(1, _MOST_BLOCKS + 1)):
        if not any(overlap for *_, overlap in tracks.first_free(narrowed(use, count) for use in uses_with(blocks))):
            return replace(section, tracks=count, blocks=blocks)
    raise InputError(f"the trains between {section.start} and {section.end} need more than {MOST_TRACKS} tracks")


def _tracks_at(calls: list[Call], clear: int, sections: list[Section]) -> int:
    """Returns the tracks of a station.

    A station has the tracks that its trains need, those that run through it, and two at the end of double track.
    """
    changes = sorted(change for c in calls for change in ((seconds(c.arrival), 1), (seconds(c.departure) + clear, -1)))
    widest, through, *_ = [*sorted((section.tracks for section in sections), reverse=True), 0, 0]
    return max(*accumulate(step for _, step in changes), through, min(widest, 2))


def convert(day: Day) -> dict[str, Any]:
    at_most("trains in the day", sum(len(trip.starts) for trip in day.trips), MOST_TRAINS)
    patterns = dict.fromkeys(tuple(call.station for call in trip.calls) for trip in day.trips)
    track = Track(sorted(patterns, key=len, reverse=True))
    usual = running_times([trip.calls for trip in day.trips], track, 0, both_ways=False)
    runs = []
    for name, trip, start in sorted(_names(day), key=lambda each: each[2]):
        calls = list(_calls(name, trip, start, track, usual))
        runs.append(_from_midnight(calls) if trip.days_before else calls)

    at_station = defaultdict(list)
    passages = defaultdict(list)
    sections: dict[frozenset[str], Section] = {}
    for calls in sorted(runs, key=len, reverse=True):
        for call in calls:
            at_station[call.station].append(call)
        for a, b in pairwise(calls):
            sections.setdefault(ends := frozenset((a.station, b.station)), Section(a.station, b.station, inferred=True))
            passages[ends].append((a, b))

    timetable = [call for calls in runs for call in calls]
    instance = Instance(format=FORMAT, problem="railway", clock="00:00", stations=[], sections=[], timetable=timetable)
    instance.sections = [_fitted_section(instance, section, passages[ends]) for ends, section in sections.items()]
    places = {call.station.name: call.station for trip in day.trips for call in trip.calls}
    for name, calls in at_station.items():
        adjoining = [section for section in instance.sections if name in (section.start, section.end)]
        count = _tracks_at(calls, seconds(instance.clear), adjoining)
        instance.stations.append(Station(name, count, lat=places[name].lat, lon=places[name].lon, inferred=True))
    earlier = sum(len(trip.starts) for trip in day.trips if trip.days_before)
    counts = sorted(Counter(section.tracks for section in instance.sections).items())
    by_tracks = ", ".join(f"{found} with {number}" for number, found in counts)
    instance.note = "\n".join(
        [
            f"The timetable of {day.date:%A} {day.date}, with {len(runs):,} trains.",
            *([f"Of those, {earlier:,} belong to an earlier day, and run on after midnight."] if earlier else []),
            "Inferred, so edit them: the fewest tracks, and then blocks, under which it runs. Real ones may be more.",
            f"Sections by their tracks: {by_tracks}; none is reversible.",
            "Passing times are estimated. The feed gives no least running times or dwells, so no train can catch up.",
        ]
    )
    return msgspec.to_builtins(instance)
