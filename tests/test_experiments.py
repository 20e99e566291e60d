import csv
import importlib
import itertools
import json
import sys
from unittest import mock

import jax
import numpy as np
import pytest

import jaxrail

pytest.importorskip("numba")
LEARNING = "multitrack", "grain", "lines"


@pytest.mark.slow
def test_quick_mode_runs_every_experiment(tmp_path, monkeypatch):
    from experiments import publish
    from experiments.baselines.common import interpreted

    importlib.import_module("experiments.baselines.railway")
    monkeypatch.setattr(sys, "argv", ["experiments", "--quick", "--out", str(tmp_path)])
    with interpreted():  # numba would take minutes to compile them all
        importlib.import_module("experiments.__main__").main()
    assert json.loads((tmp_path / "machine.json").read_text())["jax"] == jax.__version__
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in tmp_path.glob("*.csv")}
    races = [rows[0] for name, rows in tables.items() if name.endswith("speed")]
    assert len(races) == 6
    for race in races:
        assert float(race["x numba"]) > 1  # as numba is interpreted here
    assert {"rivals-equal-time", "rivals-railway", "multitrack-taguchi"} < tables.keys()
    numba, ours = tables["gpu-compare"]
    assert (numba["on"], ours["on"]) == ("numba", "cpu")
    assert float(ours["x numba"]) * float(numba["evaluations/s"]) == pytest.approx(float(ours["evaluations/s"]))
    assert (tmp_path / "scaling-population.png").stat().st_size
    assert "lines-speed" in publish.store(tmp_path, tmp_path / "stored")
    assert not (tmp_path / "stored").exists()


def test_a_race_counts_each_sides_evaluations_over_its_own_time(tmp_path):
    from experiments import common, timing

    def numba(problem, name, algorithm, population, generations):
        history = np.rec.fromarrays([np.arange(1, generations + 1) * 2.0], names="seconds")
        return mock.Mock(parameters={"population": population}, history=history)

    bench = common.Bench("race", tmp_path, quick=True)
    with mock.patch.object(jaxrail, "baseline", numba):
        timing.race(bench, jaxrail.load("wang-1"), "random", 8, 3)
    (rates,) = bench.runs
    assert (rates["numba/s"], rates["Python/s"]) == (4, 1)
    assert rates["x numba"] == pytest.approx(rates["jaxrail/s"] / 4, rel=0.01)


@pytest.mark.parametrize(
    ("name", "function"),
    [(name, "search") for name in ("ta001", "wadhawan-10-10", "lines-toy", "yard-day", "network-demo")]
    + [("ore-line", "random_search")],
)
@pytest.mark.slow
def test_a_baseline_draws_varied_genomes_at_the_decoders_costs_and_learns(name, function):
    from experiments.baselines.common import interpreted

    problem = jaxrail.load(name)
    module = importlib.import_module(f"jaxrail.baselines.numba_searches.{problem.kind}")
    with interpreted():
        step = getattr(module, function)(problem, 24, itertools.count())
        generations = [step() for _ in range(8 if problem.kind in LEARNING else 1)]
    genomes, costs = generations[0]
    genomes = genomes.astype(np.int32).reshape(24, *problem.model.genome_shape)
    assert np.allclose(jaxrail.evaluate(problem, genomes) * problem.model.scale, costs, rtol=1e-5)
    assert len(np.unique(genomes, axis=0)) > 20
    assert np.isfinite(costs).mean() > 0.5
    if problem.kind in LEARNING:
        assert generations[-1][1].mean() < costs.mean() - costs.std() / 2


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 30])
def test_the_plain_beam_finds_what_ours_does(width):
    from experiments.baselines.common import interpreted
    from tests.methods import numba_beam

    problem = jaxrail.load("ta001")
    with interpreted():
        order, cost = numba_beam.run_pass(np.asarray(problem.model.times), width)
    assert problem.check(problem.decode(order)).cost == cost
    assert cost == pytest.approx(jaxrail.solve(problem, "beam", population=width, generations=1).cost, rel=0.01)


def test_the_plain_matrix_decoder_agrees_with_the_vectorised_one():
    from experiments.baselines.common import interpreted
    from jaxrail.baselines.numba_searches import dispatch

    problem = jaxrail.load("ore-line")
    model = problem.encoding("matrix")
    line = dispatch.arrays(problem)
    genomes = np.random.default_rng(0).integers(2, size=(40, 9, 13), dtype=np.int32)
    genomes[..., -1] = -1
    judged = jax.jit(type(model).judge)(model, genomes)
    with interpreted():
        plain = [dispatch.judge(line, genome, 0, dispatch.scratch_for(line)) for genome in genomes]
    assert plain == list(zip(judged.cost.tolist(), judged.faults.tolist()))
    assert 0 < np.count_nonzero(judged.faults) < 40
    assert (genomes[..., 1:-2] == judged.repaired[..., 1:-2]).all()


@pytest.mark.slow
def test_pyjobshop_proves_the_cost_that_cp_sat_does():
    from experiments.baselines import job_shop

    line = jaxrail.generate("multitrack", trains=5, segments=3, tracks=2)
    found = job_shop.solve(line, 60, line.decode(np.arange(5)))
    assert line.check(found.schedule).cost == found.bound == jaxrail.baseline(line, "cp-sat", time_limit=60).cost
