import pytest

import jaxrail


@pytest.mark.slow
def test_a_sweep_gives_what_solve_gives():
    names = ["wadhawan-8-13", "wadhawan-11-10", "wadhawan-10-10"]
    table = jaxrail.sweep(names, "ce", seeds=[3, 4], population=20, rho=[0.1, 0.5], patience=3)
    assert len(table) == 12
    assert len({row["cost"] for row in table}) > 3
    for row in table:
        alone = jaxrail.solve(row["instance"], "ce", seed=row["seed"], population=20, rho=row["rho"], patience=3)
        assert (row["cost"], row["generations"]) == (alone.cost, alone.generations)


def test_a_bad_level_is_refused():
    with pytest.raises(jaxrail.InputError, match="rho must be"):
        jaxrail.sweep("wadhawan-10-10", "ce", rho=[0.1, 2])
