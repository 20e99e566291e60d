"""DISPLIB's files, which carry neither a format version nor the problem's name."""

from typing import Any

import msgspec

from jaxrail.core.errors import require
from jaxrail.io import files
from jaxrail.problems.common.rules import Rules, Schedule
from jaxrail.problems.common.schema import FORMAT, Number, parse
from jaxrail.problems.network.instance import Row


class Solution(msgspec.Struct):
    events: list[Row]
    objective_value: Number | None = None


def as_instance(data: dict[str, Any]) -> dict[str, Any]:
    """`data` with our header, if it is a DISPLIB problem."""
    trains = data.get("trains")
    recognised = "objective" in data or (isinstance(trains, list) and trains and isinstance(trains[0], list))
    return {"format": FORMAT, "problem": "network"} | data if recognised and "problem" not in data else data


def as_result(data: dict[str, Any]) -> dict[str, Any]:
    """`data` as a result file, if it is a DISPLIB solution."""
    if "events" not in data or "schedule" in data:
        return data
    solution = parse(data, Solution)
    schedule = msgspec.to_builtins(solution.events)
    return {"format": FORMAT, "problem": "network", "cost": solution.objective_value, "schedule": schedule}


def require_network(problem: Rules) -> None:
    require(problem.kind == "network", f"only a network has DISPLIB solutions, and {problem.name} is {problem.kind}")


def write(path: files.PathLike, problem: Rules, schedule: Schedule) -> None:
    require_network(problem)
    verdict, events = problem.check(schedule), problem.as_schedule(problem.rows(schedule))
    require(verdict.valid, f"{path}: there is no valid schedule to write")
    files.write_json(path, {"objective_value": verdict.cost, "events": events})
