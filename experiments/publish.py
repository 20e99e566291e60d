"""Stores finished experiments in `experiments/runs`, and writes the docs' tables and plots from all that is there."""

import argparse
import json
import re
import sys
from pathlib import Path

from experiments import summary, tables
from experiments.common import described
from experiments.parts import PARTS
from jaxrail.io import files

ROOT = Path(__file__).parents[1]
RUNS = ROOT / "experiments" / "runs"
PAGE = ROOT / "docs" / "benchmarks.md"
_USUAL_RUNS = 5  # the page says so once
_BLOCK = re.compile(r"(<!-- table: ([\w -]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def store(results: Path, runs: Path = RUNS) -> list[str]:
    """Returns the parts that it left out: those that were cut short, or ran with fewer seeds or seconds."""
    left_out = []
    for name in (name for name in PARTS if (results / f"{name}-runs.csv").exists()):
        conditions = results / f"{name}.json"
        if conditions.exists() and json.loads(conditions.read_text("utf-8"))["full"]:
            for path in (conditions, results / f"{name}-runs.csv"):
                files.write_bytes(runs / path.name, path.read_bytes())
        else:
            left_out.append(name)
    return left_out


def _sources(names: list[str], runs: Path) -> str:
    links: dict[str, list[str]] = {}
    for name in names:
        last = described(json.loads((runs / f"{name}.json").read_text("utf-8")))
        machines = dict.fromkeys(run.get("machine") or last for run in tables.read(runs / f"{name}-runs.csv"))
        where = "on " + " or ".join(machines)
        links.setdefault(where, []).append(f"[`{name}`](../experiments/runs/{name}-runs.csv)")
    return "; ".join(", ".join([*own, where]) for where, own in links.items())


def _block(names: list[str], runs: Path) -> str:
    """Returns one table for these parts, with links to their runs."""
    if names == ["summary"]:
        return f"\n{tables.markdown(summary.rows(runs))}\n\n"
    rows = [row for name in names for row in PARTS[name].published(tables.read(runs / f"{name}-runs.csv"))]
    seconds = {row.get("seconds") for row in rows}
    has_one_limit = len(seconds) == 1 and None not in seconds
    is_repeated = {"runs": all(row.get("runs") == _USUAL_RUNS for row in rows), "seconds": has_one_limit}
    rows = [{column: cell for column, cell in row.items() if not is_repeated.get(column)} for row in rows]
    limit = f"Runs of {tables.shown(*seconds)} s, from" if has_one_limit else "From"
    return f"\n{tables.markdown(rows)}\n\n{limit} {_sources(names, runs)}.\n"


def with_tables(page: str, runs: Path = RUNS) -> str:
    """Each table stands between `<!-- table: PART -->` and `<!-- end -->`."""
    return _BLOCK.sub(lambda found: found[1] + _block(found[2].split(), runs) + found[3], page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="?", type=Path, help="the --out of `python -m experiments`")
    if results := parser.parse_args().results:
        if not results.is_dir():
            parser.error(f"{results} is not a folder")
        for name in store(results):
            print(f"{name}: left out, as it did not run in full", file=sys.stderr)
    page = with_tables(PAGE.read_text("utf-8"))
    files.write_bytes(PAGE, page.encode())
    summary.plot(PAGE.parent / "images" / "summary.png", RUNS)
    for name, part in PARTS.items():
        if part.plot and f"images/{name}.png" in page and (path := RUNS / f"{name}-runs.csv").exists():
            part.plot(PAGE.parent / "images" / f"{name}.png", part.table.figures(tables.read(path)))


if __name__ == "__main__":
    main()
