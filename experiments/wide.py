"""`wide` with its defaults, what its width buys, and how it does beside `anneal` on a CPU."""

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


def _usual_generations(problem: jaxrail.Problem) -> int:
    return int(problem.method_defaults()["wide"].limits["generations"])


def _with_defaults(bench: Bench, case: Row, problem: jaxrail.Problem) -> None:
    generations = bench.scale(_usual_generations(problem), 2)
    bench.solve(case, problem, "wide", population=bench.scale(256, 8), generations=generations)


@part(["instance", "kind", "generations"], ["gap %", "search s"])
def quality(bench: Bench) -> None:
    """With the default number of generations; `gpu-model` has the modelled time of each."""
    for case, problem in _cases(bench, lines.WEIGHTS):
        _with_defaults(bench, case, problem)


@part(["instance", "kind", "generations"], ["gap %", "search s"])
def untuned(bench: Bench) -> None:
    """The same on instances that the defaults were not tuned on."""
    sources = bench.scale([bench.file("yard/woippy-10.json"), "yard-week", "ore-line-large"], ["yard-day"])
    for problem in map(jaxrail.load, filter(None, sources)):
        if bench.only in (None, problem.kind):
            _with_defaults(bench, case_of(bench, problem.name), problem)


@part(["instance", "generations"], ["gap %"], across="population")
def width(bench: Bench) -> None:
    """About a tenth of the default work. The launches do not grow with the population."""
    for case, problem in _cases(bench):
        options = {"generations": bench.scale(_usual_generations(problem) // 10, 2)}
        if problem.kind == "dispatch":  # its window needs every generation to sweep the day
            options = {"generations": _usual_generations(problem), "rounds": 3, "tries": 8}
        for population in bench.scale((64, 256, 1024), (8,)):
            bench.solve(case | {"population": population}, problem, "wide", population=population, **options)


@part(["instance", "kind", "seconds"], ["gap %"], across="method")
def on_a_cpu(bench: Bench) -> None:
    for case, problem in _cases(bench):
        for method in ("anneal", "wide"):
            own = case | {"method": method, "seconds": bench.seconds(15)}
            bench.solve(own, problem, method, backend="cpu", population=bench.scale(None, 8))


PARTS = {"quality": quality, "untuned": untuned, "width": width, "cpu": on_a_cpu}
