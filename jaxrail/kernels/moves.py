"""Writes the results of a body to their homes, which those results may still be reading."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from jaxrail.kernels.code import Code
from jaxrail.kernels.values import Buffer, Shape, Value


class Move(NamedTuple):
    home: Value
    value: Value


def _homes(moves: Sequence[Move]) -> frozenset[Buffer]:
    return frozenset[Buffer]().union(*(move.home.reads for move in moves))


def _groups(code: Code, moves: Sequence[Move]) -> list[list[Move]]:
    """Formulas of one shape share a loop, and so their common parts. Each reads those homes at its own index alone."""
    groups = []
    by_shape: dict[Shape, list[Move]] = defaultdict(list)
    for home, value in moves:
        move = Move(home, code.copy(value) if value.shifted & home.reads else value)
        if move.value.pointer is None and move.value.elements is None and move.value.choice is None:
            by_shape[value.shape].append(move)
        else:
            groups.append([move])
    for alike in by_shape.values():
        homes = _homes(alike)
        groups += [[move] for move in alike if move.value.shifted & homes]
        groups.append([move for move in alike if not move.value.shifted & homes])
    return [group for group in groups if group]


def _write(code: Code, group: list[Move]) -> None:
    if len(group) == 1:
        code.write(*group[0])
        return
    code.lanes.meet()
    with code.each(group[0].value.shape) as index:
        elements = [move.value.at(index) for move in group]
        for move, element in zip(group, elements):
            code.store(move.home, index, element)
    code.lanes.meet()


def move_at_once(code: Code, moves: Sequence[Move]) -> None:
    """Writes each value to its home, as if all were read before any is written."""
    groups = _groups(code, [move for move in moves if move.value.size and move.value.pointer is not move.home.pointer])

    def readers_of(group: list[Move]) -> list[list[Move]]:
        homes = _homes(group)
        return [other for other in groups if other is not group and any(move.value.reads & homes for move in other)]

    while groups:
        free = next((number for number, group in enumerate(groups) if not readers_of(group)), None)
        if free is not None:
            _write(code, groups.pop(free))
            continue
        # They wait for each other in a circle, which copies break.
        homes = _homes(groups[0])
        reader = readers_of(groups[0])[0]
        reader[:] = [Move(home, code.copy(value) if value.reads & homes else value) for home, value in reader]
