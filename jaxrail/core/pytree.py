"""Makes frozen dataclasses that JAX can trace through."""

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


def _register(cls: Any) -> None:
    """Registers a class as a pytree, as `register_dataclass` does.

    But with that, JAX 0.10 takes two classes with the same fields for equal, and `jit` now and then runs the program of
    the other one.
    """
    fields = [field for field in dataclasses.fields(cls) if field.init]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    traced = [field.name for field in fields if field.name not in fixed]

    def flatten(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(tree, name) for name in traced], tuple(getattr(tree, name) for name in fixed)

    def flatten_with_keys(tree: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children, values = flatten(tree)
        return list(zip(map(jax.tree_util.GetAttrKey, traced), children)), values

    def unflatten(values: tuple[Any, ...], children: Any) -> Any:
        return cls(**dict(zip(fixed, values)), **dict(zip(traced, children)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static, dataclasses.field))
class PyTree:
    """Every subclass is a frozen dataclass with keyword fields, and a pytree."""

    def __init_subclass__(cls) -> None:
        _register(dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls))

    def replace(self, **changes: Any) -> Self:
        """Returns a copy with these fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]
