"""Finds paths for extra trains on a railway, and adds them to its timetable."""

import dataclasses
import itertools
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from msgspec.structs import astuple, replace

from jaxrail.api import start as starting
from jaxrail.api.instances import Source, load, save
from jaxrail.core.arguments import parse_number, plain
from jaxrail.core.clock_text import lasting
from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.io.files import PathLike
from jaxrail.plotting import text
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.railway import paths, typed
from jaxrail.problems.railway.instance import MOST_TRAINS, Call, PlannedRow, Train, minutes, seconds
from jaxrail.problems.railway.layout import Span
from jaxrail.problems.railway.problem import Railway
from jaxrail.problems.railway.ways import NEVER, Way
from jaxrail.problems.railway.what_if import as_plan

Window = str | float | Sequence[str | float]
_LONGEST = 1440  # minutes, of a run, a dwell or the margin
_ANY_TIME = -NEVER // 2, NEVER // 2


@dataclasses.dataclass(frozen=True, repr=False)
class Paths:
    """The paths that `path` found for extra trains.

    Attributes:
        trains: A row for each, with `train`, `depart`, `arrive`, `minutes`, and how many of those it `waits`.
        schedule: Their rows, as a result has them.
        problem: The railway with these trains in its timetable and in its plan in force.
        reason: Why there is no path, or no further one. None if all that were asked for fit.

    Examples:
        >>> jaxrail.path("railway-demo", like="101", depart="08:00-10:00")
        <Paths 'railway-demo': 1 found>
    """

    trains: list[dict[str, Any]]
    schedule: Schedule
    problem: Problem
    reason: str | None

    def __repr__(self) -> str:
        return f"<Paths {self.problem.name!r}: {len(self.trains)} found>"

    def summary(self) -> str:
        """Describes the paths as the command line does.

        Returns:
            A line for each train, and the stations' times if there is one train.

        Examples:
            >>> jaxrail.path("railway-demo", like="101", depart="08:00-10:00").summary().splitlines()[0]
            'paths: 1'
        """
        at = self.problem.timeline.at
        lines = [f"paths: {len(self.trains) or 'none'}"]
        for row in self.trains:
            took = f"{lasting(seconds(row['minutes']))}, of which it waits {lasting(seconds(row['waits']))}"
            lines.append(f"  {row['train']} leaves at {at(row['depart'])} and arrives at {at(row['arrive'])}: {took}")
        stations = {station.name for station in self.problem.instance.stations}
        calls = [row for row in self.schedule if row["place"] in stations] if len(self.trains) == 1 else []
        lines += text.aligned(
            [
                {"station": r["place"], "track": r["track"], "arrive": at(r["enter"]), "depart": at(r["leave"])}
                for r in calls
            ]
        )
        return "\n".join(lines + ([f"{'no more' if self.trains else 'reason'}: {self.reason}"] if self.reason else []))

    def save(self, path: PathLike) -> None:
        """Writes the railway with the new trains in it, atomically.

        Args:
            path: As for `jaxrail.save`.

        Examples:
            >>> jaxrail.path("railway-demo", like="101", depart="08:00-10:00").save("with-freight.json")
        """
        save(self.problem, path)


def _window(railway: Railway, value: Window | None, is_a_deadline: bool) -> Span:
    """Reads `08:00-10:00`. One time is the only departure, or the latest arrival."""
    if value is None:
        return _ANY_TIME
    value = plain(value)
    ends = (
        re.split(r"\s*(?:,|\bto\b|(?<=\d)\s*[-\u2013]\s*(?=\d+[:.h]\d\d|\d+$))\s*", value)
        if isinstance(value, str)
        else value
    )
    texts = [
        end if isinstance(end, str) else f"{end} min" for end in (ends if isinstance(ends, list | tuple) else [ends])
    ]
    require(len(texts) in (1, 2), f"expected a time, or two like 08:00-10:00, not {value!r}")
    first, last = map(
        seconds, typed.Times(railway.instance).span(texts[0].strip(), texts[-1].strip(), railway.instance.now)
    )
    require(first <= last, "it must not end before it starts")
    return (_ANY_TIME[0] if is_a_deadline and len(texts) == 1 else first), last


def _calls(railway: Railway, like: str, origin: str | None, destination: str | None) -> list[Call]:
    trains = railway.facts.sets.trains
    if like not in trains.calls:
        raise unknown("train", like, trains.calls)
    calls = trains.calls[like]

    def place(name: str, among: list[Call], what: str) -> int:
        stations = [call.station for call in among]
        return stations.index(typed.station_named(name, dict.fromkeys(stations), trains.stations, what))

    first = 0 if origin is None else place(origin, calls[:-1], f"station that train {like} leaves")
    what = f"station of train {like} after {calls[first].station}"
    last = len(calls) - 1 if destination is None else first + 1 + place(destination, calls[first + 1 :], what)
    require(first < last, f"train {like} runs through no section")
    return calls[first : last + 1]


def _least_times(calls: list[Call], run: Any, dwell: float | None) -> list[Call]:
    """Returns the calls with the new train's least times. `run` is a per cent of the old ones, or a list."""
    runs = [following.arrival - call.departure if call.run is None else call.run for call, following in pairwise(calls)]
    run = plain(run)
    if isinstance(run, str) and run.strip().endswith("%"):
        runs = [own * parse_number("run", run.strip()[:-1], float, 1, 10_000) / 100 for own in runs]
    elif run is not None:
        given = run.split(",") if isinstance(run, str) else run if isinstance(run, list | tuple) else [run]
        require(len(given) == len(runs), f"run needs the minutes of {len(runs)} sections, or a share like 120%")
        runs = [parse_number("run", each, float, 0, _LONGEST) for each in given]
    dwells = [call.departure - call.arrival if call.dwell is None else call.dwell for call in calls]
    if dwell is not None:
        dwells = [parse_number("dwell", dwell, float, 0, _LONGEST) * call.is_stop for call in calls]
    return [
        replace(call, run=None if own is None else minutes(seconds(own)), dwell=minutes(seconds(stay)), track=None)
        for call, own, stay in zip(calls, [*runs, None], dwells)
    ]


def _timetable_rows(way: Way, found: paths.Path, serves_stops: bool) -> list[Call]:
    return [
        replace(
            call,
            train=way.train.name,
            arrive=minutes(found.times[step]),
            depart=minutes(found.times[step + 1]),
            stop=call.is_stop and serves_stops,
            track=found.tracks[step],
        )
        for call, step in zip(way.calls, way.arrivals)
    ]


def _with_trains(
    railway: Railway, found: list[tuple[Way, paths.Path]], serves_stops: bool
) -> tuple[Problem, list[PlannedRow]]:
    """Returns the railway with the new trains, and their rows.

    A timetable says nothing of a section's tracks and blocks, so all rows go into the plan in force.
    """
    facts = railway.facts
    rows = [
        PlannedRow(way.train.name, place, track, minutes(enter), minutes(leave))
        for way, (times, tracks) in found
        for place, track, (enter, leave) in zip(way.places, tracks, pairwise(times))
    ]
    if not found:
        return railway, rows
    runs: dict[str, list[Any]] = {train: [] for train in facts.sets.trains.ways}
    for row in facts.running.timetable.rows(facts.forward):
        runs[row.train].append(row)
    calls = [call for way, path in found for call in _timetable_rows(way, path, serves_stops)]
    instance = replace(
        railway.instance, timetable=[*railway.instance.timetable, *calls], plan=[*as_plan(facts, runs), *rows]
    )
    return Railway(instance), rows


def path(
    problem: Source,
    like: str,
    *,
    depart: Window | None = None,
    arrive: Window | None = None,
    origin: str | None = None,
    destination: str | None = None,
    margin: float = 0,
    run: str | Sequence[float] | None = None,
    dwell: float | None = None,
    count: int | str = 1,
    name: str = "extra",
    start: starting.Source | None = None,
    **what_ifs: Any,
) -> Paths:
    """Finds the quickest path for one more train, while no other train moves. If it finds none, there is none.

    Args:
        problem: A railway `Problem`, or anything that `load` takes.
        like: The train whose way and least times the new one has.
        depart: When it may leave: a window like "08:00-10:00", or one time.
        arrive: When it may arrive: a window, or the latest time.
        origin: The station of that way at which it starts; by default the first.
        destination: The station at which it ends; by default the last.
        margin: The minutes that it keeps from every other train, beyond `clear`.
        run: Its own running times: the minutes of each section, or a share of the other train's, like "120%".
        dwell: Its least minutes at each of the other train's stops. With 0 it stops nowhere.
        count: How many trains, or "max" for as many as fit. Several are placed one after the other, each to arrive
            as early as it can.
        name: Of the new train. Several are numbered.
        start: A result whose plan the other trains keep. By default they keep the plan in force.
        **what_ifs: Such as `close` and `now`.

    Returns:
        The `Paths`. Where none exists, its `reason` names the place and the trains in the way.

    Raises:
        InputError: For another problem, or an argument that cannot be used.

    Examples:
        >>> found = jaxrail.path("railway-demo", like="101", depart="08:00-10:00", run="120%", dwell=0)
        >>> found.problem.size
        '6 stations, 11 trains'
    """
    railway: Any = load(problem)
    require(isinstance(railway, Railway), f"{railway.name}: `path` is for a railway, and this is {railway.kind}")
    railway.require_settings(what_ifs)
    if start is not None or what_ifs:
        railway = starting.following(railway, None if start is None else starting.read(railway, start), what_ifs)
    facts = railway.facts
    require(facts.given is facts.running, "the plan in force lacks these cancellations or short turns; solve it first")
    require(depart is not None or arrive is not None, "say when the train may run, with depart or arrive")
    with located("depart"):
        departs = _window(railway, depart, is_a_deadline=False)
    with located("arrive"):
        arrives = _window(railway, arrive, is_a_deadline=True)
    trains = facts.sets.trains
    if depart is None:
        departs = min(way.planned[0] for way in trains.ways.values()), arrives[1]
    calls = _least_times(_calls(railway, str(like), origin, destination), run, dwell)
    apart = seconds(parse_number("margin", margin, float, 0, _LONGEST))
    most = MOST_TRAINS - len(trains.ways) if count == "max" else parse_number("count", count, int, 1, MOST_TRAINS)
    is_one = most == 1
    if any(times[-1] == NEVER for times in facts.forward.times):
        raise InputError(f"{railway.name}: its plan in force cannot be run; solve it first, and start from the result")

    tracks = paths.Tracks(facts.running.timetable, facts.forward)
    found: list[tuple[Way, paths.Path]] = []
    names = (each for each in _names(name, is_one) if each not in trains.ways)
    reason = None
    while len(found) < most:
        way = trains.way_of(Train(next(names)), calls)
        outcome = tracks.find(paths.Request(way, departs, arrives, apart), earliest=not is_one)
        if isinstance(outcome, paths.Blocked):
            reason = paths.described(outcome)
            break
        tracks.add(way, outcome)
        found.append((way, outcome))
    with_them, rows = _with_trains(railway, found, serves_stops=dwell != 0)
    schedule = [dict(zip(railway.columns, astuple(row))) for row in rows]
    return Paths([_figures(way, times) for way, (times, _) in found], schedule, with_them, reason)


def _names(name: str, is_one: bool) -> Iterator[str]:
    yield from [name] if is_one else []
    yield from (f"{name} {number}" for number in itertools.count(1 + is_one))


def _figures(way: Way, times: list[int]) -> dict[str, Any]:
    took = times[-2] - times[1]
    row = {"train": way.train.name, "depart": minutes(times[1]), "arrive": minutes(times[-2])}
    return row | {"minutes": minutes(took), "waits": minutes(took - sum(way.least[1:-1]))}
