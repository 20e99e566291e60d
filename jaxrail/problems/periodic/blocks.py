"""Divides the network into the blocks that the search moves, one at a time.

A block is a tree of *clusters*, and a cluster is a set of events that shift together. There are three kinds:

- A component, with a cluster for each node. Where tight activities form cycles, nodes at the same distance from the
  root share a cluster if they are joined further down. That always leaves a tree: it is the layering partition of
  Brandstaedt, Chepoi and Dragan, "Distance approximating trees for chordal and dually chordal graphs" (1999).
- A node that shares its cluster, alone, so that it can still move against the others.
- A group of components that are heavily linked, as one cluster. One by one they could not leave each other.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrail.problems.periodic.network import Network, padded

GROUPINGS = 8  # different ways to group the components; a sweep takes one of them
_LEVELS = 6  # of one grouping. Each joins the groups of the level before in pairs


class Blocks(NamedTuple):
    """All blocks as flat lists. A `first_` array says where each owner's entries begin, and ends with their count.

    An *end* is an activity as one event sees it: `2 * activity + 1` at its head, and `2 * activity` at its tail.
    """

    first_block: Any  # int32[GROUPINGS + 1]: the groupings follow the blocks that every sweep moves
    first_cluster: Any  # of each block. Its root comes first, and a parent before its children
    parent: Any  # of each cluster, counted within its block
    first_member: Any  # of each cluster
    members: Any  # events
    first_outer: Any  # of each cluster
    outer: Any  # ends whose other event is outside the block
    first_upward: Any  # of each cluster
    upward: Any  # ends whose other event is in the parent, the tightest first
    first_chord: Any  # of each block
    chords: Any  # int32[chords, 3]: any other activity between two clusters, with those of its tail and its head


class _Tree(NamedTuple):
    clusters: list[list[int]]  # of events
    parents: list[int]


def _layered(neighbours: dict[int, set[int]], root: int) -> tuple[list[list[int]], list[int]]:
    """Returns the clusters of nodes of the layering partition, and the parent of each."""
    layers = [[root]]
    above = {root: root}
    while layer := {other: node for node in layers[-1] for other in neighbours[node] if other not in above}:
        above |= layer
        layers.append(sorted(layer))
    leader: dict[int, int] = {}

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    clusters: list[list[int]] = []
    for nodes in reversed(layers):
        leader |= {node: node for node in nodes}
        for node in nodes:
            for other in neighbours[node] & leader.keys():
                leader[find(other)] = find(node)
        joined = defaultdict(list)
        for node in nodes:
            joined[find(node)].append(node)
        clusters += joined.values()
    clusters.reverse()
    place = {node: number for number, nodes in enumerate(clusters) for node in nodes}
    return clusters, [place[above[nodes[0]]] for nodes in clusters]


def _members(labels: Sequence[int]) -> list[list[int]]:
    members: list[list[int]] = [[] for _ in range(max(labels) + 1)]
    for event, label in enumerate(labels):
        members[label].append(event)
    return members


def _components_and_nodes(network: Network) -> Iterator[_Tree]:
    node_of = network.nodes.labels
    events_of = _members(node_of)
    neighbours = defaultdict(set)
    for tail, head, span in zip(network.tails, network.heads, network.spans):
        if span <= network.most_tight_span and node_of[tail] != node_of[head]:
            neighbours[node_of[tail]].add(node_of[head])
            neighbours[node_of[head]].add(node_of[tail])
    for events in _members(network.components.labels):
        clusters, parents = _layered(neighbours, node_of[events[0]])
        yield _Tree([[event for node in nodes for event in events_of[node]] for nodes in clusters], parents)
        yield from (_Tree([events_of[node]], [0]) for nodes in clusters if len(nodes) > 1 for node in nodes)


def _groups(network: Network, weights: Sequence[float], seed: int) -> Iterator[_Tree]:
    """Joins the components in pairs, the most heavily linked first, and then the pairs. Noise varies the choice."""
    rng = np.random.default_rng(seed)
    labels = network.components.labels
    groups = dict(enumerate(_members(labels)))
    links = [(labels[tail], labels[head], weight) for tail, head, weight in zip(network.tails, network.heads, weights)]
    for _ in range(_LEVELS):
        between: dict[tuple[int, int], float] = defaultdict(float)
        outward: dict[int, float] = defaultdict(float)
        for one, other, weight in (link for link in links if link[0] != link[1] and link[2]):
            between[min(one, other), max(one, other)] += weight
            outward[one] += weight
            outward[other] += weight
        noise = rng.lognormal(0, 0.5, len(between))
        shares = [weight / min(outward[one], outward[other]) for (one, other), weight in between.items()]
        joins: dict[int, int] = {}
        for _, (one, other) in sorted(zip(shares * noise, between), reverse=True):
            if one not in joins and other not in joins and len(groups) > 2:
                joins |= {one: one, other: one}
                groups[one] = groups[one] + groups.pop(other)
                yield _Tree([groups[one]], [0])
        links = [(joins.get(one, one), joins.get(other, other), weight) for (one, other), weight in between.items()]


def _firsts(name: str, lists: Sequence[Sequence[Any]]) -> np.ndarray:
    firsts = np.cumsum([0, *map(len, lists)])
    return padded(name, firsts, firsts[-1])


def _flat(name: str, lists: Sequence[Sequence[Any]], blank: Any = 0) -> np.ndarray:
    entries = [entry for own in lists for entry in own]
    return padded(name, [*entries, blank], blank)


def blocks_of(network: Network, weights: Sequence[float], counts: Sequence[bool]) -> Blocks:
    """`weights` says how heavily each activity links its events, and `counts` whether it can matter at all."""
    trees = list(_components_and_nodes(network))
    first_block = [len(trees)]
    for seed in range(GROUPINGS):
        trees += _groups(network, weights, seed)
        first_block.append(len(trees))
    ends_at: list[list[tuple[int, int]]] = [[] for _ in range(network.events)]
    for activity, (tail, head) in enumerate(zip(network.tails, network.heads)):
        if counts[activity]:
            ends_at[tail].append((2 * activity, head))
            ends_at[head].append((2 * activity + 1, tail))
    outer = []
    upward = []
    chords: list[list[tuple[int, int, int]]] = []
    for clusters, parents in trees:
        place = {event: number for number, events in enumerate(clusters) for event in events}
        chords.append([])
        for number, events in enumerate(clusters):
            ends = [(end, place.get(other)) for event in events for end, other in ends_at[event]]
            outer.append([end for end, other in ends if other is None])
            inner = [(end, other) for end, other in ends if other is not None and other < number]
            own = (end for end, other in inner if other == parents[number])
            upward.append(sorted(own, key=lambda end: network.spans[end // 2]))
            others = ((end, other) for end, other in inner if other != parents[number])
            chords[-1] += [(end // 2, *((other, number) if end % 2 else (number, other))) for end, other in others]
    members = [events for tree in trees for events in tree.clusters]
    return Blocks(
        np.array(first_block, np.int32),
        _firsts("blocks", [tree.parents for tree in trees]),
        _flat("clusters", [tree.parents for tree in trees]),
        _firsts("clusters", members),
        _flat("members", members),
        _firsts("clusters", outer),
        _flat("outer ends", outer),
        _firsts("clusters", upward),
        _flat("upward ends", upward),
        _firsts("blocks", chords),
        _flat("chords", chords, (0, 0, 0)),
    )


def link_weight(network: Network, weights: Sequence[float]) -> float:
    """Returns the weight between components, for each component that has any. With none, that of a mean activity."""
    labels = network.components.labels
    outward: Counter[int] = Counter()
    for tail, head, weight in zip(network.tails, network.heads, weights):
        if weight and labels[tail] != labels[head]:
            outward.update({labels[tail]: weight / 2, labels[head]: weight / 2})
    return outward.total() / len(outward) if outward else float(np.mean(weights)) or 1.0
