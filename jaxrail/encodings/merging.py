"""A genome that is a whole schedule, so that changes to it which keep clear of each other can be merged."""

from typing import ClassVar, NamedTuple

from jax import Array

from jaxrail.encodings.local_search import LocalSearch
from jaxrail.encodings.model import Model


class Footprint(NamedTuple):
    """What a change takes up. A batch has one more axis in front."""

    trains: Array  # bool[trains]
    first: Array  # int32[resources]: the span in which it newly holds each; empty if `first > last`
    last: Array  # int32[resources]

    def meets(self, other: "Footprint") -> Array:
        overlaps = (self.first < other.last) & (other.first < self.last)
        return (self.trains & other.trains).any(axis=-1) | overlaps.any(axis=-1)


class MergingModel(Model):
    """Where two changes to one genome do not meet, their sum is valid and their costs add up.

    The blank genome holds no schedule, and the first move from it builds one.
    """

    def footprint(self, before: Array, after: Array) -> Footprint:
        raise NotImplementedError

    def trusted_cost(self, genome: Array) -> Array:
        """`scaled_cost` for a genome that moves have made, without the test of its rules."""
        raise NotImplementedError


class WithDecoder(MergingModel):
    """It also holds the instance in a second encoding, whose genomes are decoded."""

    decoder: Model

    decoder_search: ClassVar[type[LocalSearch]]

    def from_decoder(self, genome: Array) -> Array:
        """The schedule of a decoder's genome that has one. Only `scaled_cost` can say that it is valid here too."""
        raise NotImplementedError
