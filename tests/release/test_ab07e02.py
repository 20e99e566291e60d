"""What release ab07e02 added to the interface. Add to this file; never take from it.

`ab07e02/names.json` has its functions' arguments, and the public members of its classes.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail

pytestmark = pytest.mark.filterwarnings("ignore:`.*` is deprecated")
FILES = Path(__file__).parent / "ab07e02"
NAMES = json.loads((FILES / "names.json").read_text())
FLAGS = {
    "solve": "loads report",
    "front": "out plot report population seed set time-limit generations evaluations devices backend quiet",
    "check": "loads",
    "compare": "report set",
    "plot": "report",
    "convert": "today demand-columns demand-origins",
    "generate yard": "pull-back car-length",
}
COOLING = {"initial_temperature": 0.5, "final_temperature": 0.25, "coolings": 2, "horizon": 9}
WIDE = COOLING | {"rounds": 2, "steps": 3, "tries": 4, "cull": 0.5}


@pytest.mark.parametrize("name", NAMES)
def test_names_and_arguments(name):
    thing = getattr(jaxrail, name)
    if inspect.isclass(thing):
        assert set(NAMES[name]) <= {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
    else:
        assert [key for key in inspect.signature(thing).parameters if key in NAMES[name]] == NAMES[name]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    offered = re.findall(r"^  --([a-z-]+)", cli(*command.split(), "--help").out, re.MULTILINE)
    assert set(FLAGS[command].split()) <= set(offered)


@pytest.mark.parametrize("name", ["wang-2", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"])
def test_parameters_are_taken_and_can_be_read_back(name):
    wide = COOLING | {"moves": 9, "remove": 2, "push": 1.5} if name == "network-demo" else WIDE
    for method_name, parameters in {"wide": wide, "anneal": COOLING | {"steps": 3, "lag": 5.0}}.items():
        method = jaxrail.make_method(name, method_name, population=4, **parameters)
        assert {key: getattr(method, key) for key in parameters} == parameters
        assert (method.hot, method.cold) == (0.5, 0.25)


def test_a_comparison_has_burdens():
    instance, results = FILES / "dispatch" / "instance.json", [FILES / "dispatch" / "auto" / "result.json"] * 2
    comparison = jaxrail.compare(instance, *results)
    assert "cost by train" in comparison.burdens
    assert dataclasses.replace(comparison, burdens={}).burdens == {}


def test_a_model_that_replaces_anneal_is_run_by_it():
    class Sorting(jaxrail.SequenceModel):
        length = 30

        def scaled_cost(self, order):
            return 1 + jnp.abs(order - jnp.arange(30)).sum()

        def anneal(self, rngs, chains, cooling, steps):
            moved = super().anneal(rngs, chains, cooling, steps)
            genomes = jnp.sort(moved.current.genome)
            return moved.moved_to(moved.current._replace(genome=genomes, cost=self.scaled_costs(genomes)))

    problem = jaxrail.permutation_problem(lambda order: order[0], 30)
    problem.model = Sorting()
    method, key = jaxrail.make_method(problem, "anneal", population=2, steps=1), jax.random.key(0)
    info = method.advance(key, method.init(key), 0.0)[1]
    assert (info.best_cost, info.best_genome.tolist()) == (1, np.arange(30).tolist())
