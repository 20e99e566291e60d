"""Defines the sequences that are built one symbol at a time, for the beam search."""

from typing import Any, ClassVar

from jax import Array

from jaxrail.encodings.sequences import SequenceModel


class BeamModel(SequenceModel):
    """A `SequenceModel` that can also score the start of a sequence, so that `beam` serves it.

    A *node* is any pytree of arrays that describes a partial sequence. A subclass defines `root`, `score_children`
    and `extend`, each for one node. The beam itself keeps track of which symbols are used up.

    Attributes:
        suffix: Of the nodes with the same symbols, and the same last `suffix` of them, in order, only the best is kept.

    Examples:
        >>> class Tour(jaxrail.BeamModel):  # the shortest path through all towns, from town 0
        ...     km: jax.Array  # int32[towns, towns]
        ...     length = 4
        ...
        ...     def scaled_cost(self, order):
        ...         return self.km[0, order[0]] + self.km[order[:-1], order[1:]].sum()
        ...
        ...     def root(self):
        ...         return jnp.int32(0), jnp.int32(0)  # the last town, and the distance so far
        ...
        ...     def score_children(self, node, level):
        ...         return node[1] + self.km[node[0]]
        ...
        ...     def extend(self, node, child):
        ...         return child, node[1] + self.km[node[0], child]
        >>> tour = Tour(km=jnp.abs(jnp.arange(4) - jnp.arange(4)[:, None]))
        >>> tour.score_children(tour.extend(tour.root(), 2), 1).tolist()
        [4, 3, 2, 3]
    """

    suffix: ClassVar[int] = 1

    def root(self) -> Any:
        """Returns the node of the empty sequence."""
        raise NotImplementedError(f"{type(self).__name__} must define root()")

    def score_children(self, node: Any, level: Array) -> Array:
        """Returns [symbols]: how good the node is with each symbol added, in scaled cost; less is better.

        `level` counts the symbols that the node has. Scores are compared across all nodes of a level.
        """
        raise NotImplementedError(f"{type(self).__name__} must define score_children(node, level)")

    def extend(self, node: Any, child: Array) -> Any:
        """Returns the node with this symbol added."""
        raise NotImplementedError(f"{type(self).__name__} must define extend(node, child)")
