"""Tabulates a schedule's operations with their waits and delays, and the same for each train."""

from collections import Counter
from typing import Any, NamedTuple

from jaxrail.problems.common.checking import grouped
from jaxrail.problems.network.check import reached_terms
from jaxrail.problems.network.instance import Instance, Row, lone_costs


class Stay(NamedTuple):
    """A train in one of its operations."""

    train: int
    operation: int
    resources: list[str]
    enter: int
    ready: int  # to leave
    leave: int
    waits_for: int | None = None  # the train that was the last to free the way ahead
    late: int | None = None  # seconds, where the objective asks
    cost: int = 0


def stays(instance: Instance, rows: list[Row]) -> list[Stay]:
    """Returns a stay for each row."""
    late: dict[tuple[int, int], int] = {}
    costs: Counter[tuple[int, int]] = Counter()
    for term, time in reached_terms(instance, rows):
        key = term.train, term.operation
        late[key] = max(late.get(key, 0), time - term.threshold)
        costs[key] += term.cost(time)
    found: list[Stay] = []
    latest: dict[int, int] = {}
    freed: dict[str, tuple[int, int]] = {}
    for row in rows:
        operation = instance.trains[row.train][row.operation]
        key = (row.train, row.operation)
        names = [usage.resource for usage in operation.resources]
        if row.train in latest:
            stay = found[latest[row.train]]
            before = instance.trains[row.train][stay.operation]
            ready = max(stay.enter + before.min_duration, operation.start_lb)
            when, other = max((freed[name] for name in names if name in freed), default=(ready, row.train))
            blocker = other if when > ready and other != row.train else None
            found[latest[row.train]] = stay._replace(ready=ready, leave=row.time, waits_for=blocker)
            freed |= {usage.resource: (row.time + usage.release_time, row.train) for usage in before.resources}
        latest[row.train] = len(found)
        found.append(Stay(*key, names, row.time, row.time, row.time, None, late.get(key), costs[key]))
    return found


def record(instance: Instance, stay: Stay) -> dict[str, Any]:
    at = instance.timeline.at
    return {
        "train": stay.train,
        "operation": stay.operation,
        "resources": ", ".join(stay.resources),
        "time": at(stay.enter),
        "until": at(stay.leave),
        "waits, s": max(stay.leave - stay.ready, 0) or None,
        "for train": stay.waits_for,
        "late, s": stay.late,
        "cost": stay.cost or None,
    }


def delay_table(instance: Instance, rows: list[Row]) -> list[dict[str, Any]]:
    """Returns every train, the most expensive first. It enters with its first resource."""
    at = instance.timeline.at
    alone = lone_costs(instance)
    table: list[dict[str, Any]] = [
        {
            "train": train,
            "enters": at(next((stay.enter for stay in own if stay.resources), own[0].enter)),
            "leaves": at(own[-1].enter),
            "waits, s": sum(stay.leave - stay.ready for stay in own),
            "for trains": ", ".join(map(str, dict.fromkeys(s.waits_for for s in own if s.waits_for is not None))),
            "late at most, s": max(stay.late or 0 for stay in own),
            "cost": sum(stay.cost for stay in own),
            "cost if alone": alone[train],
        }
        for train, own in sorted(grouped(stays(instance, rows), "train").items())
    ]
    return sorted(table, key=lambda row: -row["cost"])
