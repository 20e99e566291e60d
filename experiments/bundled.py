"""`auto` on the larger bundled instances, against our best schedules. These runs need no other data."""

from experiments.common import Bench, part
from experiments.references import case_of

SECONDS = {
    "wadhawan-50-50": 10,
    "grain-network": 10,
    "lines-national": 60,
    "yard-day": 10,
    "yard-week": 60,
    "ore-line": 10,
    "ore-line-large": 60,
    "network-demo": 10,
}


@part(["instance", "reference", "kind", "seconds"], ["gap %"])
def quality(bench: Bench) -> None:
    """A schedule that beats the reference is kept."""
    for name, seconds in bench.scale(SECONDS, {"ore-line": 1}).items():
        case = case_of(bench, name) | {"seconds": bench.seconds(seconds)}
        found = [result for result in bench.solve(case, name) if result.cost is not None]
        best = min(found, key=lambda result: result.cost or 0, default=None)
        if best and (best.cost or 0) < case.get("reference", float("inf")):
            best.save_csv(bench.out / f"{name}.schedule.csv")


PARTS = {"quality": quality}
