import json
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import jaxrail

RUNS = sorted(Path(__file__).parents[1].glob("stored/format-1/*/auto"))
NAME = "$x^$ [red]"


@pytest.mark.parametrize("run", RUNS, ids=lambda run: run.parent.name)
def test_every_picture_draws_and_shows_names_as_typed(run, tmp_path):
    for file in (run.parent / "instance.json", run / "result.json"):
        text = file.read_text()
        for name in ("T1", "Silo 1", "A", "D1", "1-2"):
            text = text.replace(json.dumps(name), json.dumps(NAME + name))
        (tmp_path / file.name).write_text(text)
    result = jaxrail.load_result(tmp_path / "instance.json", tmp_path / "result.json")
    texts = []
    for view in [*dict(result.problem.pictures), "convergence"]:
        ax = result.plot(Figure(figsize=(16, 8)).add_subplot(), view=view)
        ax.figure.savefig(tmp_path / "picture.svg")  # read as mathematics, the name would fail here
        assert ax.collections or ax.lines
        texts += [text.get_text() for text in [*ax.texts, *ax.get_yticklabels()]]
    assert any(NAME.replace("$", r"\$") in text for text in texts)
