"""dispatch: `auto` against our best and against its own time, the paper's algorithms, and both decoders' speed."""

from typing import Any

import jaxrail
from experiments.common import Bench, part
from experiments.references import case_of
from experiments.timing import race, speed_part

_SMALL = ("dispatch-1-12-9", "dispatch-2-12-9", "dispatch-3-12-9")
LARGE = "dispatch-1-20-30"


@part(["instance", "reference", "kind", "seconds"], ["gap %"])
def quality(bench: Bench) -> None:
    for name, seconds in [*((name, 10) for name in _SMALL), (LARGE, 8), (LARGE, 24), (LARGE, 60)]:
        if path := bench.file(f"dispatch/{name}.json"):
            bench.solve(case_of(bench, name) | {"seconds": bench.seconds(seconds)}, path)


def _ten_runs(bench: Bench, case: dict[str, Any], **options: Any) -> None:
    problem = bench.instance(f"dispatch/{_SMALL[0]}.json", "ore-line", "ore-line")
    bench.solve(case_of(bench, problem.name) | case, problem, "ga", range(bench.scale(10, 1)), **options)


@part(["variant"], ["gap %", "generations"])
def paper(bench: Bench) -> None:
    for variant in bench.scale((1, 2, 3), (2,)):
        _ten_runs(bench, {"variant": variant}, variant=variant, **bench.scale({}, {"generations": 20}))


@part(["search"], ["gap %"])
def control(bench: Bench) -> None:
    """The paper's control is its decoder and the rule for meets, without the genetic operators."""
    settings: dict[str, dict[str, Any]] = {
        "the first generation alone": {"generations": 1},
        "no crossover or mutation": {"crossover": 0, "mutation": 0, "generations": bench.scale(30_000, 2)},
        "Algorithm One": {"generations": bench.scale(30_000, 2)},
    }
    for name, own in settings.items():
        _ten_runs(bench, {"search": name}, variant=1, **own)


@speed_part
def speed(bench: Bench) -> None:
    for name, population in bench.scale([("ore-line", 16_384), ("ore-line-large", 2048)], [("ore-line", 100)]):
        problem = jaxrail.load(name)
        race(bench, problem, "ga", population, variant=2)
        race(bench, problem, "random", population, generations=2)


PARTS = {"quality": quality, "paper": paper, "control": control, "speed": speed}
