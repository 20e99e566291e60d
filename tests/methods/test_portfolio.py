import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.methods.chains.portfolio import DECODER, PARTS, WHOLE
from jaxrail.methods.turns import Turns
from jaxrail.xla.platforms import tracing_for

KEY = jax.random.key(0)


@jax.jit
def shares(factors, lengths):
    """Of a run in which each turn of a search ends at the best cost times its factor."""

    def take_turn(turns):
        now = jnp.minimum(turns.began + lengths[turns.search], 1)
        return turns.having_found(turns.to_beat * factors[turns.search]).next(now, 1.0, lengths)

    start = Turns.first(3)._replace(to_beat=jnp.float32(1000))
    return jax.lax.while_loop(lambda turns: turns.began < 1, take_turn, start).spent


@pytest.mark.parametrize("search", range(3))
def test_the_one_search_that_gains_gets_nearly_all_the_time_and_every_other_a_try(search):
    spent = shares(jnp.ones(3).at[search].set(0.99), jnp.full(3, 0.02))
    assert spent[search] > 0.9
    assert spent.min() >= 0.0199


def test_where_none_gains_a_search_that_stays_far_above_the_best_gets_less():
    level, also_level, far = shares(jnp.array([1, 1, 1.5]), jnp.full(3, 0.01)).tolist()
    assert level == pytest.approx(also_level, abs=0.011)
    assert 0 < far < level / 3


def test_a_search_that_finds_no_schedule_loses_weight_whether_or_not_another_has_one():
    for to_beat in (0, 50, np.inf):
        turns = Turns.first(2)._replace(to_beat=jnp.float32(to_beat)).next(0.1, 1.0, jnp.full(2, 0.1))
        assert (int(turns.search), -5 < turns.log_weights[0] < 0) == (1, True)


def test_a_long_turn_is_cut_to_fit_or_not_begun():
    lengths, turns = jnp.array([0.4, 0.05]), Turns.first(2)._replace(search=jnp.int32(1), spent=jnp.array([0.01, 0.5]))
    begun = turns.next(0.7, 1.0, lengths)
    assert (int(begun.search), float(begun.share_done(0.85, 1.0, lengths))) == (0, pytest.approx(0.5))
    assert turns.next(0.85, 1.0, lengths).search == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_decoded_schedule_is_taken_over_at_its_own_cost(seed):
    problem = jaxrail.generate("network", stations=4, trains=8, seed=seed)
    both = problem.encoding("both")
    gpu_form = jax.jit(lambda genome: both.from_decoder(genome))
    for genome in np.asarray(problem.sample(jax.random.key(seed), 10)):
        ticks, schedule = jax.jit(type(both).from_decoder)(both, genome), problem.decode(genome)
        with tracing_for("gpu"):
            np.testing.assert_array_equal(ticks, gpu_form(genome))
        np.testing.assert_array_equal(ticks, problem.encode(both, problem.tabulate(problem.model, genome)))
        assert problem.check(problem.decode(ticks)).cost == problem.check(schedule).cost


@pytest.mark.slow
def test_a_gain_of_the_decoder_becomes_the_best_schedule_and_the_others_go_on_from_it():
    problem, sizes = jaxrail.load("network-demo"), {"population": 2, "moves": 8, "part_moves": 40}
    method = jaxrail.make_method(problem, "portfolio", first_share=0.01, decoder_share=0.1, **sizes)
    poor = method.model.from_decoder(problem.model.plain(problem.model.first_come))
    with tracing_for("cpu"):
        state, searches, costs = method.warm_start(method.init(KEY), poor), [], [float(problem.cost(poor))]
        for number in range(1, 25):  # the first turn is over before the first generation
            state, info = method.advance(jax.random.fold_in(KEY, number), state, number / 25)
            searches.append(int(state.turns.search))
            costs.append(float(info.best_cost))
            assert problem.check(problem.decode(info.best_genome)).cost == costs[-1]
            assert searches[-1] != PARTS or state.scaled_cost == costs[-1]
    assert searches[:4] == [DECODER, DECODER, DECODER, PARTS]
    assert WHOLE in searches
    assert costs[3] < costs[0]
    assert costs == sorted(costs, reverse=True)
