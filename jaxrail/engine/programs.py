"""Compiles a run for its devices."""

import time
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from jaxrail.engine import block
from jaxrail.engine.block import BlockConfig, Run, Trace
from jaxrail.methods.base import Method
from jaxrail.parallel import hosts, memory
from jaxrail.parallel.shards import Shards
from jaxrail.xla import compiling


class _Compiled(NamedTuple):
    init: Any
    advance: Any


def _on_mesh(outline: Run, specs: Run, mesh: Mesh) -> Run:
    def place(spec: Any, part: Any) -> Any:
        sharding = NamedSharding(mesh, spec)
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding, weak_type=x.weak_type), part
        )

    return jax.tree.map(place, specs, outline)


class Programs:
    """A method on its devices, with its two compiled programs."""

    outline: Run  # the shape, type and sharding of each array of a run

    def __init__(
        self, method: Method, config: BlockConfig, start: np.ndarray | None, shards: Shards, mesh: Mesh
    ) -> None:
        began = time.perf_counter()
        on_devices = hosts.replicate(method, mesh)
        devices = list(mesh.devices)

        def compile_for(shards: Shards) -> _Compiled:
            self._method = on_devices.replace(placement=shards)
            init = compiling.begin(block.init_sharded, (self._method, config.seed, start), devices, mesh=mesh)
            self.outline = _on_mesh(init.outline, block.partition(method, init.outline), mesh)
            advance = compiling.begin(block.advance_sharded, (self._method, self.outline, config), devices, mesh=mesh)
            return _Compiled(init.program.result(), advance.program.result())

        self._compiled, self.memory = memory.compile_to_fit(compile_for, shards, mesh)
        self._seed = config.seed
        self._start = start
        self.compile_seconds = time.perf_counter() - began

    def init(self) -> Run:
        return self._compiled.init(self._method, self._seed, self._start)

    def advance(self, run: Run, config: BlockConfig) -> tuple[Run, Trace]:
        return self._compiled.advance(self._method, run, config)
