"""periodic: `auto` and CP-SAT against the records of PESPlib and TimPassLib, and the cost against the population."""

import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxrail
from experiments import tables
from experiments.common import Bench, outcome, part


def _cases(bench: Bench) -> Iterator[tuple[dict[str, Any], Any]]:
    """Yields each instance of the data folder that has a record, with its case."""
    if bench.quick or not (records := bench.file("periodic/records.csv")):
        yield {"instance": "generated", "reference": None}, jaxrail.generate("periodic")
        return
    with tempfile.TemporaryDirectory() as folder:
        for path in records.parent.glob("*.tar.xz"):
            with tarfile.open(path) as archive:
                archive.extractall(folder, filter="data")
        paths = {path.stem: path for path in Path(folder).iterdir()}
        for row in (row for row in tables.read(records) if row["instance"] in paths):
            yield {"instance": row["instance"], "reference": row["record"]}, jaxrail.load(paths[row["instance"]])


@part(["instance", "seconds", "reference"], ["gap %"], across="search")
def records(bench: Bench) -> None:
    """PESPlib's many instances get one run each. CP-SAT has no model of passengers.

    A solution that beats its record is kept.
    """
    for case, problem in _cases(bench):
        case |= {"seconds": bench.seconds(120 if problem.instance.demand else 300)}
        seeds = bench.seeds if problem.instance.demand else [0]
        for result in bench.solve(case | {"search": "auto"}, problem, seeds=seeds):
            if result.cost is not None and result.cost < (case["reference"] or 0):
                result.save_solution(bench.out / f"{problem.name}-{result.cost}.solution.txt")
        for run in () if problem.instance.demand else bench.due(case | {"search": "cp-sat"}, [0]):
            bench.add(run | outcome(jaxrail.baseline(problem, "cp-sat", time_limit=case["seconds"]), case["reference"]))


@part(["instance", "seconds"], ["gap %"], across="population")
def population(bench: Bench) -> None:
    for case, problem in (each for each in _cases(bench) if each[0]["instance"] in ("generated", "R1L1", "grid")):
        for size in bench.scale((2, 8, 32, 128), (2,)):
            bench.solve(case | {"seconds": bench.seconds(60), "population": size}, problem, "wide", population=size)


PARTS = {"records": records, "population": population}
