"""Joins a network instance to its decoders, which turn a genome into a schedule and back."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import msgspec
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model
from jaxrail.problems.common import defaults
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.defaults import Defaults, cooling, coolings_in
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.common.ticks import rounded_up
from jaxrail.problems.network.greedy import arrays as greedy_arrays
from jaxrail.problems.network.greedy.decode import DISLIKE_BITS
from jaxrail.problems.network.greedy.model import GreedyInsertion, InsertionOrder
from jaxrail.problems.network.greedy.search import GreedySearch
from jaxrail.problems.network.instance import Instance, Operation, Row, earliest_starts
from jaxrail.problems.network.lns import arrays as lns_arrays
from jaxrail.problems.network.lns import events
from jaxrail.problems.network.lns.search import WholeSchedule
from jaxrail.problems.network.rules import NetworkRules
from jaxrail.xla.compiling import for_tables

_LONG_DAY = 100  # trains: enough for parts that hardly touch
_TRAINS_A_SECOND = 12  # that a first cooling settles on a CPU; a slower one gains less than restarts do
_SECONDS_A_TRAIN = 2  # from which a CPU has the time to settle many schedules
_LEAST_SECONDS = 30  # for that, however few the trains
# A longer run of `resample` has more generations. It culls less in each, or all chains would soon be alike.
_MOST_CULL = 0.15
_CULL_SECONDS = 8

_decode = for_tables(GreedyInsertion.decode)


def _is_a_way(train: list[Operation], rows: list[Row]) -> bool:
    way = [row.operation for row in rows]
    return (way[0], way[-1]) == (0, len(train) - 1) and all(b in train[a].successors for a, b in pairwise(way))


def _alone(number: int, train: list[Operation]) -> Iterator[Row]:
    starts = earliest_starts(train)
    onward = [0]
    time = 0
    while onward:
        index = min(onward, key=starts.__getitem__)
        yield Row(time := max(time, train[index].start_lb), number, index)
        onward = train[index].successors
        time = time + train[index].min_duration


class Network(NetworkRules, Problem):
    def __init__(self, instance: Instance, scale: int = 1, room: lns_arrays.Room | None = None) -> None:
        """`scale` is for a problem that translates to a network: its own costs are the instance's over `scale`."""
        super().__init__(instance)
        self._scale = scale
        self._room = room or lns_arrays.Room()

    def with_trains(self, trains: list[list[Operation]]) -> "Network":
        return Network(msgspec.structs.replace(self.instance, trains=trains), self._scale, self._room)

    @cached_property
    def model(self) -> GreedyInsertion:  # type: ignore[override]
        with jax.ensure_compile_time_eval():
            return greedy_arrays.build(self.instance, self._scale)

    @cached_property
    def _whole_schedule(self) -> WholeSchedule:
        with jax.ensure_compile_time_eval():
            return lns_arrays.build(self.instance, self._scale, self._room)

    def local_search(self, model: Model) -> type[LocalSearch]:
        return GreedySearch

    def method_defaults(self) -> dict[str, Defaults]:
        # A few dozen trains settle quickly, into one of several orders that are far apart.
        nodes = rounded_up(sum(len(train) + 1 for train in self.instance.trains) + 1, 64)
        coolings = min(max(11_000 // nodes, 1), 8)
        lns = Defaults(None, {"generations": 100}, cooling(0.35, 0.015), algorithm="lns", gpu_population=256)

        def repeats(seconds: float) -> dict[str, Any]:
            return {"coolings": coolings_in(seconds, each=len(self.instance.trains))}

        def first_share(seconds: float) -> dict[str, Any]:
            return {"first_share": round(min(max(self._settling / seconds, 0.1), 1), 3)}

        restarts = dataclasses.replace(
            lns,
            limits={"generations": 60},
            encoding="schedule",
            algorithm="lns reheat",
            by_seconds=first_share,
        )
        many_schedules = Defaults(
            48,
            {"generations": 100},
            cooling(0.5, 0.05, rounds=1, cull=_MOST_CULL, remove=5),
            by_seconds=lambda seconds: {"cull": round(min(_CULL_SECONDS / seconds, _MOST_CULL), 4)},
            encoding="schedule",
            algorithm="lns resample",
            gpu_population=512,
        )
        return {
            "anneal": defaults.anneal(cooling(1.2, 0.05, steps=100), by_size={"coolings": coolings}),
            "wide": dataclasses.replace(lns, encoding="schedule", by_seconds=repeats),
            "reheat": restarts,
            "resample": many_schedules,
            "eda": dataclasses.replace(defaults.EDA, encoding="order"),
            "ce": dataclasses.replace(defaults.FOR_SEQUENCES["ce"], encoding="order"),
            "random": defaults.FEWER_RANDOM,
        }

    @property
    def _settling(self) -> float:
        """Returns the seconds that a first cooling needs on a CPU."""
        return len(self.instance.trains) / _TRAINS_A_SECOND

    @property
    def has_room_for_wide(self) -> bool:
        """`wide` pads every train to the size of the largest, which can make its tables too large."""
        return lns_arrays.Sizes.of(self.instance, self._room).cells <= lns_arrays.MOST_CELLS // 8

    def default_method(self, budget: float | None, platform: str) -> str:
        if not self.has_room_for_wide:
            return "anneal"
        if platform != "cpu" or budget is None:
            return "wide"
        trains = len(self.instance.trains)
        if trains >= _LONG_DAY:
            return "reheat" if budget >= 1.5 * self._settling else "wide"
        return "resample" if budget >= max(_SECONDS_A_TRAIN * trains, _LEAST_SECONDS) else "wide"

    def model_of(self, genome: ArrayLike) -> Model:
        """Returns the model that a genome belongs to.

        `cost` and `decode` take the genome of a result of `auto`, whichever method that stood for.
        """
        shape = np.shape(genome)
        sizes = lns_arrays.Sizes.of(self.instance, self._room) if len(shape) == 2 else None
        return self._whole_schedule if sizes and shape == (sizes.trains, sizes.width) else self.model

    def cost(self, genome: ArrayLike) -> Array:
        return self.model_of(genome).cost(genome)

    def decode(self, genome: ArrayLike, model: Model | None = None) -> Schedule:
        return super().decode(genome, self.model_of(genome) if model is None else model)

    def encoding(self, name: str) -> Model:
        if name == "schedule":
            return self._whole_schedule
        return InsertionOrder(scale=self.model.scale, whole=self.model) if name == "order" else self.model

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        if isinstance(model, WholeSchedule):
            return events.from_ticks(model.graphs, genome)
        if isinstance(model, InsertionOrder):
            genome = np.asarray(model.whole.plain(jnp.asarray(genome)))
            model = model.whole
        ways, timed = _decode(model, genome)
        roots = np.asarray(model.infrastructure.roots)
        found = []
        for rank, (train, length) in enumerate(zip(genome.tolist()[: model.trains], ways.lengths)):
            for event in rank * model.infrastructure.depth + np.arange(1, length):
                node, placed, _ = ways.steps[event].tolist()
                found.append((int(timed.events[event, 0]), placed, event, train, node - int(roots[train]) - 1))
        # At equal times the order of placing stands, in which every release comes before the next taking.
        return [Row(time, train, operation) for time, _, _, train, operation in sorted(found)]

    def encode(self, model: Any, rows: list[Row]) -> np.ndarray:
        """Returns a genome for these rows.

        For the decoder, each train is held to its times, and dislikes every operation that it did not use.
        """
        if isinstance(model, WholeSchedule):
            return events.in_ticks(model.graphs, rows)
        trains = self.instance.trains
        infrastructure = jax.device_get(self.model.infrastructure)
        entering = dict.fromkeys(row.train for row in rows if trains[row.train][row.operation].resources)
        order = np.array([*entering, *(train for train in range(len(trains)) if train not in entering)])
        if isinstance(model, InsertionOrder):
            return order
        genes = np.full(len(infrastructure.nodes), 2**DISLIKE_BITS - 1)
        for row in rows:
            node = infrastructure.roots[row.train] + 1 + row.operation
            genes[node] = min(max(row.time - int(infrastructure.nodes[node, 3]), 0), 2**27) << DISLIKE_BITS
        return np.concatenate([order, genes])

    def repairs(self, rows: list[Row]) -> Iterator[list[Row]]:
        """Yields the old ways and order of events, with new times. Or else the trains are placed again, one by one."""
        trains = self.instance.trains
        known = [row for row in rows if 0 <= row.train < len(trains) and 0 <= row.operation < len(trains[row.train])]
        known.sort(key=lambda row: row.time)
        if self.has_room_for_wide:
            yield self.tabulate(self._whole_schedule, self.encode(self._whole_schedule, known))
        genome = self.encode(self.model, known)
        yield self.tabulate(self.model, genome)
        is_free = [all(o.start_ub is None or not o.resources for o in train) for train in trains]
        genome[: len(trains)] = sorted(genome[: len(trains)], key=is_free.__getitem__)
        yield self.tabulate(self.model, genome)
        yield self.tabulate(self.encoding("order"), genome[: len(trains)])

    def attempt(self, model: Model, genome: np.ndarray) -> list[Row]:
        """Returns the trains that the decoder could place, and each of the others as if it were alone."""
        if isinstance(model, WholeSchedule):
            model = self.encoding("order")
            genome = np.asarray(self.model.first_come)
        rows = self.tabulate(model, genome)
        trains = self.instance.trains
        placed = {number for number, own in grouped(rows, "train").items() if _is_a_way(trains[number], own)}
        others = (row for number, train in enumerate(trains) if number not in placed for row in _alone(number, train))
        return sorted([*(row for row in rows if row.train in placed), *others], key=lambda row: row.time)
