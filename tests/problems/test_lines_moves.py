import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.core.random import CounterRng, for_members
from jaxrail.encodings.local_search import Candidate, Context, Cooling, SimpleState
from jaxrail.encodings.switched import CHOICE, FLAGS, USED
from jaxrail.problems.lines import holds

ROUTES = {"long": "ABCDEF", "branch": "GCDE", "trunk": "DE", "back": "FEDCBA"}
LONG, BRANCH, TRUNK, BACK = range(4)


def corridor(**more):
    hops = dict.fromkeys(a + b for path in ROUTES.values() for a, b in zip(path, path[1:]))
    routes = [
        {"name": name, "priority": n, "frequency": 1}
        | {"path": [path[0], *(x for a, b in zip(path, path[1:]) for x in (a + b, b))]}
        for n, (name, path) in enumerate(ROUTES.items())
    ]
    return jaxrail.load(
        {"format": 1, "problem": "lines", "cycle": 60, "cycles": 1, "weight": 1, "routes": routes}
        | {"stations": [{"name": name, "passenger": True, "dwell": 1 + n % 3} for n, name in enumerate("ABCDEFG")]}
        | {"blocks": [{"name": hop, "minutes": 2 + ord(min(hop)) % 3} for hop in hops]}
        | {"demand": [{"from": "A", "to": "F", "passengers": 10}]}
        | more
    )


def alone(problem, train, gene):
    """The train's rows by station, from the decoder."""
    genome = np.zeros(problem.model.genome_shape, np.int32)
    genome[train] = gene
    genome[:, CHOICE] %= 60
    return {row.station: row for row in problem.tabulate(problem.model, genome)}


def random_genes(problem, seed):
    rng = np.random.default_rng(seed)
    model = problem.model
    genes = np.zeros(model.genome_shape, np.int32)
    genes[:, USED], genes[:, CHOICE] = 1, rng.integers(60, size=4)
    genes[:, FLAGS:] = np.asarray(model.flags) & rng.integers(64, size=(4, 1))
    if model.has_holds:
        for gene, path in zip(genes, ROUTES.values()):
            held = np.zeros(8, np.int32)
            held[1 : len(path) - 1] = rng.integers(3, size=len(path) - 2)
            gene[FLAGS + 1 :] = holds.packed(held)
    return jnp.asarray(genes)


@pytest.mark.parametrize("more", [{}, {"max_train_minutes": 1000}], ids=["plain", "holds"])
def test_a_train_on_anothers_path_enters_the_busiest_hop_in_the_same_minute(more):
    problem = corridor(**more)
    for seed in range(5):
        genes = random_genes(problem, seed)
        for own, other in [(LONG, BRANCH), (BRANCH, LONG), (TRUNK, LONG)]:
            heir = problem.model.paths.on_path_of(own, genes[own], other, genes[other])
            departs = alone(problem, own, heir)["D"].depart, alone(problem, other, genes[other])["D"].depart
            assert (departs[0] - departs[1]) % 60 == 0


def test_stops_are_copied_only_where_both_trains_may_choose():
    problem = corridor()
    for seed in range(8):
        genes = random_genes(problem, seed)
        alike = problem.model.paths.with_stops_of(LONG, genes[LONG], BRANCH, genes[BRANCH])
        new, old, other = (
            {station for station, row in alone(problem, train, gene).items() if row.depart > row.arrive}
            for train, gene in [(LONG, alike), (LONG, genes[LONG]), (BRANCH, genes[BRANCH])]
        )
        assert new == (old - set("CD")) | (other & set("CD"))


def test_the_two_tracks_of_a_double_line_are_not_shared():
    assert corridor().model.paths.share_track(LONG, jnp.arange(4)).tolist() == [True, True, True, False]


def test_moves_swap_paths_and_move_stops_and_keep_genomes_in_range():
    problem = corridor()
    genome = jnp.array([[1, 0, 0b00110], [1, 30, 0b100], [0, 0, 0], [0, 0, 0]])
    rngs = CounterRng.from_key(jax.random.key(0), jnp.arange(400))
    moved = np.asarray(for_members(problem.model.neighbour, rngs, jnp.broadcast_to(genome, (400, 4, 3))))
    assert np.isin(moved[..., CHOICE], range(60)).all()
    assert not (moved[..., FLAGS:] & ~np.asarray(problem.model.flags)).any()

    def at_d(genome):
        return [alone(problem, train, genome[train])["D"].depart % 60 for train in (LONG, BRANCH)]

    both_run = moved[moved[:, :2, USED].all(axis=1)]
    assert at_d(genome)[::-1] in map(at_d, both_run)
    assert [1, 0, 0b01010] in moved[:, LONG].tolist()


def test_moves_among_partners_add_trains_more_often():
    model = corridor().model
    genomes = jnp.broadcast_to(jnp.array([[1, 0, 0b00110], [1, 30, 0b100], [0, 0, 0], [0, 0, 0]]), (400, 4, 3))
    rngs = CounterRng.from_key(jax.random.key(0), jnp.arange(400))
    usual, among = (
        np.sum(for_members(move, rngs, genomes)[..., USED].sum(axis=1) > 2)
        for move in (model.neighbour, model.neighbour_among_partners)
    )
    assert among > 2 * usual > 0


@pytest.mark.slow
def test_a_chain_takes_its_partners_trains_more_often_as_it_cools():
    search = jaxrail.make_method(corridor(), "wide", population=4).search
    own = jnp.array([[1, 0, 0b00110], [0, 0, 0], [0, 0, 0], [0, 0, 0]])
    partner = own.at[BACK].set(jnp.array([1, 17, 0b01010]))
    state = SimpleState(Candidate(own, search.model.scaled_cost(own)))

    @jax.jit
    def share_taken(progress):
        context = Context(Cooling(jnp.float32(1e9), progress), 1, jnp.int32(0), partner=partner)
        rngs = CounterRng.from_key(jax.random.key(0), jnp.arange(400))
        after = for_members(lambda rng: search.attempt(rng, state, context)[1].current.genome, rngs)
        return jnp.all(after[:, BACK] == partner[BACK], axis=1).mean()

    assert [share_taken(progress) for progress in (0.0, 0.5, 1.0)] == pytest.approx([0, 0.3, 0.6], abs=0.07)
