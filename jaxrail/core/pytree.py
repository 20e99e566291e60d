"""Frozen dataclasses that JAX can trace through."""

import dataclasses
import functools
import operator
from collections.abc import Mapping
from typing import Any, ClassVar, Self, dataclass_transform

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

    released_names: ClassVar[Mapping[str, str]] = {}  # an earlier release's name for a member, and today's

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls))
        _keep_released_names(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


def _keep_released_names(cls: Any) -> None:
    """A member may be defined, read and passed under either of its names."""
    fields = {old: new for old, new in cls.released_names.items() if new in cls.__dataclass_fields__}
    for old, new in cls.released_names.items():
        if old in fields:
            setattr(cls, old, property(operator.attrgetter(new)))
        elif (old in vars(cls)) != (new in vars(cls)):
            defined, missing = (old, new) if old in vars(cls) else (new, old)
            setattr(cls, missing, vars(cls)[defined])
    if fields:
        construct = cls.__init__

        @functools.wraps(construct)
        def construct_from_either_name(self: Any, **values: Any) -> None:
            # `dataclasses.replace` passes the present value too, under today's name.
            renamed = {new: values.pop(old) for old, new in fields.items() if old in values}
            construct(self, **(values | renamed))

        cls.__init__ = construct_from_either_name
