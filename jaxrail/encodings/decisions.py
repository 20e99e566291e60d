"""Genomes that follow from a fixed list of decisions, for the beam search."""

from typing import Any

from jax import Array

from jaxrail.encodings.model import Model


class DecisionModel(Model):
    """Each level makes one decision, and its few options are a node's children.

    A *node* is a pytree with all that the later decisions depend on. It may simplify the rules: the cost that counts is
    the decoder's, for the genome that the choices lead to.
    """

    @property
    def levels(self) -> int:
        raise NotImplementedError

    def root(self) -> Any:
        raise NotImplementedError

    def decision(self, level: Array) -> Any:
        """What all nodes of a level share."""
        raise NotImplementedError

    def score_children(self, decision: Any, node: Any) -> tuple[Array, Array]:
        """For each child a float32 score, infinite if it is forbidden; and a uint32 hash of what its future holds."""
        raise NotImplementedError

    def extend(self, decision: Any, node: Any, child: Array) -> Any:
        raise NotImplementedError

    def genome_of(self, choices: Array) -> Array:
        """From the child that was taken at each level."""
        raise NotImplementedError
