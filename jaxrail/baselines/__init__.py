"""This folder holds the CPU baselines that our searches are compared with. No search of ours imports it.

Their libraries belong to the `bench` extra, and are imported only when a baseline runs.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from jaxrail.baselines.contract import Found, Request
from jaxrail.core.errors import require, unknown


class Baseline(NamedTuple):
    module: str
    library: str
    kinds: tuple[str, ...]  # of the problems that it serves
    meaning: str
    has_generations: bool = True


BASELINES = {
    "cp-sat": Baseline(
        "cp_sat.search",
        "ortools",
        ("multitrack", "yard", "dispatch", "railway", "periodic"),
        "OR-Tools' exact solver",
        False,
    ),
    "numba": Baseline(
        "numba_searches.search",
        "numba",
        ("multitrack", "grain", "lines", "yard", "dispatch", "network"),
        "the paper's method, one genome at a time",
    ),
    "pymoo": Baseline("pymoo_ga", "pymoo", ("multitrack", "yard", "dispatch"), "its genetic algorithm, on our decoder"),
}


def is_baseline(method: object) -> bool:
    return isinstance(method, str) and method in BASELINES


def offered(kind: str) -> list[str]:
    return [name for name, baseline in BASELINES.items() if kind in baseline.kinds]


def require_usable(kind: str, name: str) -> Baseline:
    if not is_baseline(name):
        raise unknown("baseline", name, BASELINES)
    baseline = BASELINES[name]
    require(kind in baseline.kinds, f"{name} is a baseline for {', '.join(baseline.kinds)}, and not for {kind}")
    require(find_spec(baseline.library), f"{name} needs {baseline.library}: pip install 'jaxrail[bench]'")
    return baseline


def search(name: str, request: Request) -> Found:
    return import_module(f"{__name__}.{BASELINES[name].module}").search(request)
