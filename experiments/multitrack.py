"""multitrack: the paper's table, the speed of an EDA generation, and `auto` against Taillard's records."""

from typing import Any

import numpy as np

import jaxrail
from experiments import tables
from experiments.common import Bench, outcome, part
from experiments.references import case_of
from experiments.tables import Rows
from experiments.timing import race, speed_part

TABLE_9 = {"wang-1": (23, 23.5), "wang-2": (70, 70), "wang-3": (297, 297)}  # Wang and Wang: best, mean
LEVELS: dict[str, tuple[float, ...]] = {
    "population": (20, 30, 40, 50),
    "elite": (0.1, 0.2, 0.3, 0.4),
    "rate": (0.1, 0.2, 0.3, 0.4),
    "local_steps": (5, 10, 15, 20),
}
_SECONDS = {20: 1, 50: 5}  # of search, by the number of trains; else 60
L16 = "1111 1222 1333 1444 2123 2214 2341 2432 3134 3243 3312 3421 4142 4231 4324 4413"
RESPONSES = (24.1, 24.0, 23.6, 23.9, 24.0, 23.8, 24.1, 24.0, 23.9, 23.9, 24.0, 24.1, 24.0, 24.2, 23.9, 24.0)


@part(["instance", "paper's best", "paper's mean"], ["cost"], across="method")
def paper(bench: Bench) -> None:
    for name, (best, mean) in list(TABLE_9.items())[: bench.scale(3, 1)]:
        for method in ("eda", "auto"):
            case = {"instance": name, "paper's best": best, "paper's mean": mean, "method": method}
            bench.solve(case, jaxrail.load(name), method, range(bench.scale(100, 2)))


def _by_level(runs: Rows) -> Rows:
    """Each run counts once for each parameter."""
    return [
        run | {"parameter": name, "level": level}
        for name, levels in LEVELS.items()
        for level in levels
        for run in runs
        if run[name] == level
    ]


@part(["parameter", "level"], ["paper", "cost"], derive=_by_level)
def taguchi(bench: Bench) -> None:
    """The paper's L16 design on wang-1, with 20 runs for each setting."""
    for levels, theirs in list(zip(L16.split(), RESPONSES))[: bench.scale(None, 1)]:
        setting: dict[str, Any] = {
            name: values[int(level) - 1] for (name, values), level in zip(LEVELS.items(), levels)
        }
        bench.solve(setting | {"paper": theirs}, "wang-1", "eda", range(bench.scale(20, 1)), **setting)


@speed_part
def speed(bench: Bench) -> None:
    for trains, segments, tracks in bench.scale([(100, 20, 1), (100, 10, 3)], [(20, 3, 2)]):
        instance = jaxrail.generate("multitrack", trains=trains, segments=segments, tracks=tracks).to_dict()
        problem = jaxrail.load(instance | {"name": f"{trains} trains, {segments} x {tracks} tracks"})
        race(bench, problem, "eda", bench.scale(16_384, 64), local_steps=0)


@part(["trains", "seconds"], ["gap %"], across="class")
def quality(bench: Bench) -> None:
    """All of Taillard's 120, each with a seed of its own. An order that beats its record is kept."""
    path = bench.out / "taillard-blocking.csv"
    orders = tables.read(path) if bench.runs and path.exists() else []
    for number in range(bench.scale(120, 1)):
        problem = jaxrail.load(f"ta{number + 1:03}")
        size: dict[str, Any] = {
            "trains": len(problem.instance.trains),
            "class": f"{len(problem.instance.segments)} segments",
        }
        case = case_of(bench, problem.name) | size | {"seconds": bench.seconds(_SECONDS.get(size["trains"], 60))}
        for run in bench.due(case, [number]):
            result = jaxrail.solve(problem, time_limit=run["seconds"], seed=number)
            if result.cost < run["reference"]:
                order = " ".join(str(train + 1) for train in np.asarray(result.genome))
                kept = {name: run[name] for name in ("instance", "seed", "seconds")}
                orders.append(kept | {"record": run["reference"], "auto": result.cost, "order": order})
                tables.write(path, orders)
            bench.add(run | outcome(result, run["reference"]))


PARTS = {"paper": paper, "taguchi": taguchi, "speed": speed, "quality": quality}
