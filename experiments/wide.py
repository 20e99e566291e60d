"""Compares `wide` with `anneal` on a CPU."""

from collections.abc import Iterator

import jaxrail
from experiments import dispatch, lines
from experiments.common import Bench, part
from experiments.references import case_of
from experiments.tables import Row


def _cases(bench: Bench, weights: tuple[int, ...] = (100,)) -> Iterator[tuple[Row, jaxrail.Problem]]:
    in_data = map(bench.file, ("lines/israel.json", "yard/yard-1-7.json", f"dispatch/{dispatch.LARGE}.json"))
    sources = bench.scale(["wadhawan-50-50", "ta081", *filter(None, in_data)], ["wadhawan-10-10"])
    for problem in (problem for problem in map(jaxrail.load, sources) if bench.only in (None, problem.kind)):
        if problem.kind == "lines":
            yield from ((lines.case_at(bench, problem, w), problem.with_settings({"weight": w})) for w in weights)
        else:
            yield case_of(bench, problem.name), problem


@part(["instance", "kind", "seconds"], ["gap %"], across="method")
def on_a_cpu(bench: Bench) -> None:
    for case, problem in _cases(bench):
        for method in ("anneal", "wide"):
            own = case | {"method": method, "seconds": bench.seconds(15)}
            bench.solve(own, problem, method, backend="cpu", population=bench.scale(None, 8))


PARTS = {"cpu": on_a_cpu}
