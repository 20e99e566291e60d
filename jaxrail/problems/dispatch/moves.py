"""The default genome, and how `auto` anneals it.

A change early in a long day reshuffles all that follows, so the whole cost says little about it. There the
search is a window that sweeps through time once: it changes only meets inside the window, and later costs fade.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxrail.core.hints import unfused
from jaxrail.core.kernels import at, choose, take
from jaxrail.core.loops import total_in_turn
from jaxrail.core.model import BranchingModel, Walk
from jaxrail.core.streams import Streams
from jaxrail.problems.dispatch.decode import AVOID, FLAG_BITS, STAY, Traffic, advance, no_traffic, waits_of, with_keys
from jaxrail.problems.dispatch.line import FAR, Line

_MOVES = {"give way": 35, "jolt": 20, "forget": 20, "avoid": 15, "stay": 10}
_FADE = 16  # typical sections, from full weight to none
_COLDEST = 0.1  # of the temperature
_TOLL = 0.7  # temperatures for each gene that is not 0: idle ones would pile up, and spoil the moves that wake them
_SWEEP = 0.95  # share of the search; the rest works on the whole cost


class Priorities(BranchingModel):
    """A genome is int32[trains, places]: a gene for each leg of each train."""

    line: Line
    typical_run: Array
    last_departure: Array  # from any place, if no train waited
    sweeps: Array  # bool[]

    price_dtype = jnp.float32

    def traffic(self, genome: Array) -> Traffic:
        return advance(self.line, with_keys(self.line, no_traffic(self.line), genome), genome, jnp.int32(FAR))

    def _weights(self, traffic: Traffic, end: Array) -> Array:
        """For each leg, fading towards `end`. They stay fixed for a while, or putting meets off would seem to pay."""
        numbers = jnp.arange(len(self.line.legs)).reshape(self.line.trains, -1)
        reached = jnp.minimum(numbers, numbers[:, :1] + traffic.positions[:-1, None])
        arrivals = self.line.legs[:, 3] + take(traffic.delays, reached.ravel())
        return jnp.where(end < FAR, jnp.clip((end - arrivals) / (_FADE * self.typical_run), 0, 1) ** 2, 1)

    def _weighted(self, traffic: Traffic, weights: Array | float) -> Array:
        waits, (stop, delay) = waits_of(self.line, traffic), self.line.costs.T
        return total_in_turn(jnp.where(waits > 0, stop + delay * waits.astype(jnp.float32), 0) * weights)

    def price_alone(self, genome: Array) -> Array:
        return self._weighted(self.traffic(genome), 1.0)

    def _gene(self, stream: Streams, counter: Array) -> Array:
        return (stream.below(counter, 4 * self.typical_run + 1) - 2 * self.typical_run) << FLAG_BITS

    def sample(self, streams: Streams) -> Array:
        legs = jnp.arange(len(self.line.legs))
        flags = AVOID * (streams.fork(1).below(legs, 8) == 0) + STAY * (streams.fork(2).below(legs, 8) == 0)
        return (self._gene(streams, legs) + flags).T.reshape(-1, self.line.trains, self.line.places).astype(jnp.int32)

    def construct(self, streams: Streams) -> Array:
        """First come, first served."""
        return jnp.zeros_like(self.sample(streams))

    def heat(self) -> Array:
        """The cost of a wait for half a typical section."""
        stop, delay = self.line.costs.sum(axis=0) / self.line.steps
        return stop + delay * self.typical_run / 2

    def neighbour(self, stream: Streams, genome: Array) -> Array:
        changed = jnp.arange(genome.size).reshape(genome.shape) == stream.below(0, genome.size)
        return jnp.where(changed, self._gene(stream, jnp.int32(1)) + stream.below(2, 4) * stream.below(3, 2), genome)

    def _rework_a_wait(self, stream: Streams, genome: Array, traffic: Traffic, start: Array, end: Array) -> Array:
        """Change the genes around one wait between `start` and `end`: its train's, or those of the train before."""
        line, genes, numbers = self.line, genome.ravel(), jnp.arange(genome.size)
        move = stream.one_of(0, _MOVES)
        arrivals = line.legs[:, 3] + traffic.delays[:-1]
        inside = (arrivals >= start) & (arrivals < end) & (line.legs[:, 0] >= 0)
        luck = (stream.fork(0).bits(numbers) >> 22).astype(jnp.int32) + 1024 * inside * (
            1 + (waits_of(line, traffic) > 0)
        )
        wait = jnp.max(luck * genome.size + numbers) % genome.size if genome.size < 2**19 else jnp.argmax(luck)
        train = wait // line.places
        own = jnp.minimum(wait + (stream.uniform(1) ** 3 * 5).astype(jnp.int32), (train + 1) * line.places - 1)
        section = jnp.maximum(line.leg(own).section, 0)
        enters = at(traffic.enters[:-1].reshape(line.runs.shape), section)
        rival = jnp.argmax(jnp.where(enters < at(enters, train), enters, -1))
        theirs = rival * line.places + jnp.abs(section - line.leg(rival * line.places).section)

        lead = jnp.maximum(line.leg(own).planned + at(traffic.delays, wait) - at(arrivals, theirs), 0)
        yielded = jnp.minimum(lead + 1 + stream.below(2, self.typical_run), 8 * self.typical_run) << FLAG_BITS
        either = jnp.where(stream.below(3, 2), own, theirs) + stream.below(4, 3) - 1
        flags = genes & (AVOID | STAY)
        genes = jnp.where(move["give way"] & (numbers == own), jnp.minimum(genes, flags), genes)
        genes = jnp.where(move["give way"] & (numbers == theirs), yielded + flags, genes)
        genes = jnp.where(move["jolt"] & (numbers == either), self._gene(stream, jnp.int32(5)) + flags, genes)
        genes = jnp.where(move["forget"] & (jnp.abs(numbers - either) <= stream.below(6, 4)), 0, genes)
        genes ^= AVOID * (move["avoid"] & (numbers == wait)) + STAY * (move["stay"] & (numbers == own))
        return genes.reshape(genome.shape)

    def walk_alone(self, stream: Streams, chain: Walk, temperature: Array, steps: Array, progress: Array) -> Walk:
        line, fade = self.line, _FADE * self.typical_run
        sweeping = self.sweeps & (progress < _SWEEP)
        swept = (fade / 2 + progress / _SWEEP * (self.last_departure + fade)).astype(jnp.int32)
        start, end = jnp.where(sweeping, swept - 3 * fade // 2, -FAR), jnp.where(sweeping, swept, FAR)
        # What lies before the window is decoded once, and its genes stay as they are.
        past = advance(line, with_keys(line, no_traffic(line), chain.genome), chain.genome, start)
        weights = self._weights(advance(line, past, chain.genome, end), end).astype(jnp.float32)
        ahead = jnp.arange(line.places) - past.positions[:-1, None]
        ready = (line.legs[:, 3] + past.delays[:-1]).reshape(ahead.shape)
        lowest = jnp.where(sweeping & (ahead == 0) & (ready < FAR), (start - ready) << FLAG_BITS, -FAR)

        def rework(stream: Streams, genome: Array, traffic: Traffic, start: Array, end: Array) -> Array:
            return unfused(Priorities._rework_a_wait, self, stream, genome, traffic, start, end)

        def step(number: Array, state: tuple[Walk, Traffic]) -> tuple[Walk, Traffic]:
            (chain, traffic), draws = state, stream.fork(number)
            # The window's back is cold, so that what leaves it has settled; so is the search after the sweep.
            depth = draws.uniform(2)
            focus = start + (depth * fade * 5 / 4).astype(jnp.int32)
            window = jnp.where(sweeping, focus + jnp.array([0, 3]) * self.typical_run, jnp.array([-FAR, FAR]))
            warmth = temperature * jnp.where(self.sweeps, _COLDEST ** (1 - sweeping * depth), 1)
            changes = jnp.where(number == 0, 0, 1 + (draws.below(1, 3) == 0))
            genome = lax.fori_loop(
                0, changes, lambda n, genome: rework(draws.fork(n), genome, traffic, window[0], window[1]), chain.genome
            )
            genome = jnp.where(ahead < 0, chain.genome, jnp.maximum(genome, lowest))
            moved = advance(line, with_keys(line, past, genome), genome, end)
            price = self._weighted(moved, weights)
            toll = _TOLL * jnp.sum((genome != 0).astype(jnp.int32) - (chain.genome != 0))
            accepted = (number == 0) | (price - chain.price <= warmth * (draws.exponential(0) - toll))
            genome, price, traffic = choose(accepted, (genome, price, moved), (*chain[:2], traffic))
            return Walk(
                genome, price, *choose(~sweeping & (price < chain.best_price), (genome, price), chain[2:])
            ), traffic

        # The first step changes nothing: it prices the chain for this window.
        chain = lax.fori_loop(0, steps + 1, step, (chain._replace(best_price=jnp.float32(jnp.inf)), past))[0]
        whole = chain.genome, self.price_alone(chain.genome)
        return Walk(*chain[:2], *choose(sweeping, whole, chain[2:]))
