"""Builds a railway from a day of trips: the whole timetable, on the fewest tracks and blocks under which it runs."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import msgspec

from jaxrail.core.clock_text import shown
from jaxrail.io.gtfs.day import DAY, Day, Trip
from jaxrail.io.gtfs.track import Hop, Track, running_times
from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.railway import inferring
from jaxrail.problems.railway.instance import MOST_TRAINS, Call, Instance, Station, Turn, minutes, seconds
from jaxrail.problems.railway.workings import Trains

_TURNAROUND = 5  # minutes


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


def _given_turns(day: Day, trips: dict[str, Trip], trains: Trains, turnaround: float) -> list[Turn]:
    """Returns the turns of the feed's blocks and in-seat transfers, where a trip ends before the next starts there."""
    once = {name: trip for name, trip in trips.items() if len(trip.starts) == 1}
    by_id = {(trip.name, trip.days_before): name for name, trip in once.items()}
    onward = ((name, (day.onward.get(trip.name, ""), trip.days_before)) for name, trip in once.items())
    pairs = [(name, by_id[other]) for name, other in onward if other in by_id]
    blocks = defaultdict(list)
    for name, trip in once.items():
        blocks[trip.block, trip.days_before].append(name)
    pairs += [pair for (block, _), names in blocks.items() if block for pair in pairwise(names)]
    turns: dict[str, Turn] = {}
    taken = set()
    for giver, taker in pairs:
        end = trains[giver][-1]
        start = trains[taker][0]
        follows = end.arrival <= start.departure and trains[giver][0].departure < start.departure
        if end.station == start.station and follows and giver not in turns and taker not in taken:
            turns[giver] = Turn(giver, taker, min(turnaround, minutes(seconds(start.departure - end.arrival))))
            taken.add(taker)
            # A feed may give both trips of a through train its whole stop.
            start.arrive = max(start.arrival, end.arrival)
            end.depart = min(end.departure, start.departure)
    return list(turns.values())


def _turns(day: Day, trips: dict[str, Trip], trains: Trains, turnaround: float) -> list[Turn]:
    """Blocks that only join the trips of through trains say nothing of the sets, so the other turns are inferred."""
    given = _given_turns(day, trips, trains, turnaround)
    if any(trips[turn.origin].label != trips[turn.destination].label or not trips[turn.origin].label for turn in given):
        return given
    under_way = [name for name, calls in trains.items() if trips[name].days_before and calls[0].departure <= 0]
    return given + inferring.first_in_first_out(trains, turnaround, given, not_starting=under_way)


def _on_the_sets(instance: Instance) -> Iterator[str]:
    inferred = sum(turn.inferred for turn in instance.turns)
    sets = len({call.train for call in instance.timetable}) - len(instance.turns)
    given = f"{len(instance.turns) - inferred:,} are the feed's"
    others = f"{inferred:,} are inferred, first in, first out, with {instance.turnaround:g} minutes or more"
    yield f"Sets: {sets:,}. Of their turns, {given}, and {others}."
    yield "A station has sidings if a set waits there for over 30 minutes, and can turn trains if it has two tracks."
    if instance.couplings:
        yield f"Trains that run coupled to another, as their times are the same: {len(instance.couplings):,}."


def convert(day: Day, turnaround: float | None = None) -> dict[str, Any]:
    at_most("trains in the day", sum(len(trip.starts) for trip in day.trips), MOST_TRAINS)
    patterns = dict.fromkeys(tuple(call.station for call in trip.calls) for trip in day.trips)
    track = Track(sorted(patterns, key=len, reverse=True))
    usual = running_times([trip.calls for trip in day.trips], track, 0, both_ways=False)
    trips = {}
    trains = {}
    for name, trip, start in sorted(_names(day), key=lambda each: each[2]):
        calls = list(_calls(name, trip, start, track, usual))
        trips[name] = trip
        trains[name] = _from_midnight(calls) if trip.days_before else calls

    places = {call.station.name: call.station for trip in day.trips for call in trip.calls}
    served = dict.fromkeys(call.station for calls in sorted(trains.values(), key=len, reverse=True) for call in calls)
    least = _TURNAROUND if turnaround is None else turnaround
    instance = Instance(
        format=FORMAT,
        problem="railway",
        clock="00:00",
        turnaround=least,
        stations=[Station(name, lat=places[name].lat, lon=places[name].lon) for name in served],
        sections=[],
        timetable=[call for calls in trains.values() for call in calls],
        turns=_turns(day, trips, trains, least),
        couplings=list(inferring.couplings(trains)),
    )
    instance = inferring.with_infrastructure(instance)
    earlier = sum(len(trip.starts) for trip in day.trips if trip.days_before)
    counts = sorted(Counter(section.tracks for section in instance.sections).items())
    by_tracks = ", ".join(f"{found} with {number}" for number, found in counts)
    instance.note = "\n".join(
        [
            f"The timetable of {day.date:%A} {day.date}, with {len(trains):,} trains.",
            *([f"Of those, {earlier:,} belong to an earlier day, and run on after midnight."] if earlier else []),
            "Inferred, so edit them: the fewest tracks, and then blocks, under which it runs. Real ones may be more.",
            f"Sections by their tracks: {by_tracks}; none is reversible.",
            *_on_the_sets(instance),
            "Passing times are estimated. The feed gives no least running times or dwells, so no train can catch up.",
        ]
    )
    return msgspec.to_builtins(instance)
