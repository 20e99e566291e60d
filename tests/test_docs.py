"""The examples in the README and the docs run as they stand."""

import ast
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import jaxrail
from tests.marks import slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
SLOW = "README", "beyond-railways", "comparing", "gtfs", "lines", "network", "planning", "railway", "yard"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def pages_with(language):
    pages = [slow(page) if page.stem in SLOW else page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def save_tables(page):
    """A table is saved under the name that the text gives just before it."""
    for name, table in re.findall(r"`(\S+)`:\n\n```csv\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        Path(name).write_text(table)


def without_the_machine(output):
    """Times and the default number of chains differ from one machine to the next."""
    return re.sub(r"population \d+|[\d,]+ evaluations|[\d.]+ s\b", "", output)


@pages_with("python")
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_tables(page)
    source = "\n".join(blocks(page, "python"))
    if "pymoo" in source:
        pytest.importorskip("pymoo")
    tree = ast.parse(source)
    held = []
    claims = [node for node in ast.walk(tree) if isinstance(node, ast.Assert)]
    for claim in claims:
        claim.test = ast.Call(ast.Name("holds", ast.Load()), [claim.test, ast.Constant(claim.lineno)], [])
    names = {"__name__": "example", "holds": lambda truth, line: truth and not held.append(line)}
    exec(compile(ast.fix_missing_locations(tree), str(page), "exec"), names)
    assert set(held) == {claim.lineno for claim in claims} != set()  # every claim was reached


@pages_with("sh")
def test_commands(page, cli, data):
    if page.name == "gtfs.md":
        for name in ("bart-2018.zip", "bart-demand.csv"):
            shutil.copy(data(f"gtfs/{name}"), name)
    save_tables(page)
    commands = re.findall(r"(?:^|bin/)jaxrail (.*)", "".join(blocks(page, "sh")), re.MULTILINE)
    assert commands
    for command in commands:
        outcome = cli(*shlex.split(command))
        assert outcome.status == 0, (command, outcome)
    for block in blocks(page, "console"):
        command, shown = block.removeprefix("$ jaxrail ").split("\n", 1)
        assert without_the_machine(cli(*shlex.split(command)).out) == without_the_machine(shown)


@pytest.mark.slow
def test_the_morning_on_caltrain(cli, data):
    pytest.importorskip("plotly")
    shutil.copy(data("gtfs/caltrain-2017.zip"), ".")
    (commands,) = blocks(ROOT / "docs/railway.md", "shell")
    outcomes = [cli(*shlex.split(command)[1:]) for command in commands.splitlines()]
    assert [outcome.status for outcome in outcomes] == [0] * 6
    assert all("sets: 18, and no train needs another" in outcome.out for outcome in outcomes[1:5])
    assert "could not be repaired" not in "".join(outcome.err for outcome in outcomes)


@pages_with("json")
def test_instances(page):
    assert [jaxrail.load(json.loads(block)).kind for block in blocks(page, "json")] == [page.stem]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert heading in [text.lower().replace(" ", "-").replace("'", "") for text in headings]
