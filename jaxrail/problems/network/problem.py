"""A network instance with its decoders: from a genome to a schedule, and back."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.encodings.model import Model
from jaxrail.problems.base import Problem
from jaxrail.problems.network import arrays, events, graphs
from jaxrail.problems.network.decode import DISLIKE_BITS
from jaxrail.problems.network.instance import Instance, Row
from jaxrail.problems.network.moves import Dispatching, TrainOrder
from jaxrail.problems.network.rules import NetworkRules
from jaxrail.problems.network.wide import Rebuilding
from jaxrail.problems.rules import Schedule
from jaxrail.xla.calls import native
from jaxrail.xla.compiling import for_tables


@for_tables
def _decode(model: Dispatching, genome: Any) -> Any:
    return native(Dispatching.decode, model, genome)


class Network(NetworkRules, Problem):
    model: Dispatching

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.model = arrays.build(instance)

    @cached_property
    def _rebuilding(self) -> Rebuilding:
        with jax.ensure_compile_time_eval():
            return arrays.rebuilding(self.instance)

    def suits_wide(self) -> bool:
        """It pads every train to the size of the largest."""
        return graphs.Sizes.of(self.instance).cells <= graphs.MOST_CELLS // 8

    def _model_of(self, genome: ArrayLike) -> Model:
        """In release 0.1 the genomes of `auto` were the problem's own, so these two functions take both kinds."""
        shape = np.shape(genome)
        sizes = graphs.Sizes.of(self.instance) if len(shape) == 2 else None
        return self._rebuilding if sizes and shape == (sizes.trains, sizes.width) else self.model

    def cost(self, genome: ArrayLike) -> Array:
        return self._model_of(genome).cost(genome)

    def decode(self, genome: ArrayLike, model: Model | None = None) -> Schedule:
        return super().decode(genome, self._model_of(genome) if model is None else model)

    def encoding(self, name: str) -> Model:
        if name == "schedule":
            return self._rebuilding
        return TrainOrder(scale=self.model.scale, whole=self.model) if name == "order" else self.model

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        if isinstance(model, Rebuilding):
            return events.from_ticks(model.graphs, genome)
        if isinstance(model, TrainOrder):
            model, genome = model.whole, np.asarray(model.whole.plain(genome))
        ways, timed = _decode(model, genome)
        roots, found = np.asarray(model.layout.roots), []
        for rank, (train, length) in enumerate(zip(genome.tolist()[: model.trains], ways.lengths)):
            for event in rank * model.layout.depth + np.arange(1, length):
                node, placed, _ = ways.steps[event].tolist()
                found.append((int(timed.events[event, 0]), placed, event, train, node - int(roots[train]) - 1))
        # At equal times the order of placing stands, in which every release comes before the next taking.
        return [Row(time, train, operation) for time, _, _, train, operation in sorted(found)]

    def encode(self, model: Any, rows: list[Row]) -> np.ndarray:
        """For the decoder, each train is held to its times, and dislikes every operation that it did not use."""
        if isinstance(model, Rebuilding):
            return events.in_ticks(model.graphs, rows)
        trains, layout = self.instance.trains, jax.device_get(self.model.layout)
        entering = dict.fromkeys(row.train for row in rows if trains[row.train][row.operation].resources)
        order = np.array([*entering, *(train for train in range(len(trains)) if train not in entering)])
        if isinstance(model, TrainOrder):
            return order
        genes = np.full(len(layout.nodes), 2**DISLIKE_BITS - 1)
        for row in rows:
            node = layout.roots[row.train] + 1 + row.operation
            genes[node] = min(row.time - int(layout.nodes[node, 3]), 2**27) << DISLIKE_BITS
        return np.concatenate([order, genes])
