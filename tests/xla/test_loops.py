import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrail.xla.loops import run_if
from jaxrail.xla.platforms import tracing_for


def add_sorted(condition, values, state):
    """The sort does not depend on the state."""
    return run_if(condition, lambda state: state + jnp.sort(values), state)


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize("conditions", [(False, False), (False, True), (True, True)])
def test_run_if_changes_only_the_members_that_ask(platform, conditions):
    with tracing_for(platform):
        found = jax.vmap(add_sorted, (0, None, None))(np.array(conditions), np.array([2, 1]), np.array([10, 20]))
    assert found.tolist() == [[11, 22] if asks else [10, 20] for asks in conditions]


@pytest.mark.parametrize("members", [(), (3,)])
def test_run_if_also_skips_the_work_that_does_not_depend_on_its_state(members):
    function = jax.vmap(add_sorted, (0, None, None)) if members else add_sorted
    values = np.arange(2**16)
    with tracing_for("cpu"):
        text = jax.jit(function).lower(np.zeros(members, bool), values, values).compile().as_text()
    branches, entry = text.split("ENTRY")
    assert " sort(" in branches
    assert " sort(" not in entry
