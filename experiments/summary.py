"""The table and the plot that open the benchmarks page: `auto`'s gap in the stored runs of each problem."""

from pathlib import Path

from experiments import charts, tables
from experiments.tables import Rows, Table

PARTS = (
    *("multitrack-quality", "grain-paper", "lines-quality", "yard-quality"),
    *("dispatch-quality", "network-quality", "railway-small"),
)


def _runs(stored: Path) -> Rows:
    """Where an instance ran for several lengths of time, the longest counts."""
    runs = []
    for name in PARTS:
        own = [run for run in tables.read(stored / f"{name}-runs.csv") if run.get("method", "auto") == "auto"]
        for of_one in tables.grouped(own, ["instance"]).values():
            longest = max(run.get("seconds") or 0 for run in of_one)
            runs += [run | {"problem": name.split("-")[0]} for run in of_one if (run.get("seconds") or 0) == longest]
    return runs


def rows(stored: Path) -> Rows:
    table = []
    for (problem, kind), own in tables.grouped(_runs(stored), ["problem", "kind"]).items():
        seconds = sorted({run.get("seconds") or round(run["search s"]) for run in own})
        row = {"problem": f"[{problem}](#{problem})", "gap is above": kind}
        row["instances"] = len({run["instance"] for run in own})
        row["seconds"] = " to ".join(map(tables.shown, dict.fromkeys((seconds[0], seconds[-1]))))
        table.append(row | {"runs": len(own)} | Table([], ["gap %"]).rows(own)[0])
    return table


def plot(path: Path, stored: Path) -> None:
    groups = tables.grouped(_runs(stored), ["problem", "kind"])
    charts.strips(path, {", ".join(key): [run["gap %"] for run in own] for key, own in groups.items()}, "auto's gap, %")
