"""`cost` and `sample` under JAX's transformations and settings. XLA can abort, so each problem gets a process."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxrail


def transformed(cost, genomes):
    """The costs of four genomes, in four ways."""
    return (
        jax.vmap(cost)(genomes),
        jax.vmap(jax.vmap(cost))(genomes.reshape(2, 2, *genomes.shape[1:])).ravel(),
        jax.lax.scan(lambda _, genome: (None, cost(genome)), None, genomes)[1],
        jax.lax.map(cost, genomes),
    )


def samples(sample, keys):
    """Four genomes, in four ways."""
    return (
        jax.vmap(sample)(keys).reshape(4, -1),
        jax.lax.map(sample, keys).reshape(4, -1),
        jax.vmap(jax.vmap(sample))(keys.reshape(2, 2))[:, :, 0].reshape(4, -1),
        jax.lax.scan(lambda _, key: (None, sample(key)[0]), None, keys)[1].reshape(4, -1),
    )


def exercise(name):
    problem = jaxrail.load(name)
    genomes = jax.jit(lambda key: problem.sample(key, 4))(jax.random.key(0))
    expected = [problem.check(problem.decode(genome)).cost for genome in genomes]

    def closed_over(genomes):
        return transformed(problem.cost, genomes)

    def as_argument(model, genomes):
        return transformed(model.cost, genomes)

    def sampled(keys):
        return samples(lambda key: problem.sample(key, 1), keys)

    # The README's line, compiled as a user's is.
    as_shipped = {"xla_backend_optimization_level": 3}
    if "fusion_emitters" in os.environ.get("XLA_FLAGS", ""):
        as_shipped["xla_cpu_use_fusion_emitters"] = True
    np.testing.assert_allclose(jax.jit(jax.vmap(problem.cost), compiler_options=as_shipped)(genomes), expected, 1e-5)
    assert jax.jit(problem.cost)(genomes[0]) == pytest.approx(expected[0])
    for costs in jax.jit(closed_over)(genomes):
        np.testing.assert_allclose(costs, expected, rtol=1e-5)

    with jax.enable_x64(True), jax.numpy_dtype_promotion("strict"), jax.default_prng_impl("rbg"):
        wide = np.asarray(genomes, np.int64)
        assert jax.jit(closed_over).lower(wide).out_info[0].dtype == np.float32
        for costs in jax.jit(as_argument)(problem.model, wide):
            np.testing.assert_allclose(costs, expected, rtol=1e-5)
        drawn = np.concatenate(jax.jit(sampled)(jax.random.split(jax.random.key(0), 4)))
    assert drawn.dtype == np.int32
    assert all(problem.check(problem.decode(genome)).valid for genome in drawn.reshape(-1, *genomes.shape[1:]))


@pytest.mark.parametrize("name", ["wang-2", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"])
@pytest.mark.slow
def test_cost_and_sample(name):
    done = subprocess.run([sys.executable, __file__, name], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


if __name__ == "__main__":
    exercise(sys.argv[1])
