"""Every name, argument and flag that release 9356288 documents must work, unless the changelog says how to upgrade."""

import inspect
import json
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail

KEY = jax.random.key(0)
SIGNATURES = {  # positional arguments, then keywords
    "evaluate": ("problem population", "devices chunk"),
    "generate": ("problem", ""),
    "load": ("source", ""),
    "load_gtfs": ("path demand", "date route_types"),
    "load_result": ("problem path", ""),
    "make_method": ("problem method", "population"),
    "permutation_problem": ("cost length", ""),
    "save": ("problem path", ""),
    "solve": (
        "problem method",
        "population seed time_limit generations evaluations patience start checkpoint devices backend chunk"
        " on_progress",
    ),
    "sweep": ("problems method", "seeds population generations evaluations patience backend"),
}
ASSUMPTIONS = {"track": "single", "block_minutes": 3, "headway": 2, "capacity": 3, "dwell": 1, "transfer": 3}
ASSUMPTIONS |= {"cycle": 30, "weight": 50, "min_trips": 1}
FLAGS = {
    "solve": "method population seed set time-limit generations evaluations patience out csv plot gtfs displib view"
    " start checkpoint devices backend chunk coordinator processes process-id quiet",
    "check": "set",
    "plot": "out view set",
    "convert": "demand date route-types " + " ".join(ASSUMPTIONS).replace("_", "-"),
    "generate multitrack": "out seed trains segments tracks",
    "generate grain": "out seed silos trains trips",
    "generate lines": "out seed stations routes",
    "generate yard": "out seed days trains bowl",
    "generate dispatch": "out seed places trains interval",
    "generate network": "out seed stations trains interval",
    "": "version",
}
CHAINS = {"initial_temperature": 0.5, "final_temperature": 0.25, "steps": 3, "lag": 5.0, "coolings": 2, "horizon": 9}
CE = {"rho": 0.25, "alpha": 0.5}
EDA = {"elite": 0.5, "rate": 0.25, "local_steps": 2}
SEQUENCES = {"auto": CHAINS, "ce": CE, "gradient": {"rate": 0.5, "optimiser": "sgd"}, "enumerate": {}, "random": {}}
GA = {"variant": 2, "crossover": 0.5, "mutation": 0.25, "penalty": 9.0, "epsilon": 0.5, "stall": 7}
METHODS = {
    "wang-2": SEQUENCES | {"eda": EDA},
    "wadhawan-10-10": SEQUENCES,
    "lines-toy": {"auto": CHAINS, "ce": CE | {"keep_elite": True, "option": 1, "epsilon": 0.25}, "random": {}},
    "yard-day": {"auto": CHAINS, "aco": {"update": "centred", "percentage": 50.0, "rate": 0.5}, "random": {}},
    "ore-line": {"auto": CHAINS, "ga": GA, "random": {}},
    "network-demo": {"auto": CHAINS, "eda": EDA, "ce": CE, "random": {}},
}
BUNDLED = "grain-network lines-national ore-line-large yard-week wang-1 wang-3 ta001 ta120 wadhawan-8-13"
BUNDLED += " wadhawan-11-10 wadhawan-7-18 wadhawan-11-11 wadhawan-12-12 wadhawan-50-50"
RESULT = "status cost lower_bound method parameters seed evaluations generations seconds compile_seconds memory"
RESULT += " stopped_by start_cost reasons schedule genome history"
STORED = Path(__file__).parents[1] / "stored" / "format-1"


def test_names_and_arguments():
    assert {*SIGNATURES, "InputError", "Method", "Problem", "Result"} <= set(jaxrail.__all__)
    assert issubclass(jaxrail.InputError, ValueError)
    for name, (positional, keywords) in SIGNATURES.items():
        signature = inspect.signature(getattr(jaxrail, name))
        assert list(signature.parameters)[: len(positional.split())] == positional.split()
        assert set(keywords.split()) <= signature.parameters.keys()
        signature.bind(*positional.split(), **dict.fromkeys(keywords.split()))


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    offered = re.findall(r"^  --([a-z-]+)", cli(*command.split(), "--help").out, re.MULTILINE)
    assert set(FLAGS[command].split()) <= set(offered)


@pytest.mark.parametrize("name", METHODS)
def test_parameters_are_taken_and_can_be_read_back(name):
    problem = jaxrail.load(name)
    for method_name, parameters in METHODS[name].items():
        method = jaxrail.make_method(problem, method_name, population=4, **parameters)
        assert isinstance(method, jaxrail.Method)
        assert {key: getattr(method, key) for key in ["population", *parameters]} == {"population": 4, **parameters}


def test_a_hyperparameter_is_replaced_by_its_released_name():
    method = jaxrail.make_method("wang-2", population=2)
    changed = method.replace(initial_temperature=7.0, steps=3, population=5)
    assert (changed.initial_temperature, changed.steps, changed.population, changed.lag) == (7, 3, 5, method.lag)


def test_bundled_instances_and_generators():
    assert [jaxrail.load(name).name for name in BUNDLED.split()] == BUNDLED.split()
    for command in (command for command in FLAGS if command.startswith("generate")):
        sizes = {key: 12 if key == "stations" else 4 for key in FLAGS[command].split()[1:]}
        assert jaxrail.generate(command.split()[1], **sizes).kind == command.split()[1]


def test_a_program_on_problems_and_results(tmp_path):
    problem = jaxrail.load("wang-2")
    reports = []
    assert isinstance(problem, jaxrail.Problem)
    assert (problem.name, problem.kind, problem.size[:9]) == ("wang-2", "multitrack", "10 trains")
    assert problem.columns == ("train", "segment", "track", "enter", "leave")
    population = problem.sample(key=KEY, count=8)
    costs = jaxrail.evaluate(problem.to_dict(), population, devices=1, chunk=4)
    verdict = problem.check(schedule=problem.decode(genome=population[0]))
    assert (verdict.valid, verdict.cost, verdict.broken) == (True, costs[0], ())
    assert problem.cost(genome=population[0]) == problem.model.cost(population[0]) >= problem.lower_bound
    assert (problem.model.scaled_costs(population) == costs * problem.model.scale).all()
    assert problem.model.scaled_cost(population[0]) == costs[0]

    options = {"population": 2, "generations": 2, "devices": 1, **CHAINS}
    result = jaxrail.solve(problem, backend="cpu", chunk=2, on_progress=reports.append, **options)
    assert isinstance(result, jaxrail.Result)
    assert (result.method, {key: result.parameters[key] for key in CHAINS}) == ("anneal", CHAINS)
    assert all(hasattr(result, name) and name in result.to_dict() for name in RESULT.split())
    assert result.history.dtype.names == ("generation", "evaluations", "seconds", "best", "mean", "failed")
    last = reports[-1]
    assert (last.generation, last.evaluations, last.cost, last.fraction) == (2, result.evaluations, result.cost, 1)
    assert last.seconds == result.seconds
    assert f"cost: {result.cost}" in result.summary()
    assert result.plot(ax=None, view="convergence").lines
    result.save(path=tmp_path / "result.json")
    result.save_csv(path=tmp_path / "schedule.csv")
    assert json.loads((tmp_path / "result.json").read_text())["parameters"]["initial_temperature"] == 0.5
    assert jaxrail.load_result(problem, tmp_path / "schedule.csv").schedule == result.schedule
    (row,) = jaxrail.sweep(problem, seeds=[0], population=2, generations=2, **CHAINS | {"initial_temperature": [0.5]})
    assert (
        row.items()
        >= {
            "instance": "wang-2",
            "method": "auto",
            "initial_temperature": 0.5,
            "seed": 0,
            "cost": result.cost,
        }.items()
    )
    assert {"status", "generations", "evaluations"} <= row.keys()


def test_a_command_line_with_released_parameters(cli):
    settings = [word for key, value in CHAINS.items() for word in ("--set", f"{key}={value}")]
    assert cli("solve", "wang-2", "--population", 2, "--generations", 2, "--devices", 1, *settings).status == 0


def test_feeds_and_displib_solutions(tmp_path):
    lines, network = (
        jaxrail.load_result(STORED / kind / "instance.json", STORED / kind / "auto" / "result.json")
        for kind in ("lines", "network")
    )
    with pytest.warns(UserWarning, match="no lat and lon"):
        lines.save_gtfs(path=tmp_path / "feed.zip")
    assert jaxrail.load_gtfs(tmp_path / "feed.zip", None, date=None, route_types=[2], **ASSUMPTIONS).kind == "lines"
    assert lines.plot(route="Up").collections
    network.save_displib(path=tmp_path / "solution.json")
    assert jaxrail.load_result(network.problem, tmp_path / "solution.json").cost == network.cost


def test_ask_and_tell_with_a_cost_of_ones_own():
    problem = jaxrail.permutation_problem(lambda order, weights: order @ weights, 5, jnp.arange(5.0))
    method = jaxrail.make_method(problem, population=3, initial_temperature=1e-6, final_temperature=1e-6)
    state = method.init(key=KEY)
    genomes = method.ask(key=KEY, state=state)
    costs = jax.vmap(method.model.cost)(genomes)
    after = method.tell(key=KEY, state=state, genomes=genomes, costs=costs)
    assert after.scaled_costs.min() == min(costs.min(), state.scaled_costs.min())


def test_a_method_that_defines_the_three_hooks():
    class Greedy(jaxrail.Method):
        def _init(self, key):
            return self.model.blank_genome() + jnp.arange(self.model.length)

        def _ask(self, prepared, streams, indices):
            shifts = streams.fold_in(1).below(0, self.model.length)
            return jax.vmap(jnp.roll, (None, 0))(prepared, shifts)

        def _tell(self, key, state, genomes, costs):
            return self.shards.best(genomes, costs)[0]

    method = Greedy(model=jaxrail.load("wang-2").model, population=6)
    genomes = method.ask(KEY, method.init(KEY))
    assert (method.tell(KEY, None, genomes, np.array([5, 4, 1, 3, 2, 9])) == genomes[2]).all()
