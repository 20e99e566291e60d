"""Puts a schedule's events back in order, after a spreadsheet has sorted them another way."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from jaxrail.problems.network.instance import Instance, Row


def in_order(instance: Instance, rows: list[Row]) -> Iterator[Row]:
    """Sorts the events by time.

    Within a second, a train leaves a resource before another one takes it, and passes before one stays.
    """
    holders: dict[str, set[int]] = defaultdict(set)
    held: dict[int, list[str]] = defaultdict(list)

    def resources(row: Row) -> list[str]:
        return [usage.resource for usage in instance.trains[row.train][row.operation].resources]

    def is_free(row: Row) -> bool:
        return all(holders[name] <= {row.train} for name in resources(row))

    def rank(train: int, due: dict[int, list[Row]]) -> tuple[bool, bool, bool]:
        needed = {name for other, own in due.items() if other != train for row in own for name in resources(row)}
        stays_in_the_way = not needed.isdisjoint(resources(due[train][-1]))
        return not is_free(due[train][0]), not all(map(is_free, due[train])), stays_in_the_way

    by_time = sorted(rows, key=lambda row: (row.time, row.train, row.operation))
    for _, together in itertools.groupby(by_time, key=lambda row: row.time):
        due = {train: list(own) for train, own in itertools.groupby(together, key=lambda row: row.train)}
        while due:
            train = min((rank(train, due), train) for train in due)[1]
            yield (row := due[train].pop(0))
            for name in held[train]:
                holders[name].discard(train)
            held[train] = resources(row)
            for name in held[train]:
                holders[name].add(train)
            if not due[train]:
                del due[train]
