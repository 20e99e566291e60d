"""jaxrail computes in the same way whatever the calling program has told JAX."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import jax

_NUMERICS: dict[Any, Any] = {
    jax.enable_x64: False,
    jax.numpy_dtype_promotion: "standard",
    jax.numpy_rank_promotion: "allow",
}
# A search is one compiled program, in which infinity and NaN stand for a genome that has no schedule.
_SEARCH: dict[Any, Any] = {jax.debug_nans: False, jax.debug_infs: False, jax.debug_key_reuse: False}


@contextmanager
def _set_to(values: Mapping[Any, Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for setting, value in values.items():
            stack.enter_context(setting(value))
        yield


@contextmanager
def standard_numerics() -> Iterator[None]:
    """Sets JAX to 32 bits with standard promotion. A context, or a decorator for the functions that users call."""
    # A GPU would multiply a user's float32 matrices in TF32, which has three decimal digits. The user may ask for that.
    with _set_to(_NUMERICS | {jax.default_matmul_precision: jax.default_matmul_precision.value or "highest"}):
        yield


def standard_random_bits() -> AbstractContextManager[None]:
    """Sets JAX's standard random bits around our own draws alone, so that a user's function keeps the user's."""
    return jax.threefry_partitionable(True)


def has_users_mesh() -> bool:
    return not jax.sharding.get_abstract_mesh().empty


@contextmanager
def own_settings() -> Iterator[None]:
    """Sets JAX up for all that a run does on the host."""
    no_mesh = {jax.set_mesh: None} if has_users_mesh() else {}
    with standard_numerics(), _set_to(_SEARCH | no_mesh), jax.disable_jit(False), jax.transfer_guard("allow"):
        yield


def callers_settings() -> Callable[[], AbstractContextManager[None]]:
    """Returns a context that brings back the settings of this moment, for a callback."""
    values = {setting: setting.value for setting in (*_NUMERICS, *_SEARCH, jax.default_matmul_precision)}
    values |= {jax.set_mesh: jax.sharding.get_mesh(), jax.disable_jit: getattr(jax.config, "jax_disable_jit")}  # noqa: B009
    return lambda: _set_to(values)
