"""network: `auto` against DISPLIB's records of 2025-09-17, and the decoder's speed."""

from functools import partial

import jaxrail
from experiments.common import Bench, Rows, gap, race

RECORDS = {  # name: record, seconds
    **{f"nor1_critical_{number}": (record, 30) for number, record in enumerate((4133, 2416, 3775, 8016, 1506))},
    **{"nor2_1": (4937, 120), "nor3_1": (3667, 120)},
    **{
        "smi_close_0": (679, 10),
        "smi_close_4": (24_225, 10),
        "smi_headway_0": (1483, 10),
        "smi_headway_4": (24_797, 10),
    },
}


def quality(bench: Bench) -> None:
    rows: Rows = []
    for name, (record, limit) in RECORDS.items():
        if path := bench.file(f"network/{name}.json"):
            result = jaxrail.solve(path, time_limit=bench.scale(limit, 0.1))
            row = {"instance": name, "record": record, "seconds": limit, "auto": result.cost}
            found = result.history.seconds[result.history.best.argmin()]
            rows.append(row | {"gap %": gap(result.cost, record), "found after s": found})
            print(rows[-1], flush=True)
    bench.report("network-quality", rows)


def speed(bench: Bench) -> None:
    from experiments.baselines.network import search

    problem = bench.instance("network/nor1_critical_3.json", "network-demo", "network-demo")
    rates = race(bench, problem, "random", bench.scale(4096, 16), partial(search, problem), generations=2)
    bench.report("network-speed", [{"instance": problem.size} | rates])


PARTS = {"quality": quality, "speed": speed}
