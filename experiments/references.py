"""The costs that gaps are measured against, and what kind each is."""

from pathlib import Path

import jaxrail
from experiments import tables
from experiments.common import Bench
from experiments.tables import Row

RECORDS = Path(__file__).parent / "records"
PUBLISHED = "published record"
PROVED = "proved optimum"
OUR_BEST = "our best"

# Our best on the data folder's files, and on the generated instances of the GPU's parts.
_OUR_BEST = {
    "dispatch-1-12-9": 697,
    "dispatch-2-12-9": 794,
    "dispatch-3-12-9": 713,
    "dispatch-1-20-30": 5239,
    "israel, weight 0": 170_902,
    "israel, weight 100": 238_785,
    "israel, weight 200": 283_382,
    "woippy": 0,
    "woippy-10": 2401,
    "woippy-9": 4460,
    "woippy-8": 7790,
    "woippy-7": 12_535,
    "yard-1-7": 208_366,
    "network of 30 trains": 36_759,
    "railway of 40 trains": 114.5,
}

_OPTIMA = {"railway-1-10": 70, "railway-3-14": 464}  # CP-SAT proves them in `railway-proofs`


def published(bench: Bench) -> dict[str, int]:
    """Taillard's instances with blocking, and DISPLIB's. A table in the data folder may give newer records."""
    newer = map(bench.file, ("multitrack/taillard-blocking-records.csv", "network/records.csv"))
    paths = RECORDS / "published.csv", *filter(None, newer)
    return {row["instance"]: row["record"] for path in paths for row in tables.read(path)}


def best_cost(name: str) -> float | None:
    """The checker's, for our best schedule of a bundled instance."""
    if not (path := RECORDS / "bundled" / f"{name}.schedule.csv").exists():
        return None
    return (problem := jaxrail.load(name)).check(jaxrail.load_result(problem, path).schedule).cost


def case_of(bench: Bench, name: str) -> Row:
    """An instance's name, with its `reference` and that one's `kind` if it has any. No cost is below 0."""
    if name in (records := published(bench)):
        return {"instance": name, "reference": records[name], "kind": PUBLISHED}
    if name in _OPTIMA:
        return {"instance": name, "reference": _OPTIMA[name], "kind": PROVED}
    if (cost := _OUR_BEST.get(name, best_cost(name))) is None:
        return {"instance": name}
    return {"instance": name, "reference": cost, "kind": OUR_BEST if cost else PROVED}
