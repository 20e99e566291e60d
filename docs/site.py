"""A hook for mkdocs. It adds the API reference, and the files outside `docs` that the pages link to."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import jaxrail

ROOT = Path(__file__).parents[1]


def _reference() -> str:
    things = (getattr(jaxrail, name) for name in jaxrail.__all__)
    entries = (f"::: {thing.__module__}.{thing.__name__}\n" for thing in things)
    return "\n".join(["# API reference\n\nImport each of these from `jaxrail`.\n", *entries])


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "reference.md", content=_reference()))
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    runs = (str(path.relative_to(ROOT)) for path in ROOT.glob("experiments/runs/*.csv"))
    for name in ("LICENSE", "CITATION.cff", "CHANGELOG.md", "CONTRIBUTING.md", "experiments/records/README.md", *runs):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """On the site, `docs` and the checkout are one folder."""
    is_in_docs = Path(page.file.abs_src_path or ROOT).parent == ROOT / "docs"
    return markdown.replace("](../", "](") if is_in_docs else re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
