import re
from pathlib import Path

import pytest

import jaxrail

MAY_IMPORT = {
    "core": set(),
    "methods": {"core"},
    "problems": {"core"},
    "formats": {"core", "problems"},
    "search": {"core", "problems", "methods", "formats"},
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    source = "".join(path.read_text("utf-8") for path in Path(jaxrail.__file__).parent.glob(f"{folder}/**/*.py"))
    assert set(re.findall(r"from jaxrail\.(\w+)", source)) - {folder} == MAY_IMPORT[folder]
    assert not re.search(r"(from|import) (numba|ortools|pymoo)", source)


def test_no_checker_imports_jax_or_a_decoder():
    checkers = list(Path(jaxrail.__file__).parent.glob("problems/*/check.py"))
    assert len(checkers) == 6
    for path in checkers:
        assert set(re.findall(r"(?:from|import) jax(?:rail)?\b\S*?(\w*)\s", path.read_text("utf-8"))) == {
            "checking",
            "instance",
        }
