"""From a DISPLIB problem to the arrays of its models."""

import statistics
from collections import Counter, defaultdict
from typing import Any

import jax
import numpy as np

from jaxrail.problems.network import graphs
from jaxrail.problems.network.decode import FAR, Bookings, Layout, Node
from jaxrail.problems.network.instance import Instance, Operation, earliest_starts, least_to_exit, lone_costs
from jaxrail.problems.network.moves import Dispatching
from jaxrail.problems.network.wide import Rebuilding
from jaxrail.problems.schema import at_most
from jaxrail.problems.ticks import NEVER, rounded_up

_TYPICAL_WAIT = 3  # times the mean duration of an operation


def _table(rows: list[Any], width: int) -> Any:
    """With at least one spare row."""
    table = np.zeros((rounded_up(len(rows) + 1, 64), width), np.int32)
    table[: len(rows)] = np.reshape(rows, (len(rows), width))
    return table


def _power_of_two(count: int) -> int:
    return 1 << max(count - 1, 0).bit_length()


def _reserved(instance: Instance, resources: dict[str, int]) -> Bookings:
    """A train that starts on the track is sure to hold it from its latest start to its earliest leaving."""
    users = Counter(name for train in instance.trains for name in {u.resource for o in train for u in o.resources})
    shape = rounded_up(len(resources) + 1, 32), rounded_up(max(users.values(), default=0) * 3 // 2 + 2, 8)
    at_most("resources times trains on the busiest one", shape[0] * shape[1], 50_000_000)
    spans, counts = np.zeros((*shape, 3), np.int32), np.zeros(shape[0], np.int32)
    for number, train in enumerate(instance.trains):
        entry, starts = train[0], earliest_starts(train)
        leaves = min((starts[successor] for successor in entry.successors), default=FAR)
        for name, release in {usage.resource: usage.release_time for usage in entry.resources}.items():
            if entry.start_ub is not None and entry.start_ub < leaves + release:
                spans[resources[name], counts[resources[name]]] = entry.start_ub, leaves + release, number
                counts[resources[name]] += 1
    arrays: Any = spans.reshape(-1, 3), counts
    return Bookings(*arrays)


def _typical(instance: Instance) -> tuple[int, float]:
    """A wait in seconds, and its cost."""
    durations = [o.min_duration for train in instance.trains for o in train if o.min_duration]
    wait = min(max(round(_TYPICAL_WAIT * statistics.fmean(durations or [1])), 1), FAR // 64)
    costs = [term.coeff * wait + term.increment for term in instance.objective if term.coeff or term.increment]
    return wait, statistics.median(costs or [1])


def _entering(train: list[Operation]) -> int:
    return min((start for start, o in zip(earliest_starts(train), train) if o.resources), default=0)


def rebuilding(instance: Instance) -> Rebuilding:
    tables, (wait, cost), trains = graphs.build(instance), _typical(instance), instance.trains
    size, ticks = len(tables.trains.nodes), 1 << int(tables.tick_bits)

    def padded(values: Any, filler: int, dtype: Any = np.int32) -> Any:
        return np.array([*values, *[filler] * (size - len(trains))], dtype)

    # Trains that cannot wait outside go first; the others by their earliest exits.
    is_bound = [any(o.start_ub is not None and o.resources for o in train) for train in trains]
    exits = np.array([earliest_starts(train)[-1] for train in trains])
    turns = np.argsort(np.lexsort((exits, np.logical_not(is_bound))))
    rates: Any = np.zeros(size, np.float32)
    np.maximum.at(
        rates, [term.train for term in instance.objective], [term.coeff / ticks for term in instance.objective]
    )
    fields: dict[str, Any] = {
        "by_entry": padded(np.argsort(list(map(_entering, trains)), kind="stable"), size - 1),
        "first_turns": padded(turns, NEVER),
        "rates": rates,
        "lone_costs": padded(lone_costs(instance), 0, np.float32),
        "typical_wait": np.int32(min(wait * ticks, FAR)),
        "typical_cost": np.float32(cost),
    }
    return jax.device_put(Rebuilding(scale=np.float32(1), graphs=tables, **fields))


def build(instance: Instance) -> Dispatching:
    names = dict.fromkeys(usage.resource for train in instance.trains for o in train for usage in o.resources)
    resources, terms_of = {name: number for number, name in enumerate(names)}, defaultdict(list)
    for term in instance.objective:
        terms_of[term.train, term.operation + 1].append((min(term.threshold, 2 * FAR), term.coeff, term.increment))

    nodes, successors, usages, terms, roots, owner = ([] for _ in range(6))  # type: ignore[var-annotated]
    depth = 0
    for number, train in enumerate(instance.trains):
        starts, remaining = [0, *earliest_starts(train)], [0, *least_to_exit(train, [o.min_duration for o in train])]
        depth = max(depth, 1 - least_to_exit(train, [-1] * len(train))[0])
        roots.append(len(nodes))
        owner += [number] * (len(train) + 1)
        for index, o in enumerate([Operation(successors=[0]), *train]):
            deadline = min(FAR - 1, FAR if o.start_ub is None else o.start_ub)
            row = (
                o.start_lb,
                deadline,
                o.min_duration if o.successors else FAR,
                min(starts[index], FAR),
                min(remaining[index], FAR),
            )
            nodes.append(
                (
                    *row,
                    len(successors),
                    len(o.successors),
                    len(usages),
                    len(o.resources),
                    len(terms),
                    len(terms_of[number, index]),
                )
            )
            successors += [roots[-1] + 1 + s for s in sorted(o.successors, key=lambda s: remaining[s + 1])]
            usages += [(resources[usage.resource], usage.release_time) for usage in o.resources]
            terms += terms_of[number, index]

    wait, cost = _typical(instance)
    tables: dict[str, Any] = {
        "nodes": _table(nodes, len(nodes[0])),
        "roots": np.array(roots, np.int32),
        "successor": _table(successors, 1)[:, 0],
        "usage": _table(usages, 2),
        "term": _table(terms, 3),
        "dislikes": np.array([0, 1, wait // 2, FAR], np.int32),
    }
    search: dict[str, Any] = {
        "owner": _table(owner, 1)[:, 0],
        "first_come": np.argsort(list(map(_entering, instance.trains)), kind="stable").astype(np.int32),
        "typical_wait": np.int32(wait),
        "typical_cost": np.float32(cost),
    }
    most = Node(*np.max(nodes, axis=0).tolist())
    sizes: dict[str, Any] = {
        f"most_{name}": _power_of_two(getattr(most, name)) for name in ("successors", "usages", "terms")
    }
    layout = Layout(**tables, **sizes, reserved=_reserved(instance, resources), depth=rounded_up(depth, 8))
    return jax.device_put(Dispatching(scale=np.float32(1), layout=layout, **search))
