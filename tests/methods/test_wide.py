import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.api.choice import Conditions
from jaxrail.api.configure import configure
from jaxrail.xla.platforms import tracing_for
from tests.marks import slow

KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("problem", "parameters"),
    [
        (lambda: jaxrail.load("ta001"), {}),
        slow(lambda: jaxrail.load("lines-toy"), {}),
        slow(lambda: jaxrail.generate("yard", days=3, trains=16, bowl=4), {"steps": 20}),
    ],
    ids=["heads and tails", "inherited trains", "merged parts"],
)
def test_costs_that_moves_carry_along_are_the_decoders(problem, parameters):
    problem = problem()
    method = jaxrail.make_method(problem, "wide", population=12, **parameters)
    with tracing_for("cpu"):
        first = state = method.init(KEY)
        for number in range(4):
            state, _ = method.advance(jax.random.fold_in(KEY, number), state, 0.6 + number / 10)
    np.testing.assert_allclose(state.scaled_costs, jax.vmap(method.model.scaled_cost)(state.genomes), rtol=1e-5)
    for genome, cost in zip(state.genomes, method.model.to_cost(state.scaled_costs)):
        # A yard's schedule may be cheaper, as its bowl tracks are allotted again.
        assert problem.check(problem.decode(genome, method.model)).cost <= cost * (1 + 1e-5)
    assert state.scaled_costs.min() < first.scaled_costs.min()


def test_resampling_replaces_the_dearest_by_copies_of_cheaper_ones():
    method = jaxrail.make_method("wang-2", "wide", population=40, cull=0.25)
    genomes = np.repeat(np.arange(40)[:, None], 10, axis=1)
    costs = np.arange(40.0)[::-1]
    after = method.tell(KEY, method.init(KEY), genomes, costs).genomes[:, 0]
    assert after[10:].tolist() == list(range(10, 40))
    assert after[:10].min() >= 10


@pytest.mark.parametrize(
    ("platform", "given", "resumed", "chosen"),
    [
        ("cpu", {}, None, "anneal"),
        ("gpu", {}, None, "wide"),
        ("gpu", {"initial_temperature": 1}, None, "wide"),
        ("gpu", {"steps": 3}, None, "wide"),
        ("cpu", {"tries": 2, "steps": 3}, None, "wide"),
        ("gpu", {}, "anneal", "anneal"),
        ("cpu", {}, "wide", "wide"),
        ("cpu", {}, "eda", "anneal"),
    ],
)
def test_what_auto_stands_for(platform, given, resumed, chosen):
    assert (
        configure(jaxrail.load("wang-2"), "auto", None, given, Conditions(platform, None, {"method": resumed})).name
        == chosen
    )


@pytest.mark.parametrize(
    ("name", "run", "given", "tries", "cull"),
    [
        ("ore-line-large", Conditions("cpu", 0.5), {}, 2, 0.1),
        ("ore-line-large", Conditions("cpu", 15), {}, 4, 0.05),
        ("ore-line-large", Conditions("cpu", 600), {}, 20, 0.015),
        ("ore-line-large", Conditions("cpu", 4), {"tries": 7}, 7, 0.015),
        ("ore-line-large", Conditions("cpu", 4), {"cull": 0.5}, 20, 0.5),
        ("ore-line-large", Conditions("cpu", None, time_limit=4), {}, 20, 0.015),
        ("ore-line-large", Conditions("gpu", 4), {}, 20, 0.015),
        ("ore-line", Conditions("cpu", 4), {}, 20, 0.015),
    ],
)
def test_a_cpu_sweeps_a_long_day_with_the_tries_that_its_time_allows(name, run, given, tries, cull):
    method = configure(jaxrail.load(name), "wide", None, given, run).method
    assert (method.tries, float(method.cull)) == (tries, pytest.approx(cull))


def test_auto_cannot_be_both():
    with pytest.raises(jaxrail.InputError, match="no one method has all of lag, tries"):
        jaxrail.solve("wang-2", lag=3, tries=2)


def test_a_gpu_runs_many_chains_on_every_problem():
    for name in ("wang-1", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo", "railway-demo"):
        setup = configure(jaxrail.load(name), "auto", None, {}, Conditions("gpu"))
        assert (setup.name, setup.method.population >= 256) == ("wide", True)


@pytest.mark.slow
def test_the_tries_that_a_short_time_gets_finish_a_sweep_that_the_usual_ones_cannot():
    """Counts stand in for the clock: both runs get the evaluations of the short one's 45 generations."""
    short = configure(jaxrail.load("ore-line-large"), "wide", 16, {}, Conditions("cpu", 0.5)).method
    budget = 45 * short.evaluations()
    fitted = jaxrail.solve("ore-line-large", short, evaluations=budget)
    usual = jaxrail.solve("ore-line-large", "wide", population=16, evaluations=budget)
    assert (fitted.generations, usual.generations) == (45, 4)
    assert fitted.cost < usual.cost
