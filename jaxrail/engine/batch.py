"""Makes many runs of one shape under one `vmap`. The devices share the runs, not the populations."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxrail.engine import block
from jaxrail.engine.block import BlockConfig, Run, Trace
from jaxrail.engine.log import RunLog
from jaxrail.methods.base import Method
from jaxrail.parallel import devices, memory
from jaxrail.parallel.shards import AXIS, Shards
from jaxrail.xla.platforms import tracing_for

_Plan = tuple[Method, BlockConfig]
_BLOCK = 16  # generations between two looks at whether all runs have ended


@jax.jit(static_argnames="mesh")
def _init(methods: Method, configs: BlockConfig, *, mesh: Mesh) -> Run:
    return block.sharded(jax.vmap(block.init), mesh, PartitionSpec(AXIS), PartitionSpec(AXIS))(methods, configs.seed)


@jax.jit(static_argnames="mesh")
def _advance(methods: Method, runs: Run, configs: BlockConfig, *, mesh: Mesh) -> tuple[Run, Trace]:
    each = jax.vmap(block.advance)
    return block.sharded(each, mesh, PartitionSpec(AXIS), PartitionSpec(AXIS))(methods, runs, configs)


class End(NamedTuple):
    """One run when it has ended. It has an equal share of its batch's seconds and memory."""

    log: RunLog  # its run has no state
    together: int
    compile_seconds: float
    memory: int


class _Batch:
    """The programs for `size` runs at a time."""

    def __init__(self, example: _Plan, size: int, shards: Shards, mesh: Mesh) -> None:
        self.size = size
        self._shards = shards
        one = self._stacked([example], 1)
        outline = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((size, *leaf.shape[1:]), leaf.dtype), one)
        with tracing_for(mesh.devices[0].platform):
            self._init = _init.lower(*outline, mesh=mesh).compile()
            self._advance = _advance.lower(outline[0], self._init.out_info, outline[1], mesh=mesh).compile()
        self.memory = max(map(memory.needed, (self._init, self._advance)))

    def _stacked(self, plans: list[_Plan], size: int) -> _Plan:
        padded = [
            (method.replace(placement=self._shards), config._replace(generations=np.int32(_BLOCK)))
            for method, config in plans + plans[:1] * (size - len(plans))
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *padded)

    def run(self, plans: list[_Plan]) -> list[RunLog]:
        began = time.perf_counter()
        methods, configs = self._stacked(plans, self.size)
        runs = self._init(methods, configs)
        seen = jax.device_get(runs._replace(state=None))
        logs = [RunLog(seen) for _ in plans]
        while not block.ended(seen, configs).all():
            runs, traces = self._advance(methods, runs, configs)
            seen, traces = jax.device_get((runs._replace(state=None), traces))
            seconds = (time.perf_counter() - began) / len(plans)
            for (method, _), log, generation, *trace in zip(plans, logs, seen.generation, *traces):
                if generation > log.generation:
                    log.record(method, Trace(*trace), int(generation), seconds)
        for log, *fields in zip(logs, *seen[1:]):
            log.run = Run(None, *fields)
        return logs


def _fitting_batch(plans: list[_Plan], available: Sequence[Any]) -> _Batch:
    """Compiles for all runs at once if they fit, and else for fewer. At one run for each device, the chunks shrink."""
    mesh = Mesh(np.array(available[: len(plans)]), (AXIS,))
    first = plans[0][0]
    shards = devices.lay_out(available, first.population, 1, first.largest_chunk(), 1, None)[0]
    on_each = -(-len(plans) // mesh.size)
    free = memory.available(mesh)
    before = None
    while (batch := _Batch(plans[0], on_each * mesh.size, shards, mesh)).memory > free:
        if on_each > 1:
            on_each = max(int(0.9 * on_each * free / batch.memory), 1)
        else:
            shards = memory.smaller(shards, batch.memory, free, before)
            before = batch.memory
    return batch


def run_together(plans: list[_Plan], available: Sequence[Any]) -> Iterator[End]:
    """Yields the end of each run, batch by batch."""
    began = time.perf_counter()
    batch = _fitting_batch(plans, available)
    compile_seconds = (time.perf_counter() - began) / len(plans)
    for first in range(0, len(plans), batch.size):
        logs = batch.run(plans[first : first + batch.size])
        yield from (End(log, len(logs), compile_seconds, batch.memory // batch.size) for log in logs)
