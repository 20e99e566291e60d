"""Compiling a run for its devices."""

import time
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh

from jaxrail.engine import block
from jaxrail.engine.block import BlockConfig, Run, Trace
from jaxrail.methods.base import Method
from jaxrail.parallel import hosts, memory
from jaxrail.parallel.shards import Shards
from jaxrail.xla.platforms import tracing_for


class _Compiled(NamedTuple):
    init: Any
    advance: Any


class Programs:
    """A method on its devices, with its two compiled programs."""

    def __init__(
        self, method: Method, config: BlockConfig, start: np.ndarray | None, shards: Shards, mesh: Mesh
    ) -> None:
        began = time.perf_counter()
        on_devices = hosts.replicate(method, mesh)

        def compile_for(shards: Shards) -> _Compiled:
            self._method = on_devices.replace(placement=shards)
            with tracing_for(mesh.devices[0].platform):
                init = block.init_sharded.lower(self._method, config.seed, start, mesh=mesh).compile()
                advance = block.advance_sharded.lower(self._method, init.out_info, config, mesh=mesh).compile()
            return _Compiled(init, advance)

        self._compiled, self.memory = memory.compile_to_fit(compile_for, shards, mesh)
        self._seed, self._start = config.seed, start
        self.compile_seconds = time.perf_counter() - began

    @property
    def outline(self) -> Run:
        """The shape, type and sharding of each array of a run."""
        return self._compiled.init.out_info

    def init(self) -> Run:
        return self._compiled.init(self._method, self._seed, self._start)

    def advance(self, run: Run, config: BlockConfig) -> tuple[Run, Trace]:
        return self._compiled.advance(self._method, run, config)
