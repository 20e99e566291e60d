"""Every public function says what it takes and gives, with an example that runs."""

import doctest
import inspect
import re

import jax
import jax.numpy as jnp
import pytest

import jaxrail
from jaxrail.registry import METHODS

MEMBERS = {
    "Method": "init advance ask tell warm_start",
    "Model": "cost",
    "Problem": "sample cost decode check to_dict",
    "Result": "summary to_dict save save_csv save_gtfs save_displib loads save_loads save_report plot",
    "Comparison": "summary save_report",
    "Front": "summary to_dict save plot save_report",
}
PUBLIC = {name: getattr(jaxrail, name) for name in jaxrail.__all__} | {
    f"{owner}.{name}": getattr(getattr(jaxrail, owner), name) for owner in MEMBERS for name in MEMBERS[owner].split()
}

PUBLISHED = {
    name: method for name, method in METHODS.items() if name not in ("enumerate", "random") and "beam-" not in name
}


def run_examples(text, name):
    example = doctest.DocTestParser().get_doctest(text, {"jax": jax, "jnp": jnp, "jaxrail": jaxrail}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_method_has_its_equation_its_citation_and_an_example(name):
    text = inspect.getdoc(PUBLISHED[name])
    description, _, rest = text.partition("\nReferences:\n")
    assert re.search(r"^    \S.*(=|\*|/)", description, re.MULTILINE), "an indented equation"
    assert re.match(r"    [A-Z].*, \W?[A-Z]\S*( \S+){3}", rest), "an author and a title"
    run_examples(text, name)


@pytest.mark.filterwarnings("ignore:.*no lat and lon")
@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    if not inspect.isclass(PUBLIC[name]):
        signature = inspect.signature(PUBLIC[name])
        arguments = re.search(r"^Args:\n(.*?)\n\n|\Z", text, re.MULTILINE | re.DOTALL)[1] or ""
        assert re.findall(r"^    \**(\w+):", arguments, re.MULTILINE) == [
            x for x in signature.parameters if x != "self"
        ]
        assert ("Returns:" in text) == (signature.return_annotation is not None)
    run_examples(text, name)
