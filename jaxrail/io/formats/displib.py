"""Reads and writes DISPLIB's files, which carry neither a format version nor the problem's name."""

from typing import Any

import msgspec

from jaxrail.core.errors import require
from jaxrail.io import files
from jaxrail.problems.common.rules import Rules, Schedule
from jaxrail.problems.common.schema import FORMAT, Number, parse
from jaxrail.problems.network.instance import Row
from jaxrail.problems.network.rules import NetworkRules
from jaxrail.problems.railway.rules import RailwayRules
from jaxrail.problems.railway.translate import Translation


class Solution(msgspec.Struct):
    events: list[Row]
    objective_value: Number | None = None


def as_instance(data: dict[str, Any]) -> dict[str, Any]:
    """Returns `data` with our header, if it is a DISPLIB problem."""
    trains = data.get("trains")
    recognised = "objective" in data or (isinstance(trains, list) and trains and isinstance(trains[0], list))
    return {"format": FORMAT, "problem": "network"} | data if recognised and "problem" not in data else data


def as_result(data: dict[str, Any]) -> dict[str, Any]:
    """Returns `data` as a result file, if it is a DISPLIB solution."""
    if "events" not in data or "schedule" in data:
        return data
    solution = parse(data, Solution)
    schedule = msgspec.to_builtins(solution.events)
    return {"format": FORMAT, "problem": "network", "cost": solution.objective_value, "schedule": schedule}


def require_network(problem: Rules) -> None:
    fault = f"only a network has DISPLIB solutions, and a railway as one; {problem.name} is {problem.kind}"
    require(problem.kind in ("network", "railway"), fault)


def as_network(problem: Rules) -> Rules:
    require_network(problem)
    return NetworkRules(problem.translation.instance) if isinstance(problem, RailwayRules) else problem


def write(path: files.PathLike, problem: Rules, schedule: Schedule) -> None:
    require_network(problem)
    network = problem
    rows = problem.rows(schedule)
    require(problem.judge(rows).valid, f"{path}: there is no valid schedule to write")
    if isinstance(problem, RailwayRules):
        situation = problem.facts.of_rows(rows)
        translation = problem.translation if situation is problem.situation else Translation(situation.layout)
        network = NetworkRules(translation.instance)
        rows = translation.events_of(situation.plan_of(rows))
    files.write_json(path, {"objective_value": network.judge(rows).cost, "events": network.as_schedule(rows)})
