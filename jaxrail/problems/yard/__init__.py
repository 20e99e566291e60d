"""yard: roll-ins and roll-outs at a shunting yard."""

from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxrail.encodings.model import Model
from jaxrail.problems.base import Problem
from jaxrail.problems.yard import arrays, check, generate, plot
from jaxrail.problems.yard.allocation import best_tracks
from jaxrail.problems.yard.decode import FIXED, IN, OUT, Ant, EventOrder
from jaxrail.problems.yard.instance import ROLL_IN, ROLL_OUT, Instance, Row, validate
from jaxrail.problems.yard.moves import Timing
from jaxrail.problems.yard.windows import Windows
from jaxrail.xla.calls import native

_MOST_REASONS = 20


def _retrace_alone(model: EventOrder, genome: jax.Array) -> tuple[Ant, jax.Array]:
    ant = model.retrace(genome)
    return ant, model.allocate(ant)[1]


_retrace = jax.jit(lambda model, genome: native(_retrace_alone, model, genome))


class Yard(Problem):
    kind = "yard"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("yards", plot.draw_yards))
    lower_bound = 0

    instance: Instance
    model: EventOrder

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self.windows = Windows(instance, validate(instance))
        self._events = arrays.Events(self.windows)
        self.model = arrays.event_order(self.windows, self._events)

    @property
    def size(self) -> str:
        inbound, outbound, cars = self.instance.inbound, self.instance.outbound, self.instance.cars
        return f"{len(inbound)} inbound and {len(outbound)} outbound trains, {sum(c.count for c in cars)} cars"

    @cached_property
    def _timing(self) -> Timing:
        return arrays.timing(self.windows, self._events, self.model)

    def encoding(self, name: str) -> Model:
        return self._timing if name == "timing" else self.model

    def obstacles(self) -> list[str]:
        reasons = list(self.windows.obstacles())
        return reasons[:_MOST_REASONS] + [f"and {len(reasons) - _MOST_REASONS} more"] * (len(reasons) > _MOST_REASONS)

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Row]:
        windows, keys = self.windows, self._events.keys
        ins, outs = range(len(windows.ins.names)), range(len(windows.outs.names))
        if isinstance(model, Timing):
            roll_outs = (-genome[1, windows.bowl :][: len(outs)]).tolist()
            roll_ins = windows.delayed_roll_ins(genome[0, : len(ins)].tolist(), roll_outs)
            tracks = dict(enumerate(best_tracks(windows, roll_ins, roll_outs)))
        else:
            ant, allocated = jax.device_get(_retrace(model, genome))
            times = dict(zip(keys, ant.times.tolist()))
            roll_ins, roll_outs = [times[IN, train] for train in ins], [times[OUT, train] for train in outs]
            tracks = {keys[event][1]: int(track) for event, track in zip(ant.rolled_out, allocated)}
        rows = [Row(windows.ins.names[i], ROLL_IN, windows.time(roll_ins[i])) for i in ins]
        rows += [Row(windows.outs.names[o], ROLL_OUT, windows.time(roll_outs[o]), tracks.get(o, 0) + 1) for o in outs]
        return sorted(rows, key=lambda row: row.time)

    def encode(self, model: Any, rows: list[Row]) -> np.ndarray:
        windows, events = self.windows, self._events
        times = {(OUT if r.event == ROLL_OUT else IN, windows.number[r.train]): windows.tick(r.time) for r in rows}
        if isinstance(model, EventOrder):
            times |= {(FIXED, order): time for order, time in enumerate(events.due[FIXED])}
            order = sorted(times, key=lambda key: (times[key], key[0] != FIXED, key))
            return np.searchsorted(model.event_of, [events.number[key] for key in order])
        genome = np.append(model.idle, np.full(model.width, model.width - 1, np.int32)).reshape(3, -1)
        for (kind, train), time in times.items():
            genome[kind, train + windows.bowl * kind] = -time if kind == OUT else time
        used = sorted({row.track or 0 for row in rows if row.event == ROLL_OUT})
        last = {track: start for start, track in enumerate(used)}
        for row in sorted((row for row in rows if row.event == ROLL_OUT), key=lambda row: row.time):
            track, train = row.track or 0, windows.bowl + windows.number[row.train]
            genome[2, last[track]], last[track] = train, train
        return genome

    def summary(self, rows: list[Row]) -> list[str]:
        mixed = sum(cars.count for cars, _, _ in check.mixed_cars(self.instance, rows))
        return [
            f"cars on the mixing track: {mixed} of {sum(cars.count for cars in self.instance.cars)}",
            f"bowl tracks used: {len({row.track for row in rows if row.event == ROLL_OUT})}",
        ]
