"""Small railways, typed in a line."""

from itertools import pairwise

import jaxrail
from jaxrail.problems.railway import check_past, check_sets


def railway(ways, tracks=1, blocks=1, platforms=2, **more):
    """A train is like "Alder 08:00, Birch 08:10 08:11". `tracks` and `blocks` are those of every section."""
    calls = {name: [call.split() for call in way.split(",")] for name, way in ways.items()}
    hops = {frozenset((a[0], b[0])): (a[0], b[0]) for way in reversed(calls.values()) for a, b in pairwise(way)}
    stations = dict.fromkeys(call[0] for way in calls.values() for call in way)
    section = {"tracks": tracks, "blocks": blocks, "reversible": True}
    timetable = [
        {"train": name, "station": call[0], "arrive": call[1], "depart": call[-1]}
        for name, way in calls.items()
        for call in way
    ]
    tables = {
        "stations": [{"name": name, "tracks": platforms} for name in stations],
        "sections": [{"from": a, "to": b} | section for a, b in hops.values()],
        "timetable": timetable,
    }
    return jaxrail.load({"format": 1, "problem": "railway"} | tables | more)


def dispatched(problem, start=None, **news):
    """The checked plan that `solve` would begin from. It needs no compiling."""
    problem = problem.following(start and start.problem, start and start.schedule, news)
    schedule = problem.as_schedule(problem.usual_start())
    verdict = problem.check(schedule)
    assert verdict.broken == (), verdict.broken
    fields = {"schedule": schedule, "cost": verdict.cost, "parameters": problem.setting_values()}
    return jaxrail.Result(problem=problem, status="feasible", **fields)


def row(result, train, place):
    return next(row for row in result.schedule if (row["train"], row["place"]) == (train, place))


def past(result, now):
    """Each entry to a track before that minute."""
    return [(row["train"], row["place"], row["track"], row["enter"]) for row in result.schedule if row["enter"] < now]


def checkers_past(problem):
    instance = problem.instance
    in_force = check_sets.working_of(instance, problem.rows_in_force)
    return check_past.until_now(instance, check_past.runs_of(instance), in_force).times
