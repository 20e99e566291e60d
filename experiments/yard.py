"""yard: `auto` against our best, the paper's update rules, and the ants' speed from one week to ten."""

from pathlib import Path
from typing import Any

import jaxrail
from experiments.common import Bench, part
from experiments.references import case_of
from experiments.tables import changes
from experiments.timing import race, speed_part

_FEWER_TRACKS = 9, 8, 7  # in woippy's bowl
RULES: dict[str, dict[str, Any]] = {
    "no update": {"percentage": 0},
    "the paper's, 100%": {"percentage": 100},
    "50%": {"percentage": 50},
    "centred": {"update": "centred"},
}


def _paths(bench: Bench, *names: str) -> list[Path]:
    return [path for name in names if (path := bench.file(f"yard/{name}.json"))]


def _generated(name: str, **sizes: int) -> jaxrail.Problem:
    return jaxrail.load(jaxrail.generate("yard", **sizes).to_dict() | {"name": name})


@part(["instance", "reference", "kind", "seconds"], ["gap %"])
def quality(bench: Bench) -> None:
    cases: dict[str, Any] = {path.stem: path for path in _paths(bench, "woippy", "woippy-10", "yard-1-7")}
    for tracks in _FEWER_TRACKS if "woippy" in cases else ():
        instance = jaxrail.load(cases["woippy"]).to_dict()
        cases[f"woippy-{tracks}"] = instance | {"tracks": instance["tracks"] | {"bowl": tracks}}
    for name, source in cases.items():
        bench.solve(case_of(bench, name) | {"seconds": bench.seconds(60)}, source)


@part(["instance"], ["change %"], across="update", derive=changes("update", "no update", ["instance"]))
def paper(bench: Bench) -> None:
    """Each rule beside no update at all, seed by seed, at equally many ants."""
    days = [_generated(f"{24 * n} generated hours", days=n, bowl=6, seed=n) for n in bench.scale((1, 2), ())]
    weeks = map(jaxrail.load, bench.scale(_paths(bench, "woippy-10", "yard-1-7") or ["yard-week"], []))
    for problem in (jaxrail.load("yard-day"), *days, *weeks):
        for rule, own in RULES.items():
            case = {"instance": problem.name, "update": rule}
            bench.solve(case, problem, "aco", generations=bench.scale(100, 2), **own)


@speed_part
def speed(bench: Bench) -> None:
    weeks = [_generated("ten generated weeks", days=days) for days in bench.scale([70], [])]
    for problem in map(jaxrail.load, bench.scale([*_paths(bench, "woippy-10", "yard-1-7"), *weeks], ["yard-day"])):
        race(bench, problem, "aco", bench.scale(1000, 2), generations=1)


PARTS = {"quality": quality, "paper": paper, "speed": speed}
