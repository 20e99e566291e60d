"""A periodic timetable's genome is the time of each event, so its decoder only adds up the cost."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model
from jaxrail.problems.common.sizes import shared
from jaxrail.problems.periodic.blocks import Blocks, blocks_of, link_weight
from jaxrail.problems.periodic.network import Network, padded
from jaxrail.problems.periodic.passengers import Passengers
from jaxrail.xla.compiling import for_tables
from jaxrail.xla.indexing import pairwise_sum, take

_routed = for_tables(Passengers.routed)


class Costed(NamedTuple):
    cost: Array  # float32[]: infinite if an activity takes too long
    weights: Array  # float32[activities]: what a unit of slack costs, while the passengers keep their routes


class EventTimes(Model):
    tails: Array  # int32[activities]
    heads: Array
    lowers: Array  # less than the period
    spans: Array
    weights: Array  # float32[activities]. With passengers, their loads if no activity had any slack
    nodes: Array  # int32[events]
    components: Array
    offsets: Array  # int32[events]: times that suit each component
    link_weight: Array  # float32[]: of a typical component
    blocks: Blocks
    passengers: Passengers | None
    period: int = static()
    component_count: int = static()
    most_clusters: int = static()  # of a block
    most_shifts: int = static()  # that a cluster can take against its parent

    cost_dtype = jnp.float32
    cpu_chunk = 16

    @classmethod
    def of(cls, network: Network) -> Self:
        activities = network.instance.activities
        passengers = Passengers.of(network) if network.instance.demand else None
        weights = [each.weight for each in activities]
        if passengers:
            no_slack = padded("activities", [0] * len(activities))
            weights = _routed(passengers, no_slack)[1][: len(activities)].tolist()
        binds = [span < network.period - 1 for span in network.spans]
        counts = [bool(passengers or weight or own) for weight, own in zip(weights, binds)]
        blocks = blocks_of(network, weights, counts)
        widest = max(span for span in (0, *network.spans) if span <= network.most_tight_span)
        model = cls(
            scale=np.float32(1),
            tails=padded("activities", network.tails),
            heads=padded("activities", network.heads),
            lowers=padded("activities", np.remainder(network.lowers, network.period)),
            spans=padded("activities", network.spans),
            weights=padded("activities", weights, dtype=np.float32),
            nodes=padded("events", network.nodes.labels),
            components=padded("events", network.components.labels),
            offsets=padded("events", network.components.offsets),
            link_weight=jnp.asarray(np.float32(link_weight(network, weights))),
            blocks=blocks,
            passengers=passengers,
            period=network.period,
            component_count=shared("components", max(network.components.labels) + 1),
            most_clusters=shared("clusters of a block", int(np.diff(blocks.first_cluster).max())),
            most_shifts=shared("shifts", min(-(-(widest + 1) // 8) * 8, network.period)),
        )
        return jax.device_put(model)

    def slacks(self, times: Array) -> Array:
        return (take(times, self.heads) - take(times, self.tails) - self.lowers) % self.period

    def costed(self, times: Array) -> Costed:
        slacks = self.slacks(times)
        if self.passengers is None:
            found = Costed(pairwise_sum(self.weights * slacks), self.weights)
        else:
            found = Costed(*self.passengers.routed(slacks))
        return found._replace(cost=jnp.where((slacks <= self.spans).all(), found.cost, jnp.inf))

    def scaled_cost(self, genome: Array) -> Array:
        return self.costed(genome).cost

    def is_genome(self, genome: Array) -> Array:
        return ((genome >= 0) & (genome < self.period)).all()

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.offsets.shape

    def random_genome(self, rng: CounterRng) -> Array:
        """Gives each component a random time, and as little slack within it as it can have."""
        return (self.offsets + rng.below(self.components, self.period)) % self.period

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        """Shifts a node by one unit, in half of the moves and if that is valid. Else it shifts a component."""
        event = rng.below(0, len(genome))
        whole = (self.components == self.components[event]) * (1 + rng.below(1, self.period - 1))
        node = (self.nodes == self.nodes[event]) * (2 * rng.below(2, 2) - 1)
        moves_a_node = (rng.below(3, 2) == 0) & (self.slacks(genome + node) <= self.spans).all()
        return (genome + jnp.where(moves_a_node, node, whole)) % self.period

    @property
    def dimension(self) -> int:
        return self.component_count

    def from_vector(self, x: Array) -> Array:
        """Each entry is the time of a component, in periods."""
        return (self.offsets + (x % 1 * self.period).astype(jnp.int32)[self.components]) % self.period

    def temperature_unit(self) -> Array:
        """Returns what it costs to lengthen all links of a typical component by a sixtieth of the period."""
        return self.link_weight * (self.period / 60)
