"""Implements the cross entropy method of Kaspi and Raviv, as Rook describes it, for genes that can be switched off."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.pytree import PyTree
from jaxrail.core.random import CounterRng, for_members
from jaxrail.core.ranking import elite_count
from jaxrail.encodings.switched import CHOICE, FLAGS, USED, assemble, pack, unpack
from jaxrail.kernels import kernel
from jaxrail.methods.base import Generation, Method, per_member
from jaxrail.methods.parameters import parameter
from jaxrail.methods.positional import smooth_towards
from jaxrail.problems.lines.decode import LineDecoder
from jaxrail.xla.indexing import at, choose, put
from jaxrail.xla.loops import apply_if
from jaxrail.xla.selection import cheapest

_MISFIT_PENALTY = 1e30  # above any cost


class GeneState(PyTree):
    used: Array  # float32[genes]: the chance that a gene is in use (equation 5)
    flags: Array  # float32[genes, bits] (equation 6)
    choices: Array  # float32[genes, choices] (equation 7)
    fitting: Array  # bool[genes]: whether a gene fitted in any genome of the last generation
    genomes: Array = per_member()  # int32[members, genes, columns]
    kept: Array = per_member()  # bool[members]: an elite member, which enters the next generation as it is


class _Chances(NamedTuple):
    used: Array  # float32[genes]
    flags: Array  # float32[genes, bits]
    ends: Array  # float32[genes, choices]: running sums


class _Counts(NamedTuple):
    """Among the elite."""

    members: Array  # int32[]
    users: Array  # int32[genes]
    flags: Array  # int32[genes, bits]
    choices: Array  # int32[genes, choices]


def _chances(state: GeneState) -> _Chances:
    return _Chances(state.used, state.flags, state.choices.cumsum(1))


@kernel
def _draw_one(chances: _Chances, rng: CounterRng) -> Array:
    used, flags, ends = chances
    genes, bits = flags.shape
    in_use = rng.uniform(jnp.arange(genes)) < used

    def with_gene(gene: Array, genome: Array) -> Array:
        chance = rng.fold_in(gene).uniform(jnp.arange(bits + 1))
        choice = jnp.sum(chance[bits] * at(ends, gene)[-1] > at(ends, gene)[:-1])
        return put(genome, gene, assemble(jnp.bool_(True), choice, pack(chance[:bits] < at(flags, gene))))

    def draw_if_in_use(gene: Array, genome: Array) -> Array:
        """Draws a gene. The rest of a gene that is not in use is never read."""
        return apply_if(at(in_use, gene), functools.partial(with_gene, gene), genome)

    return jax.lax.fori_loop(0, genes, draw_if_in_use, jnp.zeros((genes, FLAGS + bits // 32), jnp.int32))


def _draw(chances: _Chances, rngs: CounterRng) -> Array:
    return for_members(functools.partial(_draw_one, chances), rngs)


class SwitchedCrossEntropy(Method):
    """Learns each gene's chance of use from the elite, and its flags and choice from the elite that use it.

    Of E elite genomes, u[g] use gene g; f[g, b] of those set its flag b, and c[g, k] take its choice k:

        used[g]       <- (1 - alpha) * used[g]       + alpha * u[g] / E
        flags[g, b]   <- (1 - alpha) * flags[g, b]   + alpha * f[g, b] / u[g]
        choices[g, k] <- (1 - alpha) * choices[g, k] + alpha * c[g, k] / u[g]

    Which genes fitted is known only to the decoder, so `option` 1 is part of `advance` and not of `tell`.

    References:
        Rook, Validation of the results of Kaspi and Raviv (2013) on the Cross-Entropy heuristic for the integrated
        line planning and timetabling problem, 2014.

    Examples:
        >>> method, key = jaxrail.make_method("lines-toy", "ce", population=2, rho=0.5, alpha=0.5), jax.random.key(0)
        >>> no_trains = jnp.zeros((2, *method.model.genome_shape), int)
        >>> float(method.tell(key, method.init(key), no_trains, jnp.ones(2)).used[0])  # 0.5 * 0.5 + 0.5 * 0 / 1
        0.25
    """

    model: LineDecoder
    rho: float = parameter(0.1, "share of the population that is elite", high=1)
    alpha: float = parameter(0.3, "weight of the elite in the smoothed update", high=1)
    keep_elite: bool = parameter(False, "carry the elite into the next generation")
    option: int = parameter(2, "a train that does not fit: 1 spoils its genome, 2 is skipped", low=1, high=2)
    epsilon: float = parameter(0.001, "stop once every chance is this near to 0 or 1", high=0.5)

    def _init(self, key: Array) -> GeneState:
        genes = len(self.model.flags)
        blank = self.model.blank_genome()
        return GeneState(
            used=jnp.full(genes, 0.5, jnp.float32),
            flags=0.5 * unpack(self.model.flags).astype(jnp.float32),
            choices=jnp.full((genes, self.model.choices), 1 / self.model.choices, jnp.float32),
            fitting=jnp.ones(genes, bool),
            genomes=jnp.zeros((self.shards.local, *blank.shape), jnp.int32),
            kept=jnp.zeros(self.shards.local, bool),
        )

    def _warm_start(self, state: GeneState, genome: Array) -> GeneState:
        return self._smooth(state, self._count(genome[None], jnp.ones(1, jnp.int32)), 0.9)

    def _ask(self, prepared: GeneState, rngs: CounterRng, indices: Array) -> Array:
        return choose(prepared.kept, prepared.genomes, _draw(_chances(prepared), rngs))

    def _count(self, genomes: Array, weights: Array) -> _Counts:
        users = genomes[..., USED] * weights[:, None]
        flags = unpack(genomes[..., FLAGS:])
        choices = genomes[..., CHOICE, None] == jnp.arange(self.model.choices)
        counts = weights, users, users[..., None] * flags, users[..., None] * choices
        return _Counts._make(count.sum(0, dtype=jnp.int32) for count in counts)

    def _smooth(self, state: GeneState, counts: _Counts, alpha: float) -> GeneState:
        elite, users, flags, choices = counts
        return state.replace(
            used=smooth_towards(users, elite, state.used, alpha),
            flags=smooth_towards(flags, users[:, None], state.flags, alpha),
            choices=smooth_towards(choices, users[:, None], state.choices, alpha),
        )

    def _tell(self, key: Array, state: GeneState, genomes: Array, costs: Array) -> GeneState:
        def add(sums: _Counts, rows: Array, weights: Array) -> _Counts:
            return jax.tree.map(jnp.add, sums, self._count(rows, weights))

        elite = cheapest(costs, elite_count(self.rho, self.population))
        zeros = self._count(genomes[:1], jnp.zeros(1, jnp.int32))
        state = self._smooth(state, self.shards.tally(add, zeros, genomes, elite.astype(jnp.int32)), self.alpha)
        return state.replace(genomes=genomes, kept=self.shards.own(elite) & self.keep_elite)

    def finished(self, state: GeneState) -> Array:
        def settled(chance: Array) -> Array:
            return (chance < self.epsilon) | (chance > 1 - self.epsilon)

        rest = settled(state.flags).all(1) & settled(state.choices).all(1)
        return jnp.all(~state.fitting | (settled(state.used) & ((state.used < self.epsilon) | rest)))

    def _advance(self, key: Array, state: GeneState, progress: Array) -> tuple[GeneState, Generation]:
        chances = _chances(state)

        def chunk(indices: Array, kept: Array, old: Array) -> tuple[Array, ...]:
            genomes = choose(kept, old, _draw(chances, CounterRng.from_key(key, indices)))
            costs, fitted = self.model.assess(genomes)
            misfits = jnp.where(self.option == 1, genomes[..., USED].sum(1) - fitted.sum(1), 0)
            # Until enough genomes are feasible, those with the fewest misfits fill the elite.
            is_member = (indices < self.population)[:, None]
            return genomes, jnp.where(misfits > 0, _MISFIT_PENALTY * misfits, costs), fitted & is_member

        genomes, keys, fitted = self.shards.map(chunk, state.kept, state.genomes)
        keys = self.shards.gather(keys)
        costs = jnp.where(keys < _MISFIT_PENALTY / 2, keys, jnp.inf)
        state = self._tell(key, state, genomes, keys)
        state = state.replace(fitting=self.shards.total(fitted.any(0).astype(jnp.int32)) > 0)
        return state, Generation(*self.shards.best(genomes, costs), costs)
