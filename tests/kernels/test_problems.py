"""Every problem's kernels as plain JAX, on one lane, and on a GPU's lanes."""

import jax
import numpy as np
import pytest

import jaxrail
from tests.kernels.ways import all_ways, in_each_way, needs_emulator
from tests.marks import slow
from tests.problems import test_dispatch, test_lines, test_lines_seats, test_network, test_yard

pytestmark = needs_emulator
KEY = jax.random.PRNGKey(0)
EMULATED = 6  # genomes; lanes that take turns are slow


def decode(model, genomes):
    return jax.vmap(model.cost)(genomes)


def decoded_in_each_way(model, genomes):
    model, genomes = jax.device_get((model, genomes))
    in_each_way(decode, model, genomes[:EMULATED], ways=[way for way in all_ways() if "lane" in way])
    return in_each_way(decode, model, genomes, ways=[way for way in all_ways() if "lanes" not in way], rtol=1e-6)[0]


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        slow("lines", {"stations": 12, "routes": 4}),
        slow("yard", {"days": 1, "trains": 8, "bowl": 3}),
        slow("yard", {"days": 1, "trains": 8, "bowl": 3, "pull_back": 10}),
        ("dispatch", {"places": 12, "trains": 14}),
        slow("network", {"stations": 4, "trains": 6}),
    ],
)
def test_each_way_samples_and_decodes_alike(kind, sizes):
    def sampled(model, key):
        genomes = model.sample(jaxrail.CounterRng.from_key(key, np.arange(24)))
        return genomes, model.scaled_cost(genomes[0])

    model = jaxrail.generate(kind, seed=1, **sizes).model
    genomes, _ = in_each_way(sampled, model, KEY)
    assert len(set(decoded_in_each_way(model, genomes).tolist())) > 5


@pytest.mark.parametrize(
    "instance",
    [
        *(tests.random_instance(seed) for tests in (test_dispatch, test_network, test_yard) for seed in range(3)),
        *(test_lines.random_instance(seed, cycle) for seed, cycle in enumerate([30, 60, 120])),
    ],
    ids=lambda instance: instance.get("problem", "network"),
)
@pytest.mark.slow
def test_each_way_agrees_on_the_crowded_instances_that_the_simulators_check(instance):
    problem = jaxrail.load(instance)
    decoded_in_each_way(problem.model, problem.sample(jax.random.key(0), 200))


@pytest.mark.parametrize(
    ("seed", "more"), [(0, {"fleet": {"sets": 9}}), (1, {"unserved": 20}), (2, {"max_train_minutes": 900})]
)
@pytest.mark.slow
def test_each_way_agrees_on_seats_and_holds(seed, more):
    problem = test_lines_seats.with_seats(seed, 30 << seed, **more)
    genomes = np.array(problem.sample(jax.random.key(0), 200))
    genomes[..., 3:] = np.random.default_rng(0).integers(0, 2**31, genomes[..., 3:].shape) & 0x01030103
    assert len(set(decoded_in_each_way(problem.model, genomes).tolist())) > 5


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_each_way_holds_a_train_alike(seed):
    problem = jaxrail.load(test_dispatch.random_instance(seed))
    decoded_in_each_way(problem.model, test_dispatch.with_holds(problem.sample(jax.random.key(0), 200), seed))


SHALLOW = {"steps": 3, "tries": 2, "rounds": 2}


@pytest.mark.parametrize(
    ("kind", "sizes", "parameters"),
    [
        ("multitrack", {"trains": 12, "segments": 3, "tracks": 1}, SHALLOW),
        slow("multitrack", {"trains": 12, "segments": 3, "tracks": 2}, SHALLOW | {"tries": 40}),
        slow("grain", {"trips": 12}, SHALLOW | {"tries": 40}),
        slow("lines", {"stations": 12, "routes": 4}, SHALLOW),
        slow("yard", {"days": 3, "trains": 8, "bowl": 3}, SHALLOW | {"steps": 30}),
        slow("yard", {"days": 1, "trains": 8, "bowl": 3, "pull_back": 10}, SHALLOW | {"steps": 30}),
        slow("dispatch", {"places": 12, "trains": 14}, SHALLOW),
        slow("network", {"stations": 4, "trains": 6}, {"moves": 9}),
        slow("network", {"stations": 4, "trains": 6}, {"method": "resample", "steps": 4}),
        slow("railway", {"stations": 4, "trains": 6}, {"moves": 9}),
        slow("periodic", {"stops": 5, "lines": 3}, SHALLOW),
        slow("periodic", {"stops": 5, "lines": 3, "pairs": 8}, SHALLOW),
    ],
)
def test_each_way_runs_the_same_chains(kind, sizes, parameters):
    def generation(method, key):
        """Without the mean cost and the temperature, which XLA works out, and not alike on every device."""
        state, info = method.advance(key, method.init(key), 0.5)
        return [field for name, field in vars(state).items() if name != "temperature_unit"], info.best_scaled_cost

    problem = jaxrail.generate(kind, seed=1, **sizes)
    method = jaxrail.make_method(problem, **{"method": "wide", "population": 3} | parameters)
    in_each_way(generation, method, KEY)
