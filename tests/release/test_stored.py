"""Files that a release has written open, whole, in every later one. Never regenerate those in `stored`.

`six-generations.json` holds what the same release returned for each stored run: afresh with seed 1, and resumed
from its checkpoint.
"""

import json
import shutil
from pathlib import Path

import pytest

import jaxrail

STORED = Path(__file__).parents[1] / "stored"
RUNS = sorted(STORED.glob("format-1/*/*/"))
each_run = pytest.mark.parametrize("run", RUNS, ids=lambda run: "-".join(run.parts[-3:]))


@each_run
def test_instance_and_result(run):
    problem, stored = jaxrail.load(run.parent / "instance.json"), json.loads((run / "result.json").read_text())
    result = jaxrail.load_result(problem, run / "result.json")
    assert problem.check(result.schedule).cost == pytest.approx(stored["cost"])
    assert {key: value for key, value in result.to_dict().items() if key in stored} == stored


@pytest.mark.parametrize("kind", ["multitrack", "grain", "lines", "yard", "dispatch"])
def test_workbook(kind):
    folder = STORED / "format-1" / kind
    assert jaxrail.load(folder / "instance.xlsx").to_dict() == jaxrail.load(folder / "instance.json").to_dict()


@each_run
def test_a_seed_and_a_checkpoint_lead_where_they_did(run, tmp_path):
    stored = json.loads((run / "result.json").read_text())
    expected = json.loads((run.parents[1] / "six-generations.json").read_text())[f"{run.parent.name}/{run.name}"]
    shutil.copy(run / "checkpoint.npz", tmp_path)
    options = stored["parameters"] | {"generations": 6, "devices": 1}
    for name, more in {"seed 1": {"seed": 1}, "resumed": {"seed": stored["seed"], "checkpoint": tmp_path}}.items():
        result = jaxrail.solve(run.parent / "instance.json", run.name, **options, **more)
        found = {"cost": result.cost, "generations": result.generations, "mean": result.history["mean"][-1]}
        assert found == pytest.approx(expected[name], rel=1e-5, abs=1e-3, nan_ok=True)
        assert stored["parameters"].keys() <= result.parameters.keys()
    assert result.history.seconds[: stored["generations"]].tolist() == stored["history"]["seconds"]


@pytest.mark.parametrize("folder", sorted(STORED.glob("format-2/*/")), ids=lambda folder: folder.name)
def test_a_checkpoint_of_wide_goes_on(folder, tmp_path):
    """Its instance is that of format 1. It holds two generations."""
    stored = json.loads((folder / "run.json").read_text())
    shutil.copy(folder / "checkpoint.npz", tmp_path)
    instance, options = STORED / "format-1" / folder.name / "instance.json", stored["parameters"] | {"generations": 3}
    result = jaxrail.solve(instance, checkpoint=tmp_path, devices=1, **options)
    assert result.history.seconds[:2].tolist() == stored["seconds"]
    assert (result.generations, result.cost <= stored["cost"]) == (3, True)


def test_every_point_of_a_front():
    for number, point in enumerate(json.loads((STORED / "front-1.json").read_text())["points"], 1):
        result = jaxrail.load_result("wadhawan-10-10", f"{STORED / 'front-1.json'}:{number}")
        assert result.to_dict() == point["result"]
        assert result.problem.check(result.schedule).cost == point["values"][0]
