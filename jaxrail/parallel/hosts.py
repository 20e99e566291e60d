"""What the processes of one run tell each other between blocks. With one process nothing is sent."""

import hashlib
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxrail.core.errors import require


def is_first() -> bool:
    return jax.process_index() == 0


def _from_all(values: np.ndarray) -> np.ndarray:
    """[processes, ...]. They travel as bytes, as JAX would narrow 64-bit numbers."""
    if jax.process_count() == 1:
        return values[None]
    return np.ascontiguousarray(multihost_utils.process_allgather(values.view(np.uint8))).view(values.dtype)


def largest(*numbers: float) -> list[float]:
    """Each number's largest value on any process, so that all take the same decision."""
    return _from_all(np.array(numbers, float)).max(axis=0).tolist()


def require_same(description: Any) -> None:
    digests = _from_all(np.frombuffer(hashlib.sha256(repr(description).encode()).digest(), np.uint8))
    require(
        (digests == digests[0]).all(),
        "the processes differ in their instance, method, parameters, limits or checkpoint. Start each with the"
        " same command, and give --population if their numbers of cores differ",
    )


def fetch(tree: Any) -> Any:
    """Whole arrays on every host, however they are sharded."""
    if jax.process_count() == 1:
        return jax.device_get(tree)
    return multihost_utils.process_allgather(tree, tiled=True)
