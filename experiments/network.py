"""network: `auto` against DISPLIB's records of 2025-09-17, and the decoder's speed."""

import csv
import lzma
import re
import tarfile
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jaxrail
from experiments.common import Bench, Rows, gap, race, run_command, spread
from jaxrail.io import files

_LONG = "nor4", "nor5"  # get 120 s, and the others 60


def _instances(bench: Bench) -> Iterator[tuple[Path, int]]:
    """Each that has a record, whether loose or in an archive."""
    if not (table := bench.file("network/records.csv")):
        return
    with tempfile.TemporaryDirectory() as unpacked:
        for path in table.parent.glob("*.tar.xz"):
            with tarfile.open(path) as archive:
                archive.extractall(unpacked, filter="data")
        found = {path.stem: path for folder in (Path(unpacked), table.parent) for path in folder.rglob("*.json")}
        rows = [row for row in csv.DictReader(table.read_text().splitlines()) if row["instance"] in found]
        yield from ((found[row["instance"]], int(row["record"])) for row in bench.scale(rows, rows[:1]))


def _by_family(runs: Rows) -> Rows:
    rows: Rows = []
    for family in dict.fromkeys(run["family"] for run in runs):
        own = [run for run in runs if run["family"] == family]
        firsts = [run["first schedule s"] for run in own if run["cost"] is not None]
        rows.append(
            {"family": family, "instances": len(own), "seconds": own[0]["seconds"]}
            | spread((run["gap %"] for run in own), "gap %")
            | {"first schedule s": max(firsts, default=None)}
        )
    return rows


def _keep(result: jaxrail.Result, path: Path) -> None:
    result.save_displib(path)
    files.write_bytes(path.with_suffix(".json.xz"), lzma.compress(path.read_bytes()))
    path.unlink()


def quality(bench: Bench) -> None:
    """Each instance has a seed of its own: its number. A solution that beats its record is kept."""
    runs: Rows = []
    for path, record in _instances(bench):
        family, seed = re.findall(r"(.*)_(\d+)", path.stem)[0]
        seconds = bench.seconds(120 if family.startswith(_LONG) else 60)
        result = jaxrail.solve(path, time_limit=seconds, seed=int(seed))
        first = next(iter(result.history.seconds[result.history.best < float("inf")].tolist()), None)
        runs.append(
            {"family": family, "instance": path.stem, "seconds": seconds, "record": record, "cost": result.cost}
            | {"gap %": gap(result.cost, record), "first schedule s": first, "moves": result.evaluations}
        )
        print(runs[-1], flush=True)
        if result.cost is not None and result.cost < record:
            _keep(result, bench.out / f"{path.stem}.solution.json")
    if runs:
        bench.save("network-runs", runs)
    bench.report("network-quality", _by_family(runs))


def first_schedule(bench: Bench) -> None:
    """The whole command on the largest instance, up to the end of its first generation, with an empty cache."""
    rows: Rows = []
    with tempfile.TemporaryDirectory() as folder:
        found = [(path.stat().st_size, path.name, path.read_bytes()) for path, _ in _instances(bench)]
        for _, name, content in sorted(found)[-1:]:
            files.write_bytes(path := Path(folder, name), content)
            began = time.perf_counter()
            peak = run_command(["solve", path, "--generations", 1], Path(folder, "cache"))
            rows.append({"instance": path.stem, "seconds": time.perf_counter() - began, "peak MiB": peak})
    bench.report("network-first", rows)


def speed(bench: Bench) -> None:
    from experiments.baselines.network import search

    problem = bench.instance("network/nor1_critical_3.json", "network-demo", "network-demo")
    rates = race(bench, problem, "random", bench.scale(4096, 16), partial(search, problem), generations=2)
    bench.report("network-speed", [{"instance": problem.size} | rates])


PARTS = {"quality": quality, "first": first_schedule, "speed": speed}
