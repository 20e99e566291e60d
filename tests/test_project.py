"""The version, the oldest versions that CI tests, and the notebook."""

import re
import tomllib
from pathlib import Path

import pytest

import jaxrail

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_one_version_stands_everywhere(cli):
    assert re.fullmatch(r"\d+\.\d+\.\d+", jaxrail.__version__)
    assert f"\nversion: {jaxrail.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert cli("--version").out == f"jaxrail {jaxrail.__version__}\n"


def test_the_workflow_takes_the_oldest_versions_that_we_allow():
    workflow = (ROOT / ".github/workflows/ci.yml").read_text("utf-8")
    python, jax = re.findall(r'name: oldest, python: "(.*?)", jax: "jax==(\S+?)(?:\.0)? ', workflow)[0]
    assert PROJECT["requires-python"] == f">={python}"
    assert f"jax>={jax}" in PROJECT["dependencies"]


@pytest.mark.slow
def test_the_notebook_runs_to_its_table(tmp_path, monkeypatch):
    pytest.importorskip("numba")
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "docs/gpu.ipynb", as_version=4)
    tagged = {tag: cell for cell in notebook.cells for tag in cell.metadata.get("tags", ())}
    extras = re.findall(r"\[(.*)]", tagged["skip-execution"].source)[0].split(",")
    assert set(extras) <= PROJECT["optional-dependencies"].keys()
    tagged["parameters"].source = "QUICK = True"
    monkeypatch.setenv("RESULTS", str(tmp_path))
    nbclient.execute(notebook, cwd=ROOT / "docs", timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("status: " in output.get("data", {}).get("text/html", "") for output in outputs)
    assert "| grain | ce | numba |" in notebook.cells[-1].outputs[0].text
    assert (tmp_path / "gpu-compare.csv").exists()
