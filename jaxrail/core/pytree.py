"""Frozen dataclasses that JAX can trace through."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(**options: Any) -> Any:
    """Declares a field of a `Model` that fixes shapes or code, so that a new value compiles again.

    Args:
        **options: Those of `dataclasses.field`, such as `default`.

    Returns:
        A dataclass field that is no leaf of the pytree. Its value must be hashable.

    Examples:
        >>> class Queue(jaxrail.Model):
        ...     minutes: jax.Array
        ...     servers: int = jaxrail.static(default=1)
        >>> len(jax.tree.leaves(Queue(minutes=jnp.ones(3), servers=2)))  # `minutes` and `scale`
        2
    """
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static, dataclasses.field))
class PyTree:
    """Every subclass is a frozen dataclass with keyword fields, and a pytree."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls))

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]
