import csv
import importlib
import json
import sys
from unittest import mock

import jax
import numpy as np
import pytest

import jaxrail

pytest.importorskip("numba")


def test_quick_mode_runs_every_experiment(tmp_path, monkeypatch):
    from experiments.baselines.common import interpreted

    for name in ("multitrack", "grain", "lines", "yard", "dispatch", "network"):
        importlib.import_module(f"experiments.baselines.{name}")
    monkeypatch.setattr(sys, "argv", ["experiments", "--quick", "--out", str(tmp_path)])
    with interpreted():  # numba would take minutes to compile them all
        importlib.import_module("experiments.__main__")
    assert json.loads((tmp_path / "machine.json").read_text())["jax"] == jax.__version__
    tables = {path.stem: list(csv.DictReader(path.read_text().splitlines())) for path in tmp_path.glob("*.csv")}
    assert sum(float(rows[0]["x numba"]) > 0 for name, rows in tables.items() if name.endswith("speed")) == 6
    assert {"scaling-devices", "rivals-equal-time", "multitrack-taguchi"} < tables.keys()
    numba, ours = tables["gpu-compare"]
    assert (numba["on"], ours["on"]) == ("numba", "cpu")
    assert float(ours["auto's cost"]) <= min(float(row["its cost"]) for row in (numba, ours))
    assert (tmp_path / "scaling-population.png").stat().st_size


@pytest.mark.parametrize(
    ("name", "function"),
    [(name, "search") for name in ("ta001", "wadhawan-10-10", "lines-toy", "yard-day", "network-demo")]
    + [("ore-line", "random_search")],
)
def test_a_baseline_gives_its_genomes_the_decoders_costs(name, function):
    from experiments.baselines.common import interpreted

    problem = jaxrail.load(name)
    module = importlib.import_module(f"experiments.baselines.{problem.kind}")
    with interpreted():
        genomes, costs = getattr(module, function)(problem, 6)()
    genomes = genomes.astype(np.int32).reshape(6, *problem.model.blank_genome().shape)
    assert np.allclose(jaxrail.evaluate(problem, genomes) * problem.model.scale, costs, rtol=1e-5)


def test_the_plain_matrix_decoder_agrees_with_the_vectorised_one():
    from experiments.baselines import dispatch
    from experiments.baselines.common import interpreted

    problem = jaxrail.load("ore-line")
    model, line = problem.encoding("matrix"), dispatch.arrays(problem)
    genomes = np.random.default_rng(0).integers(2, size=(40, 9, 13), dtype=np.int32)
    genomes[..., -1] = -1
    judged = jax.jit(type(model).judge)(model, genomes)
    with interpreted():
        plain = [dispatch.judge(line, genome, 0, dispatch.scratch_for(line)) for genome in genomes]
    assert plain == list(zip(judged.cost.tolist(), judged.faults.tolist()))
    assert 0 < np.count_nonzero(judged.faults) < 40
    assert (genomes[..., 1:-2] == judged.repaired[..., 1:-2]).all()


@pytest.mark.parametrize("name", ["ore-line", "yard-day"])
def test_a_cp_sat_schedule_passes_the_checker(name):
    from experiments.baselines import cp_sat

    problem = jaxrail.load(name)
    assert problem.check(cp_sat.solve(problem, 3)[0]).valid


PROGRAM = """
%step (s: s32[]) -> s32[] {
  %s = s32[] parameter(0)
  %a = s32[] fusion(%s), kind=kLoop, calls=%fused
  ROOT %b = (s32[], /*index=1*/f32[2]{0}) custom-call(%a)
}

%test (s: s32[]) -> pred[] {
  ROOT %less = pred[] fusion(%s), kind=kLoop, calls=%fused
}

%block (s: s32[]) -> s32[] {
  ROOT %fixed = s32[] while(%s), condition=%test, body=%step, backend_config={"known_trip_count":{"n":"10"}}
}

ENTRY %main (s: s32[]) -> s32[] {
  %open = s32[] while(%s), condition=%test, body=%block, metadata={op_name="jit(f)/open_loop_0_/while"}
  ROOT %either = s32[] conditional(%s, %s, %s), branch_computations={%test, %step}
}
"""


def test_the_launch_counter_multiplies_kernels_by_turns():
    from experiments import launch_counter

    def halve(number):
        return jax.lax.while_loop(lambda number: number > 1, lambda number: number // 2, number)

    assert launch_counter.count(PROGRAM, lambda: [3]) == (3 * 20 + 4 + 2, 4 + 1)
    with mock.patch("jax.clear_caches"):  # the other tests want their programs
        assert launch_counter.turns_of_loops(halve, 8) == [3]
