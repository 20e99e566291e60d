"""multitrack: the paper's table, the speed of an EDA generation, and `auto` against Taillard's records."""

import csv
import statistics
from functools import partial

import jaxrail
from experiments.common import Bench, Rows, gap, main, race

TABLE_9 = {"wang-1": (23, 23.5), "wang-2": (70, 70), "wang-3": (297, 297)}  # Wang and Wang: best, mean


def paper(bench: Bench) -> None:
    rows: Rows = []
    for name, (best, mean) in list(TABLE_9.items())[: bench.scale(3, 1)]:
        problem, seeds = jaxrail.load(name), range(bench.scale(100, 2))
        eda, auto = ([jaxrail.solve(problem, m, seed=seed).cost or 0 for seed in seeds] for m in ("eda", "auto"))
        rows.append(
            {"instance": name, "paper best": best, "paper mean": mean, "eda best": min(eda)}
            | {"eda mean": statistics.fmean(eda), "auto best": min(auto), "auto worst": max(auto)}
        )
    bench.report("multitrack-paper", rows)


def speed(bench: Bench) -> None:
    from experiments.baselines.multitrack import search

    rows: Rows = []
    for trains, segments, tracks in bench.scale([(100, 20, 1), (100, 10, 3)], [(20, 3, 2)]):
        problem = jaxrail.generate("multitrack", trains=trains, segments=segments, tracks=tracks)
        rates = race(bench, problem, "eda", bench.scale(16_384, 64), partial(search, problem), local_steps=0)
        rows.append({"instance": problem.size} | rates)
    bench.report("multitrack-speed", rows)


def quality(bench: Bench) -> None:
    path = bench.file("multitrack/taillard-blocking-records.csv")
    records = list(csv.DictReader(path.read_text().splitlines())) if path else []
    rows: Rows = []
    for record in [row for number, row in enumerate(records) if number % 10 < 2][: bench.scale(None, 1)]:
        cost = jaxrail.solve(record["instance"], time_limit=bench.scale(30, 0.2)).cost
        sizes = {key: int(record[key]) for key in ("trains", "segments", "record")}
        rows.append({"instance": record["instance"], **sizes, "auto": cost, "gap %": gap(cost, sizes["record"])})
        print(rows[-1], flush=True)
    bench.report("multitrack-quality", rows)
    gaps = {row["trains"]: [other["gap %"] for other in rows if other["trains"] == row["trains"]] for row in rows}
    means = [{"trains": n, "mean gap %": statistics.fmean(g), "worst gap %": max(g)} for n, g in gaps.items()]
    bench.report("multitrack-quality-by-size", means)


PARTS = {"paper": paper, "speed": speed, "quality": quality}

if __name__ == "__main__":
    main(PARTS, __doc__)
