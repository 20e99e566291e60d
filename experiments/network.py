"""network: `auto` against DISPLIB's records of 2025-09-17, and the decoder's speed."""

import lzma
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jaxrail
from experiments.common import Bench, outcome, part
from experiments.references import case_of, published
from experiments.timing import race, run_command, speed_part
from jaxrail.io import files

_LONG = "nor4", "nor5"  # get 120 s, and the others 60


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


@part(["family", "seconds"], ["gap %", "first schedule s"])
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


@part(["instance", "seconds"], ["gap %"], across="method")
def portfolio(bench: Bench) -> None:
    """Against `wide` alone, on the family whose runs differ most. The seeds are not those of `quality`."""
    for path in _instances(bench):
        family, number = _family_and_number(path)
        for method in ("wide", "portfolio") if family == "wab_small" else ():
            case = case_of(bench, path.stem) | {"method": method, "seconds": bench.seconds(60)}
            bench.solve(case, path, method, seeds=[1000 + number])


@part(["instance"], ["command s", "peak MiB"])
def first_schedule(bench: Bench) -> None:
    """The whole command on the largest instance, up to the end of its first generation, with an empty cache."""
    found = ((path.stat().st_size, path.name, path.read_bytes()) for path in _instances(bench))
    _, name, content = max(found, default=(0, "", b""))
    for run in bench.due({"instance": name.removesuffix(".json")}) if name else ():
        with tempfile.TemporaryDirectory() as folder:
            files.write_bytes(path := Path(folder, name), content)
            began = time.perf_counter()
            peak = run_command(["solve", path, "--generations", 1, "--seed", run["seed"]], Path(folder, "cache"))
            bench.add(run | {"command s": time.perf_counter() - began, "peak MiB": peak})


@speed_part
def speed(bench: Bench) -> None:
    from experiments.baselines.network import search

    problem = bench.instance("network/nor1_critical_3.json", "network-demo", "network-demo")
    race(bench, problem, "random", bench.scale(4096, 16), partial(search, problem), generations=2)


PARTS = {"quality": quality, "portfolio": portfolio, "first": first_schedule, "speed": speed}
