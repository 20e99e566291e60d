"""Converts between DISPLIB's list of events, in seconds, and the ticks at which each train starts its nodes."""

import jax
import numpy as np

from jaxrail.problems.common.ticks import FAR
from jaxrail.problems.network.instance import Row
from jaxrail.problems.network.lns.graphs import Graphs


def from_ticks(graphs: Graphs, starts: np.ndarray) -> list[Row]:
    trains, nodes = np.nonzero(starts >= 0)
    events = sorted(zip(starts[trains, nodes].tolist(), trains.tolist(), nodes.tolist()))
    bits = int(graphs.tick_bits)
    return [Row(tick >> bits, train, node - 1) for tick, train, node in events]


def in_ticks(graphs: Graphs, rows: list[Row]) -> np.ndarray:
    """Returns a valid schedule in ticks, with each event as early as the order of the list allows."""
    tables = jax.device_get(graphs.trains)
    starts = np.full(tables.release.shape, -1, np.int32)
    freed: dict[int, tuple[int, int]] = {}  # for each resource: when, and by which train
    last: dict[int, int] = {}
    for row in rows:
        train = row.train
        node = row.operation + 1
        before = last.get(row.train, 0)
        taken = [freed.get(resource, (0, train)) for resource in tables.resources[train, node].tolist()]
        ready = int(starts[train, before]) + int(tables.duration[train, before])
        tick = min(max(ready, int(tables.release[train, node]), *(time for time, by in taken if by != train)), FAR)
        for resource, clearing in zip(
            tables.resources[train, before].tolist(), tables.clearing[train, before].tolist()
        ):
            if resource != graphs.spare_resource:
                freed[resource] = tick + clearing, train
        starts[train, node] = tick
        last[train] = node
    return starts
