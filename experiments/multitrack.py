"""multitrack: the paper's table, the speed of an EDA generation, and `auto` against Taillard's records."""

import csv
import statistics
from functools import partial
from typing import Any

import numpy as np

import jaxrail
from experiments.common import Bench, Rows, gap, race, spread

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


def paper(bench: Bench) -> None:
    rows: Rows = []
    for name, (best, mean) in list(TABLE_9.items())[: bench.scale(3, 1)]:
        problem, seeds = jaxrail.load(name), range(bench.scale(100, 2))
        eda = [jaxrail.solve(problem, "eda", seed=seed).cost for seed in seeds]
        auto = [jaxrail.solve(problem, seed=seed).cost for seed in seeds]
        rows.append(
            {"instance": name, "paper best": best, "paper mean": mean} | spread(eda, "eda") | spread(auto, "auto")
        )
    bench.report("multitrack-paper", rows)


def taguchi(bench: Bench) -> None:
    """The paper's L16 design on wang-1: the mean of 20 runs for each setting, and then for each level."""
    rows: Rows = []
    for levels, theirs in list(zip(L16.split(), RESPONSES))[: bench.scale(None, 1)]:
        setting: dict[str, Any] = {
            name: values[int(level) - 1] for (name, values), level in zip(LEVELS.items(), levels)
        }
        costs = [jaxrail.solve("wang-1", "eda", seed=seed, **setting).cost for seed in range(bench.scale(20, 1))]
        rows.append(setting | {"paper": theirs, "eda": spread(costs)["mean"]})
    bench.report("multitrack-taguchi-runs", rows)
    means = [
        {"parameter": name, "level": level}
        | {who: statistics.fmean(row[who] for row in own) for who in ("paper", "eda")}
        for name, values in LEVELS.items()
        for level in values
        if (own := [row for row in rows if row[name] == level])
    ]
    bench.report("multitrack-taguchi", means)


def speed(bench: Bench) -> None:
    from experiments.baselines.multitrack import search

    rows: Rows = []
    for trains, segments, tracks in bench.scale([(100, 20, 1), (100, 10, 3)], [(20, 3, 2)]):
        problem = jaxrail.generate("multitrack", trains=trains, segments=segments, tracks=tracks)
        rates = race(bench, problem, "eda", bench.scale(16_384, 64), partial(search, problem), local_steps=0)
        rows.append({"instance": problem.size} | rates)
    bench.report("multitrack-speed", rows)


def records(bench: Bench) -> dict[str, dict[str, str]]:
    path = bench.file("multitrack/taillard-blocking-records.csv")
    return {row["instance"]: row for row in csv.DictReader(path.read_text().splitlines())} if path else {}


def quality(bench: Bench) -> None:
    """Of each class of ten instances the last `--seeds`, each with a seed of its own. We tuned on the first."""
    runs, orders = bench.saved("multitrack-quality-runs"), bench.saved("taillard-blocking")
    for number, (name, row) in list(enumerate(records(bench).items()))[: bench.scale(None, 10)]:
        trains, record = int(row["trains"]), int(row["record"])
        if 9 - number % 10 in bench.seeds and name not in (run["instance"] for run in runs):
            run: dict[str, Any] = {"instance": name, "seed": number, "seconds": bench.seconds(_SECONDS.get(trains, 60))}
            result = jaxrail.solve(name, time_limit=run["seconds"], seed=number)
            run |= {"record": record, "auto": result.cost}
            runs.append(run | {"class": f"{trains} x {row['segments']}", "gap %": gap(result.cost, record)})
            print(runs[-1], flush=True)
            if runs[-1]["gap %"] < 0:
                orders.append(run | {"order": " ".join(str(train + 1) for train in np.asarray(result.genome))})
            bench.save("taillard-blocking", orders)
            bench.save("multitrack-quality-runs", runs)
    bench.report("multitrack-quality-runs", runs)
    classes = {run["class"]: [other for other in runs if other["class"] == run["class"]] for run in runs}
    rows = [
        {"class": size, "instances": len(own), "seconds": own[0]["seconds"]}
        | spread((run["gap %"] for run in own), "gap %")
        for size, own in classes.items()
    ]
    bench.report("multitrack-quality", rows)


PARTS = {"paper": paper, "taguchi": taguchi, "speed": speed, "quality": quality}
