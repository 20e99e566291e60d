"""The instances of the GPU's experiments. All are bundled or generated, so any machine has them."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import jax

import jaxrail
from experiments.common import Bench


class Instance(NamedTuple):
    kind: str
    make: Callable[[], jaxrail.Problem]


def _lines_with(**fields: object) -> jaxrail.Problem:
    return jaxrail.load(jaxrail.load("lines-national").to_dict() | fields)


def _bundled(kind: str, name: str) -> dict[str, Instance]:
    return {name: Instance(kind, partial(jaxrail.load, name))}


def _generated(kind: str, name: str, **sizes: int) -> dict[str, Instance]:
    return {name: Instance(kind, partial(jaxrail.generate, kind, **sizes))}


USUAL = {
    **_bundled("multitrack", "ta081"),
    **_bundled("grain", "wadhawan-50-50"),
    **_bundled("lines", "lines-national"),
    **_bundled("yard", "yard-week"),
    **_bundled("dispatch", "ore-line-large"),
    **_generated("network", "network of 30 trains", stations=20, trains=30),
    **_generated("railway", "railway of 40 trains", stations=15, trains=40),
}
# These reach code that the usual ones do not.
OTHERS = {
    **_generated("multitrack", "line of 3 tracks", trains=50, segments=10, tracks=3),
    **_generated("yard", "yard with pull-backs", days=2, pull_back=10, car_length=20),
    **_bundled("grain", "wadhawan-10-10"),
    **_bundled("dispatch", "ore-line"),
    **_bundled("periodic", "periodic-demo"),
    "lines with sets and seats": Instance(
        "lines", partial(_lines_with, fleet={"sets": 60, "turnaround": 5}, seats={"train": 419})
    ),
}
QUICK = "wadhawan-10-10"


def load(name: str) -> jaxrail.Problem:
    return (USUAL | OTHERS)[name].make()


def wanted(bench: Bench, names: Iterable[str]) -> list[str]:
    """Those of the names that `--only` and `--quick` leave."""
    return bench.scale([name for name in names if bench.only in (None, (USUAL | OTHERS)[name].kind)], [QUICK])


def has_gpu() -> bool:
    return jax.default_backend() != "cpu"
