"""Lets the processes of one run agree with each other between blocks. With one process nothing is sent."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrail.core.errors import InputError, require

# JAX's `multihost_utils`, and its `device_put` across hosts, need equally many devices on each.

_LONGEST_MESSAGE = 1024  # bytes


def is_first() -> bool:
    return jax.process_index() == 0


def _identity(array: jax.Array) -> jax.Array:
    return array


def _whole(array: Any) -> np.ndarray:
    if not array.is_fully_replicated:
        array = jax.jit(_identity, out_shardings=NamedSharding(array.sharding.mesh, PartitionSpec()))(array)
    return np.asarray(array.addressable_data(0))


def _from_all(values: np.ndarray) -> np.ndarray:
    """Gathers a row from every device. They travel as bytes, as JAX would narrow 64-bit numbers."""
    if jax.process_count() == 1:
        return values[None]
    row = values.view(np.uint8)[None]
    by_device = NamedSharding(Mesh(jax.devices(), "all"), PartitionSpec("all"))
    rows = jax.make_array_from_callback((jax.device_count(), row.size), by_device, lambda _: row)
    return np.ascontiguousarray(_whole(rows)).view(values.dtype)


def largest(*numbers: float) -> list[float]:
    """Returns each number's largest value on any process, so that all take the same decision."""
    return _from_all(np.array(numbers, float)).max(axis=0).tolist()


def require_same(description: Any) -> None:
    digests = _from_all(np.frombuffer(hashlib.sha256(repr(description).encode()).digest(), np.uint8))
    cause = "the processes differ in their instance, method, parameters, limits or checkpoint"
    require((digests == digests[0]).all(), f"{cause}; give each the same")


@contextmanager
def failing_together() -> Iterator[None]:
    """Raises in all processes an InputError that arises in one. Else the others would wait for it, and then abort."""
    own = None
    try:
        yield
    except InputError as error:
        own = error
    message = str(own or "").encode(errors="replace")[:_LONGEST_MESSAGE].ljust(_LONGEST_MESSAGE, b"\0")
    messages = _from_all(np.frombuffer(message, np.uint8))
    if own:
        raise own
    for row, theirs in enumerate(messages):
        if theirs.any():
            cause = theirs.tobytes().rstrip(b"\0").decode(errors="ignore")
            raise InputError(f"process {jax.devices()[row].process_index} has stopped: {cause}")


def fetch(tree: Any) -> Any:
    """Returns whole arrays on every host, however they are sharded."""
    if jax.process_count() == 1:
        return jax.device_get(tree)
    return jax.tree.map(_whole, tree)


def replicate(tree: Any, mesh: Mesh) -> Any:
    """Arrays that every host has, on every device."""
    tree = jax.device_get(tree)
    everywhere = NamedSharding(mesh, PartitionSpec())
    if jax.process_count() == 1:
        return jax.device_put(tree, everywhere)
    return jax.tree.map(lambda x: jax.make_array_from_callback(np.shape(x), everywhere, lambda _: x), tree)
