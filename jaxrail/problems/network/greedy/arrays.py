"""Builds the arrays of the greedy decoder from a DISPLIB problem."""

from collections import Counter, defaultdict
from typing import Any

import jax
import numpy as np

from jaxrail.problems.common.schema import at_most
from jaxrail.problems.common.sizes import shared
from jaxrail.problems.common.ticks import rounded_up
from jaxrail.problems.network.greedy.decode import HORIZON, Bookings, Infrastructure
from jaxrail.problems.network.greedy.model import GreedyInsertion
from jaxrail.problems.network.instance import (
    Instance,
    Operation,
    earliest_starts,
    least_to_exit,
    order_of_entry,
    resource_numbers,
    typical_wait,
)


def _table(name: str, rows: list[Any], width: int) -> Any:
    """Builds a table with at least one spare row."""
    table = np.zeros((shared(name, rounded_up(len(rows) + 1, 64)), width), np.int32)
    table[: len(rows)] = np.reshape(rows, (len(rows), width))
    return table


def _reserved(instance: Instance, resources: dict[str, int]) -> Bookings:
    """Returns the spans that are held from the start.

    A train that starts on the track is sure to hold it from its latest start to its earliest leaving.
    """
    users = Counter(name for train in instance.trains for name in {u.resource for o in train for u in o.resources})
    bookings = shared("bookings", rounded_up(max(users.values(), default=0) * 3 // 2 + 2, 8))
    shape = shared("booked resources", rounded_up(len(resources) + 1, 32)), bookings
    at_most("resources times trains on the busiest one", shape[0] * shape[1], 50_000_000)
    spans = np.zeros((*shape, 3), np.int32)
    counts = np.zeros(shape[0], np.int32)
    for number, train in enumerate(instance.trains):
        entry = train[0]
        starts = earliest_starts(train)
        leaves = min((starts[successor] for successor in entry.successors), default=HORIZON)
        for name, release in {usage.resource: usage.release_time for usage in entry.resources}.items():
            if entry.start_ub is not None and entry.start_ub < leaves + release:
                spans[resources[name], counts[resources[name]]] = entry.start_ub, leaves + release, number
                counts[resources[name]] += 1
    arrays: Any = spans.reshape(-1, 3), counts
    return Bookings(*arrays)


def build(instance: Instance, scale: int) -> GreedyInsertion:
    resources = resource_numbers(instance)
    terms_of = defaultdict(list)
    for term in instance.objective:
        terms_of[term.train, term.operation + 1].append((min(term.threshold, 2 * HORIZON), term.coeff, term.increment))

    nodes, successors, usages, terms, roots, owner = ([] for _ in range(6))  # type: ignore[var-annotated]
    depth = 0
    for number, train in enumerate(instance.trains):
        starts = [0, *earliest_starts(train)]
        remaining = [0, *least_to_exit(train, [o.min_duration for o in train])]
        depth = max(depth, 1 - least_to_exit(train, [-1] * len(train))[0])
        roots.append(len(nodes))
        owner += [number] * (len(train) + 1)
        for index, o in enumerate([Operation(successors=[0]), *train]):
            deadline = HORIZON - 1 if o.start_ub is None else min(o.start_ub, HORIZON - 1)
            row = [o.start_lb, deadline, o.min_duration if o.successors else HORIZON]
            row += min(starts[index], HORIZON), min(remaining[index], HORIZON)
            onward = [roots[-1] + 1 + s for s in sorted(o.successors, key=lambda s: remaining[s + 1])]
            holds = [(resources[usage.resource], usage.release_time) for usage in o.resources]
            for table, own in ((successors, onward), (usages, holds), (terms, terms_of[number, index])):
                row += len(table), len(own)  # the node's first row in that table, and how many it has
                table.extend(own)
            nodes.append(row)

    wait, cost = typical_wait(instance)
    tables: dict[str, Any] = {
        "nodes": _table("nodes", nodes, len(nodes[0])),
        "roots": np.array(roots, np.int32),
        "successor": _table("successors", successors, 1)[:, 0],
        "usage": _table("all usages", usages, 2),
        "term": _table("all terms", terms, 3),
        "dislikes": np.array([0, 1, wait // 2, HORIZON], np.int32),
    }
    search: dict[str, Any] = {
        "owner": _table("nodes", owner, 1)[:, 0],
        "first_come": np.array(order_of_entry(instance), np.int32),
        "typical_wait": np.int32(wait),
        "typical_cost": np.float32(cost),
    }
    reserved = _reserved(instance, resources)
    infrastructure = Infrastructure(**tables, reserved=reserved, depth=shared("depth", rounded_up(depth, 8)))
    return jax.device_put(GreedyInsertion(scale=np.float32(scale), infrastructure=infrastructure, **search))
