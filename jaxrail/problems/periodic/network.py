"""Holds an instance as a graph of numbered events, and finds the parts of it that hang together.

An activity's *slack* is its duration less its lower bound, and its *span* the most slack that it may have. Activities
with no span join events into *nodes*, which always move as one. Those with less than half a period are *tight*, and
join nodes into *components*. On a railway, a component is a line in one direction.
"""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxrail.core.exact import Exact, exact
from jaxrail.problems.common.sizes import shared
from jaxrail.problems.periodic.instance import Instance


def padded(name: str, entries: Any, blank: Any = 0, dtype: Any = np.int32) -> Any:
    """Returns the entries as an array, with blanks up to the size that stacked instances share under this name."""
    return np.array([*entries, *[blank] * (shared(name, len(entries)) - len(entries))], dtype)


class Joined(NamedTuple):
    """The sets of events that some activities join."""

    labels: list[int]  # of each event, counted from 0
    offsets: list[int]  # times at which a spanning forest of those activities has no slack


class Network:
    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.period = instance.period
        self.events = len(instance.events)
        number = {event.id: index for index, event in enumerate(instance.events)}
        self.tails = [number[each.origin] for each in instance.activities]
        self.heads = [number[each.destination] for each in instance.activities]
        self.lowers = [each.lower for each in instance.activities]
        self.spans = [min(each.upper - each.lower, self.period - 1) for each in instance.activities]

    def _joined(self, most_span: int) -> Joined:
        """Joins the events along the activities, the tightest first, as Kruskal's algorithm does."""
        labels = list(range(self.events))
        offsets = [0] * self.events
        members = {event: [event] for event in labels}
        for activity in sorted(range(len(self.spans)), key=self.spans.__getitem__):
            tail = self.tails[activity]
            head = self.heads[activity]
            if self.spans[activity] > most_span:
                break
            if labels[tail] != labels[head]:
                shift = offsets[tail] + self.lowers[activity] - offsets[head]
                smaller, larger = sorted((labels[head], labels[tail]), key=lambda label: len(members[label]))
                shift = shift if smaller == labels[head] else -shift
                members[larger] += members[smaller]
                for event in members.pop(smaller):
                    labels[event] = larger
                    offsets[event] = (offsets[event] + shift) % self.period
        return Joined(np.unique(labels, return_inverse=True)[1].tolist(), offsets)

    @cached_property
    def nodes(self) -> Joined:
        return self._joined(0)

    @cached_property
    def components(self) -> Joined:
        return self._joined(self.most_tight_span)

    @property
    def most_tight_span(self) -> int:
        return (self.period - 1) // 2

    @cached_property
    def pair_costs(self) -> dict[int, Exact | None]:
        """For each pair of nodes, the least cost of the activities between the two, or None if they cannot all hold.

        A pair goes by its first activity.
        """
        labels, offsets = self.nodes
        between = defaultdict(list)
        for activity, (tail, head) in enumerate(zip(self.tails, self.heads)):
            between[frozenset((labels[tail], labels[head]))].append(activity)
        costs: dict[int, Exact | None] = {}
        for pair, own in between.items():
            if len(own) == 1 and len(pair) == 2:
                continue
            signs = np.sign([labels[self.heads[each]] - labels[self.tails[each]] for each in own])
            at_rest = [offsets[self.heads[each]] - offsets[self.tails[each]] - self.lowers[each] for each in own]
            slacks = (np.arange(self.period)[:, None] * signs + at_rest) % self.period
            valid = slacks[(slacks <= [self.spans[each] for each in own]).all(axis=1)]
            weights = np.array([exact(self.instance.activities[each].weight) for each in own], object)
            costs[own[0]] = min(valid.astype(object) @ weights, default=None)
        return costs
