import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail import registry
from jaxrail.methods.beam import selection
from jaxrail.xla.platforms import tracing_for
from tests.marks import slow

KEY = jax.random.key(0)


class Path(jaxrail.BeamModel):
    """The shortest path through all towns, from a depot, which is the last row."""

    km: jax.Array

    @property
    def length(self):
        return self.km.shape[1]

    def scaled_cost(self, order):
        return self.km[-1, order[0]] + self.km[order[:-1], order[1:]].sum()

    def root(self):
        return self.length, 0

    def score_children(self, node, level):
        return node[1] + self.km[node[0]]

    def extend(self, node, child):
        return child, node[1] + self.km[node[0], child]


@dataclasses.dataclass
class Visit:
    town: int


class Towns(jaxrail.Problem):
    kind = "towns"
    row_type = Visit

    def __init__(self, km, model=Path):
        super().__init__(km.tolist())
        self.model = model(km=jnp.int32(km))

    def tabulate(self, model, genome):
        return [Visit(int(town)) for town in genome]

    def judge(self, rows):
        assert sorted(row.town for row in rows) == list(range(len(self.instance) - 1))
        return jaxrail.Verdict(length_of(self.instance, [row.town for row in rows]))


def length_of(km, order):
    return sum(km[a][b] for a, b in itertools.pairwise([-1, *order]))


def distances(towns, seed):
    return np.random.default_rng(seed).integers(1, 100, (towns + 1, towns))


def plain_beam(km, width):
    """The length that a beam finds, and whether two nodes were close at any cut."""
    nodes = [(0, ())]
    is_close = False
    for _ in km[0]:
        best = {}
        for _, order in nodes:
            for town in set(range(len(km[0]))) - set(order):
                state = (frozenset(order), town)
                child = (length_of(km, (*order, town)), (*order, town))
                best[state] = min(best.get(state, child), child)
        ranked = sorted(best.values())
        is_close |= len(ranked) > width and ranked[width][0] - ranked[width - 1][0] < 1 + ranked[width][0] / 100
        nodes = ranked[:width]
    return nodes[0][0], is_close


@pytest.mark.parametrize("width", [1, 2])
def test_a_pass_finds_what_a_plain_beam_finds(width):
    clear = [(km, plain_beam(km, width)) for km in (distances(7, seed) for seed in range(40))]
    clear = [(km, length) for km, (length, is_close) in clear if not is_close]
    assert len(clear) >= 8
    found = [jaxrail.solve(Towns(km), "beam", population=width, generations=1).cost for km, _ in clear]
    assert found == [length for _, length in clear]


def test_without_its_duplicates_a_beam_as_wide_as_the_states_is_exact():
    # A level has at most 140 pairs of a set and a last town, but up to 5,040 orders.
    for km in (distances(7, seed) for seed in range(10)):
        best = min(length_of(km, order) for order in itertools.permutations(range(7)))
        assert jaxrail.solve(Towns(km), "beam", population=200, generations=1).cost == best


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize("finite", [1, 5, 20, 21, 90])
def test_selection_keeps_the_best_and_the_earliest_of_equals(platform, finite):
    rng = np.random.default_rng(finite)
    scores = rng.permutation(np.where(np.arange(100) < finite, rng.integers(-9, 9, 100), np.inf)).astype(np.float32)
    with tracing_for(platform):
        chosen, count = jax.jit(selection.best_candidates, static_argnums=1)(scores, 20)
    expected = sorted(np.argsort(scores, kind="stable")[: min(finite, 20)])
    assert (count, chosen.tolist()) == (len(expected), expected + expected[:1] * (20 - len(expected)))


def test_a_duplicate_always_has_a_better_twin_and_few_are_missed():
    rng = np.random.default_rng(0)
    hashes = rng.choice(rng.integers(2**32, size=300, dtype=np.uint32), 1000)
    scores = rng.integers(20, size=1000).astype(np.float32)
    ranks = np.argsort(np.argsort(scores, kind="stable"))
    has_twin = ((hashes[:, None] == hashes) & (ranks < ranks[:, None])).any(axis=1)
    found = np.asarray(selection.is_duplicate(scores, hashes))
    assert not (found & ~has_twin).any()
    assert found.sum() > 0.85 * has_twin.sum()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_score_that_is_not_finite_is_the_last_resort(bad):
    class NotFirst(Path):
        def score_children(self, node, level):
            is_bad = ((jnp.arange(self.length) == 0) & (level < self.length - 1)) | (level == self.length - 1)
            return jnp.where(is_bad, bad, super().score_children(node, level))

    result = jaxrail.solve(Towns(distances(7, 0), NotFirst), "beam", population=50, generations=3)
    assert result.genome[-1] == 0


class OneScore(Path):
    def score_children(self, node, level):
        return node[1]


class Growing(Path):
    def extend(self, node, child):
        return child, node[1] + 0.5


@pytest.mark.parametrize(
    ("model", "words"),
    [(OneScore, "OneScore.score_children must return one score for each of the 7"), (Growing, "Growing.extend must")],
)
def test_a_faulty_model_is_told_what_is_wrong(model, words):
    with pytest.raises(jaxrail.InputError, match=words):
        jaxrail.solve(Towns(distances(7, 0), model), "beam")


TREES = [
    jaxrail.generate("multitrack", trains=18, segments=4, tracks=1),
    jaxrail.generate("multitrack", trains=18, segments=4, tracks=3),
    slow(jaxrail.generate("multitrack", trains=9, segments=22, tracks=3)),
    jaxrail.generate("grain", silos=3, trains=4, trips=20),
    slow(jaxrail.generate("grain", silos=34, trains=33, trips=40)),
    slow(jaxrail.generate("grain", silos=1, trains=1, trips=1)),
    slow(jaxrail.generate("multitrack", trains=1, segments=1, tracks=1)),
]


@pytest.mark.parametrize("problem", TREES)
def test_at_the_last_level_scores_differ_as_the_checked_costs_do(problem):
    @jax.jit
    def last_score(model, genome):
        node = jax.lax.scan(lambda node, symbol: (model.extend(node, symbol), None), model.root(), genome[:-1])[0]
        return model.score_children(node, model.length - 1)[genome[-1]] / model.scale

    genomes = problem.sample(KEY, 8)
    costs = np.array([problem.check(problem.decode(genome)).cost for genome in genomes])
    scores = np.array([last_score(problem.model, genome) for genome in genomes])
    np.testing.assert_allclose(scores - scores[0], costs - costs[0], atol=0.01)
    result = jaxrail.solve(problem, "beam", population=64, generations=2)
    assert problem.check(result.schedule).cost == result.cost <= costs.min()


@pytest.mark.slow
def test_width_and_learning_both_pay():
    problems = [jaxrail.generate("multitrack", trains=60, segments=10, tracks=1, seed=seed) for seed in range(6)]

    def total(**options):
        return sum(jaxrail.solve(problem, "beam", devices=1, **options).cost for problem in problems)

    assert total(population=256, generations=1) < total(population=16, generations=1)
    assert total(population=16, generations=12, noise=0) < total(population=16, generations=12, noise=0, rate=0)


def passes_in(generations, **options):
    method = jaxrail.make_method("ta001", "beam-anneal", population=3, width=8, steps=2, **options)
    state = method.init(KEY)
    advance = jax.jit(type(method).advance)
    passes = []
    for progress in generations:
        state = advance(method, KEY, state, progress)[0]
        passes.append(int(state.bonuses.passes))
    return passes


@pytest.mark.slow
def test_the_passes_end_at_their_number_or_their_share_of_the_run_and_do_not_start_again():
    assert passes_in([-1] * 5, passes=3) == [1, 2, 3, 3, 3]
    assert passes_in([0, 0.1, 0.2, 0.3, 0.01], beam_share=0.35) == [1, 2, 3, 3, 3]
    assert passes_in([0.9, 0.95], beam_share=0.0) == [1, 1]


@pytest.mark.slow
def test_the_chains_start_from_the_beam_unless_they_are_given_better():
    beam = jaxrail.solve("ta001", "beam", population=8, generations=1)
    assert jaxrail.solve("ta001", "beam-anneal", width=8, generations=1).cost <= beam.cost
    good = jaxrail.solve("ta001", "anneal", generations=50)
    method = jaxrail.make_method("ta001", "beam-anneal", population=3, width=8, steps=2)
    state = method.advance(KEY, method.warm_start(method.init(KEY), good.genome), 0.0)[0]
    assert state.scaled_costs.tolist() == [good.cost] * 3
    assert good.cost < beam.cost


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("ta001", {}, "anneal"),
        ("ta101", {}, "beam-anneal"),
        ("ta101", {"steps": 5}, "beam-anneal"),
        ("ta101", {"tries": 2}, "beam-wide"),
        ("ta001", {"width": 8, "steps": 5}, "beam-anneal"),
        ("ta001", {"width": 8, "tries": 2}, "beam-wide"),
    ],
)
def test_auto_goes_by_size_and_says_so_if_a_parameter_needs_another_method(name, given, expected, recwarn):
    problem = jaxrail.load(name)
    assert registry.name_of(problem, jaxrail.make_method(problem, **given)) == expected
    is_usual = expected == problem.default_method(None, "cpu")
    assert [str(note.message).endswith(f"running {expected}") for note in recwarn] == [True] * (not is_usual)


@pytest.mark.slow
def test_the_width_follows_the_time_limit_and_a_resumed_run_keeps_its_own(tmp_path):
    def width(**options):
        return jaxrail.solve("ta001", "beam-anneal", generations=1, devices=1, **options).parameters["width"]

    short = width(time_limit=0.01, checkpoint=tmp_path)
    assert width(time_limit=1, checkpoint=tmp_path) == short < width(time_limit=1)


@pytest.mark.slow
def test_auto_goes_on_with_a_checkpoint_from_before_it_had_a_beam(tmp_path):
    jaxrail.solve("wadhawan-50-50", "anneal", generations=2, checkpoint=tmp_path)
    result = jaxrail.solve("wadhawan-50-50", generations=3, checkpoint=tmp_path)
    assert (result.generations, "width" in result.parameters) == (3, False)
    assert result.method == "anneal"
