"""Reads PESPlib's files and LinTim's folders, and reads and writes the solutions of both.

All are tables without headings, whose fields are separated by semicolons. A `#` starts a comment.
"""

import csv
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxrail.core.errors import InputError, located, require
from jaxrail.io import files
from jaxrail.io.tables import text
from jaxrail.problems.common.rules import Rules, Schedule
from jaxrail.problems.common.schema import FORMAT, at_most
from jaxrail.problems.periodic.check import durations
from jaxrail.problems.periodic.instance import Instance

_HEADER = {"format": FORMAT, "problem": "periodic"}
_USUAL_PERIOD = 60
_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"  # of a spreadsheet. A line that starts with one is no comment
_COMMENTS = rf"(?:[^\S\r\n]*(?:(?!{_ERROR})#[^\r\n]*)?(?:\r\n?+|\n))*+[^\S\r\n]*"
_SIZES = r"(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*(?=[\r\n])"
# A tab may pad a figure, or separate two. After a figure it is padding only if a semicolon follows.
_FIGURE = rf'[ \t"]*(?:-?[\d.]+(?:[eE][-+]?\d+)?|{_ERROR})(?:[ \t"]*(?=;)|[ "]*)'
_PESPLIB = re.compile(rf"{_COMMENTS}(?:{_SIZES}{_COMMENTS})?(?={_FIGURE}(?:([;,\t]){_FIGURE}){{5}})")
_SOLUTION = re.compile(rf"{_COMMENTS}{_FIGURE};{_FIGURE};?[ \t]*(?:[#\r\n]|$)")

# The fields of each table, in their order.
Fields = Mapping[str, type]
_ACTIVITY: Fields = {"id": int, "from": int, "to": int, "lower": int, "upper": int, "weight": float}
_STOPS = "stop", "origin", "destination"  # LinTim numbers them, so 1.0 is stop 1
_LINTIM: dict[str, Fields] = {
    "Config.csv": {"key": str, "value": str},
    "Events.csv": {"id": int, "type": str, "stop": str, "line": str, "direction": str, "repetition": int},
    "Activities.csv": {"id": int, "type": str, "from": int, "to": int, "lower": int, "upper": int},
    "OD.csv": {"origin": str, "destination": str, "customers": float},
}


def _value(name: str, kind: type, cell: str) -> Any:
    if name in _STOPS:
        return str(_value("a stop", int, cell))
    if kind is str:
        return cell
    require(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", cell), f"{name} must be a number, not {cell!r}")
    number = float(cell)
    require(kind is float or number.is_integer(), f"{name} must be a whole number, not {cell}")
    return int(number) if number.is_integer() else number


def _records(words: str, fields: Fields, skipped: int = 0, separator: str = ";") -> Iterator[dict[str, Any]]:
    for number, line in enumerate(words.splitlines()[skipped:], skipped + 1):
        line = line.rstrip(" \t" + separator)
        if line and not re.match(rf'[ \t"]*(?!{_ERROR})#', line):
            with located(f"line {number}"):
                require(len(line) < 10_000, "it is too long")
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
                require(len(cells) == len(fields), f"expected {'; '.join(fields)}, but it has {len(cells)} fields")
                record = {name: _value(name, kind, cell.strip()) for (name, kind), cell in zip(fields.items(), cells)}
            yield record


def is_pesplib(words: str) -> bool:
    return bool(_PESPLIB.match(words))


def read_pesplib(words: str) -> dict[str, Any]:
    opening: Any = _PESPLIB.match(words)
    skipped = len(words[: opening.end(3)].splitlines()) if opening[1] else 0
    activities = list(_records(words, _ACTIVITY, skipped, separator=opening[4]))
    events = {activity[end] for activity in activities for end in ("from", "to")}
    period = _USUAL_PERIOD
    if opening[1]:
        count, event_count, period = (int(figure[:12]) for figure in opening.groups()[:3])
        require(count == len(activities), f"its first line says {count:,} activities, but it has {len(activities):,}")
        at_most("events", event_count, 100_000)
        first = min(*events, 1)
        events = set(range(first, first + event_count)) if max(events) < first + event_count else events
    return _HEADER | {"period": period, "events": [{"id": event} for event in sorted(events)], "activities": activities}


def _tables_in(folder: files.PathLike) -> dict[str, Path]:
    names = {name.lower(): name for name in os.listdir(folder)} if os.access(folder, os.R_OK) else {}
    return {name: Path(folder, names[name.lower()]) for name in (*_LINTIM, "settings.csv") if name.lower() in names}


def is_lintim(folder: files.PathLike) -> bool:
    found = _tables_in(folder)
    return "settings.csv" not in found and "Activities.csv" in found


def is_lintim_table(path: Path) -> bool:
    return path.name.lower() in map(str.lower, _LINTIM)


def read_lintim(folder: files.PathLike) -> dict[str, Any]:
    paths = _tables_in(folder)
    tables = []
    for name, fields in _LINTIM.items():
        require(name in paths, f"a folder of LinTim's files needs {name}")
        with located(name):
            tables.append(list(_records(text.decode(files.read_bytes(paths[name])), fields)))
    settings, events, activities, demand = tables
    config = {row["key"]: row["value"] for row in settings}
    with located("Config.csv"):
        require("period_length" in config, "it lacks period_length")
        period = _value("period_length", int, config["period_length"])
        penalty = _value("ean_change_penalty", int, config.get("ean_change_penalty", "0"))
    require(demand, "OD.csv: it has no customers")
    network = {"period": period, "events": events, "activities": activities}
    return _HEADER | network | {"demand": demand, "change_penalty": penalty}


def require_periodic(problem: Rules) -> None:
    fault = f"only a periodic timetable has PESPlib's and LinTim's solutions; {problem.name} is {problem.kind}"
    require(problem.kind == "periodic", fault)


def _times_of(instance: Instance, lasts: Mapping[int, int]) -> dict[int, int]:
    """Returns times that give these durations. The first event of each connected part is at 0."""
    onward = defaultdict(list)
    for activity in instance.activities:
        require(activity.id in lasts, f"it has no duration for activity {activity.id}")
        onward[activity.origin].append((activity.destination, lasts[activity.id], activity.id))
        onward[activity.destination].append((activity.origin, -lasts[activity.id], activity.id))
    times: dict[int, int] = {}
    for root in (event.id for event in instance.events if event.id not in times):
        times[root] = 0
        reached = [root]
        for event in reached:
            for other, later, number in onward[event]:
                time = (times[event] + later) % instance.period
                reached += [] if other in times else [other]
                if times.setdefault(other, time) != time:
                    raise InputError(f"the durations round a cycle with activity {number} add up to no whole period")
    return times


def is_solution(words: str, problem: Rules) -> bool:
    return problem.kind == "periodic" and bool(_SOLUTION.match(words))


def read_solution(words: str, problem: Rules) -> Schedule:
    """Reads `event; time`, or `activity; duration`. Where the ids fit both, it is the form that `write` gives."""
    instance: Instance = problem.instance
    pairs = [(row["id"], row["time"]) for row in _records(words, {"id": int, "time": int})]
    ids = {number for number, _ in pairs}
    off_activities = len(ids ^ {activity.id for activity in instance.activities})
    off_events = len(ids ^ {event.id for event in instance.events})
    if off_events < off_activities or (off_events == off_activities and instance.demand):
        return [{"event": event, "time": time} for event, time in pairs]
    lasts = dict(pairs)
    require(len(lasts) == len(pairs), "an activity has two durations")
    for number in ids.difference(activity.id for activity in instance.activities):
        raise InputError(f"there is no activity {number}")
    times = _times_of(instance, lasts)
    for each in instance.activities:
        fault = f"activity {each.id} takes {lasts[each.id]}; it must take {each.lower} to {each.upper}"
        require(each.lower <= lasts[each.id] < each.lower + instance.period, fault)
    return [{"event": event.id, "time": times[event.id]} for event in instance.events]


def write_solution(path: files.PathLike, problem: Rules, schedule: Schedule) -> None:
    """Writes LinTim's `Timetable.csv` for an instance with demand, and else PESPlib's durations."""
    require_periodic(problem)
    rows = problem.rows(schedule)
    require(problem.judge(rows).valid, f"{path}: there is no valid schedule to write")
    instance = problem.instance
    figures = {row.event: row.time for row in rows} if instance.demand else durations(instance, rows)
    files.write_bytes(path, "".join(f"{number}; {figure}\n" for number, figure in figures.items()).encode())
