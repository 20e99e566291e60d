"""Finds reasons why a network can have no schedule: upper bounds that a train misses alone, or two trains together."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from jaxrail.problems.network.instance import Instance, Operation, earliest_starts


class _Need(NamedTuple):
    """A train takes a resource by `latest`, and cannot have released it before `released`."""

    latest: float
    released: int
    train: int


def _arrives(train: list[Operation]) -> bool:
    reached = {0}
    for index, (operation, start) in enumerate(zip(train, earliest_starts(train))):
        if index in reached and (operation.start_ub is None or start <= operation.start_ub):
            reached.update(operation.successors or [len(train)])
    return len(train) in reached


def _needs(number: int, train: list[Operation]) -> Iterator[tuple[str, _Need]]:
    """Returns what a train needs for the operations that lie on every way, over which no arc leaps."""
    starts = earliest_starts(train)
    latest = [math.inf] * len(train)
    furthest = 0
    for index, operation in reversed(list(enumerate(train))):
        onward = max((latest[later] - operation.min_duration for later in operation.successors), default=math.inf)
        latest[index] = min(onward, math.inf if operation.start_ub is None else operation.start_ub)
    for index, operation in enumerate(train):
        if furthest == index and latest[index] < math.inf and operation.successors:
            leaves = max(starts[index] + operation.min_duration, min(starts[later] for later in operation.successors))
            yield from (
                (u.resource, _Need(latest[index], leaves + u.release_time, number)) for u in operation.resources
            )
        furthest = max([furthest, *operation.successors])


def find(instance: Instance) -> Iterator[str]:
    needs: dict[str, list[_Need]] = defaultdict(list)
    for number, train in enumerate(instance.trains):
        if not _arrives(train):
            yield f"train {number} cannot keep its upper bounds, even alone"
            continue
        for resource, need in _needs(number, train):
            needs[resource].append(need)
    for resource, own in needs.items():
        pairs = combinations(sorted(own)[:300], 2)
        for a, b in [
            (a, b) for a, b in pairs if a.train != b.train and a.latest < b.released and b.latest < a.released
        ][:1]:
            why = f"they must take it by {a.latest} and {b.latest}"
            why += f", and cannot release it before {a.released} and {b.released}"
            yield f"trains {a.train} and {b.train} cannot both have {resource}: {why}"
