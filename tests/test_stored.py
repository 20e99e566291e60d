"""Files that a release has written open, whole, in every later one. Never regenerate those in `stored`."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrail
from jaxrail.core.shards import Shards
from jaxrail.search import block
from jaxrail.search.checkpoint import Checkpoint
from jaxrail.search.configure import configure

RUNS = sorted((Path(__file__).parent / "stored").glob("*/*/*/"))
each_run = pytest.mark.parametrize("run", RUNS, ids=lambda run: "-".join(run.parts[-3:]))


@each_run
def test_instance_and_result(run):
    problem, stored = jaxrail.load(run.parent / "instance.json"), json.loads((run / "result.json").read_text())
    result = jaxrail.load_result(problem, run / "result.json")
    assert problem.check(result.schedule).cost == pytest.approx(stored["cost"])
    assert {key: value for key, value in result.to_dict().items() if key in stored} == stored


@each_run
def test_checkpoint(run):
    checkpoint, stored = Checkpoint(run), json.loads((run / "result.json").read_text())
    own = {key: value for key, value in stored["parameters"].items() if key not in ("population", "generations")}
    setup = configure(jaxrail.load(run.parent / "instance.json"), run.name, checkpoint.population, own, "cpu")
    checkpoint.claim(setup, 0)
    outline = jax.eval_shape(functools.partial(block.begin, shards=Shards.plan(checkpoint.population)), setup.method, 0)
    here = jax.sharding.SingleDeviceSharding(jax.devices()[0])
    course = checkpoint.restore(jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=here), outline))
    assert course.generation == course.run.generation == stored["generations"]
    assert np.array_equal(course.run.genome, stored["genome"])
