"""Defines the multitrack instance file, its arrays and its lower bound."""

from typing import Annotated, ClassVar

import numpy as np

from jaxrail.core.errors import InputError, require
from jaxrail.problems.common import schema
from jaxrail.problems.common.schema import Amount, Name, NonEmpty, PositiveCount, at_most, index_names
from jaxrail.problems.common.ticks import Ticks

MOST_TRAINS = 10_000
MOST_TRACKS = 2_000


class Segment(schema.Record):
    name: Name
    tracks: PositiveCount


class Train(schema.Record):
    name: Name
    times: list[list[Amount]]

    units: ClassVar = {"times": "min"}


class Instance(schema.Header):
    segments: Annotated[list[Segment], NonEmpty]
    trains: Annotated[list[Train], NonEmpty]


class Row(schema.Row):
    train: str
    segment: str
    track: int
    enter: schema.Number
    leave: schema.Number

    units: ClassVar = {"enter": "min", "leave": "min"}


def validate(instance: Instance) -> None:
    segments = instance.segments
    at_most("trains", len(instance.trains), MOST_TRAINS)
    at_most("tracks", sum(segment.tracks for segment in segments), MOST_TRACKS)
    index_names("segments", segments)
    index_names("trains", instance.trains)
    for train in instance.trains:
        place = f"train {train.name!r}"
        cause = f"`times` has {len(train.times)} rows for {len(segments)} segments"
        require(len(train.times) == len(segments), f"{place}: {cause}")
        for segment, times in zip(segments, train.times):
            if len(times) != segment.tracks:
                raise InputError(f"{place}, segment {segment.name!r}: {len(times)} times for {segment.tracks} tracks")


def travel_ticks(instance: Instance) -> tuple[Ticks, np.ndarray]:
    """Returns int32[trains, tracks]: the tracks of all segments side by side."""
    times = np.array([[time for row in train.times for time in row] for train in instance.trains], float)
    ticks = Ticks(times.flat)
    ticks.require_room("times", sum(max(row) for train in instance.trains for row in train.times))
    return ticks, ticks.array(times)


def lower_bound(times: np.ndarray, tracks: tuple[int, ...]) -> int:
    """Returns the slowest train alone, or the busiest segment with the quickest ways to and from it."""
    fastest = np.minimum.reduceat(times.astype(np.int64), np.cumsum((0, *tracks[:-1])), axis=1)
    before = np.cumsum(fastest, axis=1) - fastest
    after = fastest.sum(axis=1, keepdims=True) - before - fastest
    idle = np.cumsum(np.sort(before, axis=0) + np.sort(after, axis=0), axis=0)
    bound = fastest.sum(axis=1).max()
    for segment, count in enumerate(tracks):
        # A schedule need not use every track, so take the most hopeful number in use.
        used = np.arange(1, min(count, len(times)) + 1)
        bound = max(bound, (-(-(idle[used - 1, segment] + fastest[:, segment].sum()) // used)).min())
    return int(bound)
