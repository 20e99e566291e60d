"""Every method's `advance` works under `vmap` over seeds, hyperparameters and padded instances."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail
from jaxrail.methods.parameters import declared
from tests.marks import slow

SIZES = {
    "multitrack": [{"trains": 5, "segments": 4, "tracks": 1}, {"trains": 8, "segments": 3, "tracks": 1}],
    "grain": [{"trips": 9, "silos": 2, "trains": 3}, {"trips": 6, "silos": 3, "trains": 2}],
    "lines": [{"stations": 6, "routes": 4}, {"stations": 9, "routes": 6}],
    "yard": [{"days": 1, "trains": 6, "bowl": 3}, {"days": 1, "trains": 9, "bowl": 3}],
    "dispatch": [{"places": 6, "trains": 4}, {"places": 4, "trains": 7}],
    "network": [{"stations": 4, "trains": 5}, {"stations": 6, "trains": 3}],
    "railway": [{"stations": 4, "trains": 5}, {"stations": 6, "trains": 3}],
    "periodic": [{"stops": 5, "lines": 4, "pairs": 9}, {"stops": 8, "lines": 3, "pairs": 14}],
}
SHORT = {"steps": 2, "rounds": 2, "tries": 2, "width": 8, "moves": 16, "part_moves": 8}


@functools.cache
def stack_of(kind):
    return jaxrail.stack(jaxrail.generate(kind, seed=seed, **sizes) for seed, sizes in enumerate(SIZES[kind]))


def every_method():
    for kind, sizes in SIZES.items():
        for name in jaxrail.generate(kind, **sizes[0]).method_defaults():
            yield (kind, name) if (kind, name) == ("grain", "ce") else slow(kind, name)


@pytest.mark.parametrize("kind", [kind if kind in ("multitrack", "grain") else slow(kind) for kind in SIZES])
def test_a_padded_genome_costs_what_the_checker_gives_its_real_schedule(kind):
    stack = stack_of(kind)
    rngs = jaxrail.CounterRng.from_key(jax.random.key(1), jnp.arange(12))
    genomes = jax.jit(jax.vmap(lambda model: model.sample(rngs)))(stack.model)
    costs = jax.jit(jax.vmap(lambda model, own: jax.vmap(model.cost)(own)))(stack.model, genomes)
    for index, problem in enumerate(stack.problems):
        (valid,) = np.nonzero(np.isfinite(costs[index]))
        assert len(valid) > 6
        checked = np.array([problem.check(stack.decode(index, genomes[index, each])).cost for each in valid])
        if kind in ("yard", "railway"):  # making their table may polish a schedule
            assert (checked <= costs[index, valid] * (1 + 1e-5)).all()
        else:
            assert checked == pytest.approx(np.array(costs[index, valid]), rel=1e-5)


@pytest.mark.parametrize(("kind", "name"), list(every_method()))
def test_advance_runs_over_instances_seeds_and_hyperparameters_at_once(kind, name):
    stack = stack_of(kind)
    own = declared(jaxrail.make_method(stack.problems[0], name))
    methods = stack.make_method(name, population=16, **{key: size for key, size in SHORT.items() if key in own})
    for key, field in own.items():
        if type(field.default) is float and not field.metadata["static"]:
            methods = methods.replace(**{key: getattr(methods, key) * jnp.float32([1, 0.9])})

    def two_generations(method, key):
        def generation(state, number):
            return method.advance(jax.random.fold_in(key, number), state, number / 2)

        return jax.lax.scan(generation, method.init(key), jnp.arange(2))[1]

    info = jax.jit(jax.vmap(two_generations))(methods, jax.random.split(jax.random.key(0)))
    for index, problem in enumerate(stack.problems):
        best = info.best_cost[index].argmin()
        cost = problem.check(stack.decode(index, info.best_genome[index, best], methods.model)).cost
        assert cost <= info.best_cost[index, best] * (1 + 1e-5) < np.inf
        assert kind in ("yard", "railway") or cost == pytest.approx(float(info.best_cost[index, best]), rel=1e-5)


def test_padding_keeps_the_best_cost():
    stack = stack_of("grain")
    methods = stack.make_method("enumerate", population=2048)
    key = jax.random.key(0)
    costs = jax.vmap(lambda method: method.advance(key, method.init(key), 0.0)[1].best_cost)(methods)
    best = [jaxrail.solve(problem, "enumerate").cost for problem in stack.problems]
    assert costs.tolist() == pytest.approx(best)


@pytest.mark.parametrize(
    ("problems", "message"),
    [
        (["wang-1", "ore-line"], "one kind, not dispatch and multitrack"),
        ([], "not none"),
        ("wang-1", "a list"),
        (["wang-1", "ta001"], "same segments and tracks"),
    ],
)
def test_what_cannot_be_stacked_is_named(problems, message):
    with pytest.raises(jaxrail.InputError, match=message):
        jaxrail.stack(problems)
