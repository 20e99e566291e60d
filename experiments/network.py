"""Measures `auto` against DISPLIB's records, and the speed of network's decoder."""

import lzma
from collections.abc import Iterator
from pathlib import Path

import jaxrail
from experiments.common import Bench, outcome, part
from experiments.references import case_of, published
from experiments.timing import race, speed_part
from jaxrail.io import files

_LONG = "nor4", "nor5", "wab"  # get 120 s, and the others 60


def _instances(bench: Bench) -> Iterator[Path]:
    """Each that has a record."""
    records = published(bench)
    for path in (path for path in bench.files("network") if path.stem in records):
        yield path
        if bench.quick:
            return


def _family_and_number(path: Path) -> tuple[str, int]:
    family, _, number = path.stem.rpartition("_")
    return family, int(number)


def _keep(result: jaxrail.Result, path: Path) -> None:
    result.save_displib(path)
    files.write_bytes(path.with_suffix(".json.xz"), lzma.compress(path.read_bytes()))
    path.unlink()


@part(["family", "seconds"], ["gap %"])
def quality(bench: Bench) -> None:
    """Each instance has a seed of its own: its number. A solution that beats its record is kept."""
    for path in _instances(bench):
        family, number = _family_and_number(path)
        seconds = bench.seconds(120 if family.startswith(_LONG) else 60)
        for run in bench.due({"family": family} | case_of(bench, path.stem) | {"seconds": seconds}, [number]):
            result = jaxrail.solve(path, time_limit=seconds, seed=run["seed"])
            if result.cost is not None and result.cost < run["reference"]:
                _keep(result, bench.out / f"{path.stem}.solution.json")
            first = next(iter(result.history.seconds[result.history.best < float("inf")].tolist()), None)
            bench.add(run | outcome(result, run["reference"]) | {"first schedule s": first})


@speed_part
def speed(bench: Bench) -> None:
    problem = bench.instance("network/nor1_critical_3.json", "network-demo", "network-demo")
    race(bench, problem, "random", bench.scale(4096, 16), generations=2)


PARTS = {"quality": quality, "speed": speed}
