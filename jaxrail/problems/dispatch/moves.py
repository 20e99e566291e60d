"""The default genome, and how it is annealed.

A change early in a long day reshuffles all that follows, so the whole cost says little about it. There the
search is a window that sweeps through time once: it changes only meets inside the window, and later costs fade.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import Candidate, ChainState, Cooling
from jaxrail.encodings.model import BranchingModel
from jaxrail.problems.dispatch.decode import AVOID, FLAG_BITS, STAY, Traffic, advance, no_traffic, waits_of, with_keys
from jaxrail.problems.dispatch.line import FAR, Line
from jaxrail.xla.calls import unfused
from jaxrail.xla.indexing import at, choose, take
from jaxrail.xla.loops import repeat, total_in_turn, when_active

_MOVES = {"give way": 35, "jolt": 20, "forget": 20, "avoid": 15, "stay": 10}
_FADE = 16  # typical sections, from full weight to none
_LOWEST_TEMPERATURE = 0.1  # of the temperature
_TOLL = 0.7  # temperatures for each gene that is not 0: idle ones would pile up, and spoil the moves that wake them
_SWEEP = 0.95  # share of the search; the rest works on the whole cost


class Window(NamedTuple):
    sweeping: Array  # bool[]; if not, the window is all of time
    start: Array  # int32[]
    end: Array  # int32[]
    past: Traffic  # up to `start`
    weights: Array  # float32[legs]
    is_past: Array  # bool[trains, places]: genes that stay as they are
    lowest: Array  # int32[trains, places]: a lower gene would move its train into the past


class Decoded(NamedTuple):
    candidate: Candidate  # with the window's cost
    traffic: Traffic  # up to the window's end


class _Search(NamedTuple):
    current: Decoded
    best: Candidate


class Priorities(BranchingModel):
    """A genome is int32[trains, places]: a gene for each leg of each train."""

    line: Line
    typical_run: Array  # int32[]
    last_departure: Array  # int32[]: from any place, if no train waited
    sweeps: Array  # bool[]

    cost_dtype = jnp.float32

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.line.trains, self.line.places

    def traffic(self, genome: Array) -> Traffic:
        return advance(self.line, with_keys(self.line, no_traffic(self.line), genome), genome)

    def _weights(self, traffic: Traffic, end: Array) -> Array:
        """For each leg, fading towards `end`. They stay fixed for a while, or putting meets off would seem to pay."""
        numbers = jnp.arange(len(self.line.legs)).reshape(self.line.trains, -1)
        reached = jnp.minimum(numbers, numbers[:, :1] + traffic.positions[:-1, None])
        arrivals = self.line.legs[:, 3] + take(traffic.delays, reached.ravel())
        return jnp.where(end < FAR, jnp.clip((end - arrivals) / (_FADE * self.typical_run), 0, 1) ** 2, 1).astype(
            jnp.float32
        )

    def _weighted(self, traffic: Traffic, weights: Array | float) -> Array:
        waits, (stop, delay) = waits_of(self.line, traffic), self.line.costs.T
        return total_in_turn(jnp.where(waits > 0, stop + delay * waits.astype(jnp.float32), 0) * weights)

    def scaled_cost_alone(self, genome: Array) -> Array:
        return self._weighted(self.traffic(genome), 1.0)

    def _gene(self, rng: CounterRng, counter: Array) -> Array:
        return (rng.below(counter, 4 * self.typical_run + 1) - 2 * self.typical_run) << FLAG_BITS

    def sample(self, rngs: CounterRng) -> Array:
        legs = jnp.arange(len(self.line.legs))
        flags = AVOID * (rngs.fold_in(1).below(legs, 8) == 0) + STAY * (rngs.fold_in(2).below(legs, 8) == 0)
        return (self._gene(rngs, legs) + flags).T.reshape(-1, self.line.trains, self.line.places).astype(jnp.int32)

    def construct(self, rngs: CounterRng) -> Array:
        """First come, first served."""
        return jnp.zeros_like(self.sample(rngs))

    def temperature_unit(self) -> Array:
        """The cost of a wait for half a typical section."""
        stop, delay = self.line.costs.sum(axis=0) / self.line.steps
        return stop + delay * self.typical_run / 2

    def neighbour(self, rng: CounterRng, genome: Array) -> Array:
        changed = jnp.arange(genome.size).reshape(genome.shape) == rng.below(0, genome.size)
        return jnp.where(changed, self._gene(rng, jnp.int32(1)) + rng.below(2, 4) * rng.below(3, 2), genome)

    def _rework_a_wait(self, rng: CounterRng, genome: Array, traffic: Traffic, start: Array, end: Array) -> Array:
        """Change the genes around one wait between `start` and `end`: its train's, or those of the train before."""
        line, genes, numbers = self.line, genome.ravel(), jnp.arange(genome.size)
        move = rng.one_of(0, _MOVES)
        arrivals = line.legs[:, 3] + traffic.delays[:-1]
        inside = (arrivals >= start) & (arrivals < end) & (line.legs[:, 0] >= 0)
        noise = (rng.fold_in(0).bits(numbers) >> 22).astype(jnp.int32) + 1024 * inside * (
            1 + (waits_of(line, traffic) > 0)
        )
        wait = jnp.max(noise * genome.size + numbers) % genome.size if genome.size < 2**19 else jnp.argmax(noise)
        train = wait // line.places
        own = jnp.minimum(wait + (rng.uniform(1) ** 3 * 5).astype(jnp.int32), (train + 1) * line.places - 1)
        section = jnp.maximum(line.leg(own).section, 0)
        enters = at(traffic.enters[:-1].reshape(line.runs.shape), section)
        rival = jnp.argmax(jnp.where(enters < at(enters, train), enters, -1))
        theirs = rival * line.places + jnp.abs(section - line.leg(rival * line.places).section)

        lead = jnp.maximum(line.leg(own).planned + at(traffic.delays, wait) - at(arrivals, theirs), 0)
        yielded = jnp.minimum(lead + 1 + rng.below(2, self.typical_run), 8 * self.typical_run) << FLAG_BITS
        either = jnp.where(rng.below(3, 2), own, theirs) + rng.below(4, 3) - 1
        flags = genes & (AVOID | STAY)
        genes = jnp.where(move["give way"] & (numbers == own), jnp.minimum(genes, flags), genes)
        genes = jnp.where(move["give way"] & (numbers == theirs), yielded + flags, genes)
        genes = jnp.where(move["jolt"] & (numbers == either), self._gene(rng, jnp.int32(5)) + flags, genes)
        genes = jnp.where(move["forget"] & (jnp.abs(numbers - either) <= rng.below(6, 4)), 0, genes)
        genes ^= AVOID * (move["avoid"] & (numbers == wait)) + STAY * (move["stay"] & (numbers == own))
        return genes.reshape(genome.shape)

    def _span(self, progress: Array) -> tuple[Array, Array, Array]:
        """Whether the window sweeps, its start and its end."""
        fade, sweeping = _FADE * self.typical_run, self.sweeps & (progress < _SWEEP)
        swept = (fade / 2 + progress / _SWEEP * (self.last_departure + fade)).astype(jnp.int32)
        return sweeping, jnp.where(sweeping, swept - 3 * fade // 2, -FAR), jnp.where(sweeping, swept, FAR)

    def weights(self, genome: Array, progress: Array) -> Array:
        """Those of this genome's window."""
        line, end = self.line, self._span(progress)[2]
        return self._weights(advance(line, with_keys(line, no_traffic(line), genome), genome, end), end)

    def window(self, genome: Array, progress: Array, weights: Array | None = None) -> Window:
        """Where the sweep stands. What lies before the window is decoded once."""
        line, (sweeping, start, end) = self.line, self._span(progress)
        past = advance(line, with_keys(line, no_traffic(line), genome), genome, start)
        weights = self._weights(advance(line, past, genome, end), end) if weights is None else weights
        ahead = jnp.arange(line.places) - past.positions[:-1, None]
        ready = (line.legs[:, 3] + past.delays[:-1]).reshape(ahead.shape)
        lowest = jnp.where(sweeping & (ahead == 0) & (ready < FAR), (start - ready) << FLAG_BITS, -FAR)
        return Window(sweeping, start, end, past, weights, ahead < 0, lowest)

    def propose(self, rng: CounterRng, before: Decoded, window: Window, idle: ArrayLike = False) -> Array:
        """Rework one or two waits at a random depth of the window; none if `idle`."""
        focus = window.start + (rng.uniform(2) * (_FADE * self.typical_run) * 5 / 4).astype(jnp.int32)
        span = jnp.where(window.sweeping, focus + jnp.array([0, 3]) * self.typical_run, jnp.array([-FAR, FAR]))

        def rework(number: Array, active: Array, genome: Array) -> Array:
            moved = unfused(
                Priorities._rework_a_wait, self, rng.fold_in(number), genome, before.traffic, span[0], span[1]
            )
            return when_active(active, moved, genome)

        return repeat(jnp.where(idle, 0, 1 + (rng.below(1, 3) == 0)), rework, before.candidate.genome, most=2)

    def decode_in(self, window: Window, genome: Array) -> Decoded:
        traffic = advance(self.line, with_keys(self.line, window.past, genome), genome, window.end)
        return Decoded(Candidate(genome, self._weighted(traffic, window.weights)), traffic)

    def try_in(
        self, window: Window, rng: CounterRng, before: Candidate, genome: Array, temperature: Array
    ) -> tuple[Array, Decoded]:
        """Whether what `propose` gave for this `rng` is accepted, and where it leads. The past stays as it is."""
        after = self.decode_in(window, jnp.where(window.is_past, before.genome, jnp.maximum(genome, window.lowest)))
        # The window's back is cold, so that what leaves it has settled; so is the search after the sweep.
        share = jnp.where(self.sweeps, _LOWEST_TEMPERATURE ** (1 - window.sweeping * rng.uniform(2)), 1)
        toll = _TOLL * jnp.sum((after.candidate.genome != 0).astype(jnp.int32) - (before.genome != 0))
        return after.candidate.cost - before.cost <= temperature * share * (rng.exponential(0) - toll), after

    def anneal_alone(self, rng: CounterRng, chain: ChainState, cooling: Cooling, steps: Array) -> ChainState:
        window = self.window(chain.current.genome, cooling.progress)

        def step(number: Array, search: _Search) -> _Search:
            # The first step only evaluates the chain for this window.
            step_rng, is_first = rng.fold_in(number), number == 0
            genome = self.propose(step_rng, search.current, window, is_first)
            accepted, after = self.try_in(window, step_rng, search.current.candidate, genome, cooling.temperature)
            current = choose(accepted | is_first, after, search.current)
            return _Search(current, search.best.or_cheaper(current.candidate))

        start = _Search(Decoded(chain.current, window.past), chain.best._replace(cost=jnp.float32(jnp.inf)))
        (current, _), best = lax.fori_loop(0, steps + 1, step, start)
        return ChainState(current, self.whole_best(window, current.genome, best))

    def whole_best(self, window: Window, genome: Array, best: Candidate) -> Candidate:
        """During the sweep a chain's costs are the window's, so the whole cost is found once, at the end."""
        return choose(window.sweeping, Candidate(genome, self.scaled_cost_alone(genome)), best)
