"""network: dispatching on any track layout, in DISPLIB's format."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrail.encodings.model import Model
from jaxrail.problems.base import Breakdown, Problem, Schedule
from jaxrail.problems.checking import totals
from jaxrail.problems.network import arrays, check, events, generate, graphs, plot
from jaxrail.problems.network.decode import DISLIKE_BITS
from jaxrail.problems.network.instance import Instance, Row, earliest_starts, lone_costs, validate
from jaxrail.problems.network.moves import Dispatching, TrainOrder
from jaxrail.problems.network.wide import Rebuilding
from jaxrail.xla.calls import native

_decode = jax.jit(lambda model, genome: native(Dispatching.decode, model, genome))


class Network(Problem):
    kind = "network"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("delays", plot.draw_delays))
    tabular = False

    instance: Instance
    model: Dispatching

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        validate(instance)
        self.model = arrays.build(instance)

    @property
    def size(self) -> str:
        return f"{len(self.instance.trains)} trains, {sum(map(len, self.instance.trains))} operations"

    @cached_property
    def lower_bound(self) -> int:
        return sum(lone_costs(self.instance))

    def to_dict(self) -> dict[str, Any]:
        """DISPLIB allows no other keys, and its own tools expect every `min_duration`."""
        data = super().to_dict()
        trains = [[{"min_duration": 0} | operation for operation in train] for train in data["trains"]]
        return {"trains": trains, "objective": data["objective"]}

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

    def obstacles(self) -> list[str]:
        reasons = []
        for number, train in enumerate(self.instance.trains):
            reached = {0}
            for index, (operation, start) in enumerate(zip(train, earliest_starts(train))):
                if index in reached and (operation.start_ub is None or start <= operation.start_ub):
                    reached.update(operation.successors or [len(train)])
            if len(train) not in reached:
                reasons.append(f"train {number} cannot keep its upper bounds, even alone")
        return reasons

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        if isinstance(model, Rebuilding):
            return events.from_ticks(model.graphs, genome)
        if isinstance(model, TrainOrder):
            model, genome = model.whole, np.asarray(model.whole.plain(genome))
        ways, timed = jax.device_get(_decode(model, genome))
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

    def summary(self, rows: list[Row]) -> list[str]:
        late = {term.train for term, time in check.reached_terms(self.instance, rows) if term.cost(time)}
        return [f"trains with a cost: {len(late)} of {len(self.instance.trains)}"]

    def assumptions(self) -> list[str]:
        return ["Running times, routes and penalties are the instance's own; a train may wait in any operation."]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        late = [(term, term.cost(time)) for term, time in check.reached_terms(self.instance, rows) if term.cost(time)]
        steps, trains = sum(term.increment for term, _ in late), totals((str(term.train), cost) for term, cost in late)
        parts = {"delay": sum(trains.values()) - steps, "fixed penalties": steps}
        return Breakdown(parts, {"trains with a cost": len(trains)}, {"cost by train": trains})
