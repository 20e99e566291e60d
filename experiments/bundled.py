"""`auto` on the larger bundled instances, against our best schedules. These runs need no other data."""

import math

from experiments.common import Bench, part
from experiments.references import best_cost
from experiments.tables import Rows, gap

SECONDS = {
    "wadhawan-50-50": 10,
    "grain-network": 10,
    "lines-national": 30,
    "yard-day": 10,
    "yard-week": 30,
    "ore-line": 10,
    "ore-line-large": 30,
    "network-demo": 10,
}


def _against_our_best(runs: Rows) -> Rows:
    """As the stored schedules stand, so that a better one corrects the table."""
    costs = {name: best_cost(name) for name in {run["instance"] for run in runs}}
    return [run | {"our best": (best := costs[run["instance"]]), "gap %": gap(run["cost"], best)} for run in runs]


@part(["instance", "our best", "seconds"], ["gap %"], derive=_against_our_best)
def quality(bench: Bench) -> None:
    """A schedule that beats the stored one is kept."""
    for name, seconds in bench.scale(SECONDS, {"ore-line": 1}).items():
        results = bench.solve({"instance": name, "seconds": bench.seconds(seconds)}, name)
        found = {result.cost: result for result in results if result.cost is not None}
        if found and min(found) < (best_cost(name) or math.inf):
            found[min(found)].save_csv(bench.out / f"{name}.schedule.csv")


PARTS = {"quality": quality}
