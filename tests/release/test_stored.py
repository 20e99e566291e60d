"""Files that a release has written open, whole, in every later one. Never regenerate them.

`stored/format-1` is from 9356288. `ab07e02`, `stored/format-2` and `stored/front-1.json` are from ab07e02.
`a1d4543` is from that release, with the population and the parameters that it gave a GPU. So are
`a1d4543-replanned` and `a1d4543-portfolio`.
"""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.engine.programs import Programs
from tests.marks import slow

STORED = Path(__file__).parents[1] / "stored"
SECOND = Path(__file__).parent / "ab07e02"
RELEASES = STORED / "format-1", SECOND, SECOND.with_name("a1d4543")
RUNS = sorted(run for release in RELEASES for run in release.glob("*/*/"))
WORKBOOKS = sorted(path for release in RELEASES for path in release.glob("*/instance.xlsx"))
RENAMED = {"price": "scaled_cost", "prices": "scaled_costs", "heat": "temperature_unit", "told": "generation"}


def read(path):
    """A stored result, with today's names for its two temperatures."""
    return json.loads(
        path.read_text().replace('"hot"', '"initial_temperature"').replace('"cold"', '"final_temperature"')
    )


def name_of(path):
    return "-".join(path.parts[-3:])


@pytest.mark.parametrize("run", RUNS, ids=name_of)
def test_instance_and_result(run):
    problem = jaxrail.load(run.parent / "instance.json")
    stored = read(run / "result.json")
    result = jaxrail.load_result(problem, run / "result.json")
    assert problem.check(result.schedule).cost == pytest.approx(stored["cost"])
    assert {key: value for key, value in result.to_dict().items() if key in stored} == stored


@pytest.mark.parametrize("path", WORKBOOKS, ids=name_of)
def test_workbook(path):
    assert jaxrail.load(path).to_dict() == jaxrail.load(path.with_suffix(".json")).to_dict()


@pytest.fixture
def resume(tmp_path, monkeypatch):
    """Goes on from a checkpoint, and asserts that the search was handed every array of the file."""

    def run(folder, instance, method, **options):
        handed = []
        advance = Programs.advance
        monkeypatch.setattr(Programs, "advance", lambda self, run, c: handed.append(run) or advance(self, run, c))
        shutil.copy(folder / "checkpoint.npz", tmp_path)
        result = jaxrail.solve(instance, method, checkpoint=tmp_path, devices=1, **options)
        with np.load(folder / "checkpoint.npz") as file:
            names = [name for name in file if name.startswith("run/")]
            stored = {tuple(RENAMED.get(part, part) for part in name.split("/")[1:]): file[name] for name in names}
        if handed:
            leaves = jax.tree.leaves_with_path(handed[0])
            found = {tuple(jax.tree_util.keystr(path, simple=True, separator="/").split("/")): x for path, x in leaves}
            np.testing.assert_equal(jax.device_get(found), stored)
        else:
            assert result.stopped_by in ("lower bound", "convergence")
        return result

    return run


@pytest.mark.parametrize("run", [run if run.parent.name == "grain" else slow(run) for run in RUNS], ids=name_of)
def test_a_checkpoint_goes_on(run, resume):
    stored = read(run / "result.json")
    count = stored["generations"]
    options = stored["parameters"] | {"generations": stored["generations"] + 1}
    result = resume(run, run.parent / "instance.json", run.name, seed=stored["seed"], **options)
    assert result.history.seconds[:count].tolist() == stored["history"]["seconds"]
    assert result.parameters.items() >= options.items()
    # A run that took its defaults must go on too, whatever those are now.
    settings = {name: options[name] for name in result.problem.settings if name in options}
    bare = resume(run, run.parent / "instance.json", run.name, seed=stored["seed"], generations=count + 1, **settings)
    assert (bare.parameters, bare.cost) == (result.parameters, result.cost)


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted(STORED.glob("format-2/*/")), ids=lambda folder: folder.name)
def test_auto_goes_on_with_the_wide_of_a_checkpoint(folder, resume):
    """Its instance is that of format 1. It holds two generations."""
    stored = read(folder / "run.json")
    instance = STORED / "format-1" / folder.name / "instance.json"
    result = resume(folder, instance, "auto", **stored["parameters"] | {"generations": 3})
    assert (result.generations, result.history.seconds[:2].tolist()) == (3, stored["seconds"])


@pytest.mark.parametrize(
    ("instance", "path"),
    [("wadhawan-10-10", STORED / "front-1.json")]
    + [(SECOND / kind / "instance.json", SECOND / kind / "front.json") for kind in ("grain", "lines")],
    ids=["front-1", "grain", "lines"],
)
def test_every_point_of_a_front(instance, path):
    points = read(path)["points"]
    assert points
    for number, point in enumerate(points, 1):
        result = jaxrail.load_result(instance, f"{path}:{number}")
        assert result.to_dict() == point["result"]
        assert result.problem.objective_values(result.problem.rows(result.schedule)) == tuple(point["values"])


REPLANNED = SECOND.with_name("a1d4543-replanned")


def test_a_result_under_the_earlier_rule_for_the_past_is_valid_and_can_be_in_force():
    stored = read(REPLANNED / "result.json")
    result = jaxrail.load_result("railway-demo", REPLANNED / "result.json")
    assert result.problem.check(result.schedule).cost == stored["cost"]
    later = jaxrail.load("railway-demo").following(result.problem, result.schedule, {"now": "09:30"})
    assert later.check(result.schedule).cost == stored["cost"]


@pytest.mark.slow
def test_a_checkpoint_under_the_earlier_rule_for_the_past_goes_on(tmp_path):
    stored = read(REPLANNED / "result.json")
    shutil.copy(REPLANNED / "checkpoint.npz", tmp_path)
    for count in (3, 4):
        options = stored["parameters"] | {"generations": count}
        result = jaxrail.solve("railway-demo", seed=1, checkpoint=tmp_path, **options)
        assert (result.generations, result.history.seconds[:2].tolist()) == (count, stored["history"]["seconds"])
        assert result.problem.check(result.schedule).cost == result.cost


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "anneal"])
def test_a_checkpoint_of_portfolio_goes_on_from_its_best_schedule(tmp_path, method):
    folder = SECOND.with_name("a1d4543-portfolio")
    stored = jaxrail.load_result("network-demo", folder / "result.json")
    shutil.copy(folder / "checkpoint.npz", tmp_path)
    for count in (5, 6):
        result = jaxrail.solve("network-demo", method, seed=1, checkpoint=tmp_path, generations=count)
        assert result.cost <= stored.cost == stored.problem.check(stored.schedule).cost
        assert (result.generations, result.history.seconds[:4].tolist()) == (count, stored.history.seconds.tolist())
