"""A new plan in a dispatcher's terms: who waits for whom, which tracks change, and each train's delay."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from jaxrail.problems.railway.instance import minutes
from jaxrail.problems.railway.layout import Layout, Plan

Table = list[dict[str, Any]]


class Wait(NamedTuple):
    train: str
    place: str
    start: int
    end: int
    cause: str  # a train's name, or what else held it


def _minutes(seconds: int) -> int | float:
    return round(minutes(seconds), 2)


def waits(layout: Layout, plan: Plan) -> Iterator[Wait]:
    """Each time that a train could have gone on, and by the timetable should have. Given delays are no waits."""
    freed: dict[tuple[str, int], dict[int, str]] = defaultdict(dict)  # by place and time, for each track
    for way, times, tracks in zip(layout.ways, *plan):
        for place, track, leave in zip(way.places, tracks, times[1:]):
            freed[place, leave + layout.clear][track] = way.train.name
    for (place, track), spans in layout.closed.items():
        for _, end in spans:
            freed[place, end][track] = "the closure"
    for way, times, tracks in zip(layout.ways, *plan):
        for event, time in enumerate(times[:-1]):
            ready = max(
                way.earliest[event], way.planned[event], times[event - 1] + way.least[event - 1] if event else 0
            )
            ready = ready if event else max(way.earliest[0], way.planned[0])
            if time > ready:
                causes = freed.get((way.places[event], time), {})
                cause = causes.get(tracks[event]) or next(iter(causes.values()), "its turn")
                yield Wait(
                    way.train.name, way.places[event - 1] if event else f"outside {way.places[0]}", ready, time, cause
                )


def wait_table(layout: Layout, plan: Plan) -> Table:
    at, in_order = layout.instance.at, sorted(waits(layout, plan), key=lambda wait: wait.start)
    return [
        {
            "train": w.train,
            "waits at": w.place,
            "from": at(w.start),
            "minutes": _minutes(w.end - w.start),
            "for": w.cause,
        }
        for w in in_order
    ]


def track_table(layout: Layout, plan: Plan, planned: Plan) -> Table:
    found = [
        (times[step], way.train.name, stay.name, before[step], tracks[step])
        for way, times, tracks, before in zip(layout.ways, *plan, planned.tracks)
        for stay in way.stays
        if tracks[step := stay.steps.start] != before[step]
    ]
    return [
        {"train": train, "changes at": place, "time": layout.instance.at(time), "from track": old, "to track": new}
        for time, train, place, old, new in sorted(found)
    ]


def delay_table(layout: Layout, plan: Plan) -> Table:
    """The trains that arrive late anywhere, the most expensive first."""
    rows: Table = []
    for way, times in zip(layout.ways, plan.times):
        if any(late := [max(times[event] - way.planned[event], 0) for event in way.counted]):
            figures = {"min late at its end": _minutes(late[-1]), "at most": _minutes(max(late))}
            rows.append({"train": way.train.name} | figures | {"cost": round(way.train.weight * sum(late) / 60, 2)})
    return sorted(rows, key=lambda row: -row["cost"])
