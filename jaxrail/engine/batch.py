"""Many runs of one shape under one `vmap`. The devices share the runs, not the populations."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxrail.engine import block
from jaxrail.engine.block import BlockConfig, Run
from jaxrail.methods.base import Method
from jaxrail.parallel import devices
from jaxrail.parallel.shards import AXIS
from jaxrail.xla.platforms import tracing_for

_BLOCK = 16  # generations between two looks at whether all runs have ended


@jax.jit(static_argnames="mesh")
def _init(methods: Method, configs: BlockConfig, *, mesh: Mesh) -> Run:
    return block.sharded(jax.vmap(block.init), mesh, PartitionSpec(AXIS), PartitionSpec(AXIS))(methods, configs.seed)


@jax.jit(static_argnames="mesh")
def _advance(methods: Method, runs: Run, configs: BlockConfig, *, mesh: Mesh) -> Run:
    each = jax.vmap(lambda method, run, config: block.advance(method, run, config)[0])
    return block.sharded(each, mesh, PartitionSpec(AXIS), PartitionSpec(AXIS))(methods, runs, configs)


def run_together(plans: list[tuple[Method, BlockConfig]], available: Sequence[Any]) -> list[Run]:
    """The end of each run, without its state."""
    mesh = Mesh(np.array(available[: len(plans)]), (AXIS,))
    first = plans[0][0]
    shards = devices.lay_out(available, first.population, 1, first.largest_chunk(), 1, None)[0]
    padded = [
        (method.replace(placement=shards), config._replace(generations=np.int32(_BLOCK)))
        for method, config in plans + plans[:1] * (-len(plans) % mesh.size)
    ]
    methods, configs = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
    with tracing_for(available[0].platform):
        runs = _init(methods, configs, mesh=mesh)
        while not block.ended(seen := jax.device_get(runs._replace(state=None)), configs).all():
            runs = _advance(methods, runs, configs, mesh=mesh)
    return [Run(None, *fields) for fields in zip(*seen[1:])][: len(plans)]
