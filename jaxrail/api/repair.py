"""Repairs a schedule that no longer fits its instance, so that a search can start from it."""

import contextlib
import dataclasses
from typing import Any

from jaxrail.api.result import Result, valid_result
from jaxrail.core.errors import InputError, located, notify, require
from jaxrail.io.files import PathLike
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import grouped

_MOST_NAMED = 8


def _changes(before: list[Any], after: list[Any]) -> str:
    old = grouped(before, "train")
    new = grouped(after, "train")
    kinds = {
        "changed": [
            name for name in new if name in old and sorted(map(repr, old[name])) != sorted(map(repr, new[name]))
        ],
        "added": [name for name in new if name not in old],
        "left out": [name for name in old if name not in new],
    }
    found = []
    for verb, names in kinds.items():
        named = [str("the pull-backs" if name is None else name) for name in names[:_MOST_NAMED]]
        more = f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
        found += [f"{verb} {', '.join(named)}{more}"] if names else []
    return "; ".join(found) or "put its rows in order"


def _is_of_this_instance(before: list[Any], after: list[Any]) -> bool:
    return not before or not grouped(before, "train").keys().isdisjoint(grouped(after, "train"))


def _has_news(problem: Problem, stored: Result) -> bool:
    """Says whether there are what-ifs that the result did not know. Then a repair needs no note."""
    if not problem.settings_are_what_ifs or stored.problem.size != problem.size:
        return False
    before, after = (each.setting_values() | {"plan": None, "chosen": None} for each in (stored.problem, problem))
    return before != after


def repaired_result(problem: Problem, stored: Result, place: PathLike) -> Result | None:
    """Returns what `valid_result` does, but repairs the schedule and notes what had to change.

    None if no repair is valid.
    """
    with located(place):
        rows = problem.rows(stored.schedule)
        require(stored.status != "no-solution", "it holds no schedule")
        as_given = problem.judge(rows)
        broken = as_given.broken
        if not broken:
            return dataclasses.replace(stored, problem=problem, schedule=problem.as_schedule(rows), cost=as_given.cost)
        if type(problem).repairs is not Problem.repairs:
            fault = f"it breaks {len(broken)} rule{'s' * (len(broken) > 1)} of {problem.name} ({broken[0]})"
            with contextlib.suppress(StopIteration):
                judged = ((each, problem.judge(each)) for each in problem.repairs(rows))
                repair, cost = next((each, verdict.cost) for each, verdict in judged if verdict.valid)
                if not _is_of_this_instance(rows, repair):
                    raise InputError(f"its schedule is not valid for {problem.name}, and has none of its trains")
                if not _has_news(problem, stored):
                    notify(f"{fault}, and was repaired: {_changes(rows, repair)}")
                return Result(problem=problem, status="feasible", schedule=problem.as_schedule(repair), cost=cost)
            notify(f"{fault}, and could not be repaired; the search starts without it")
            return None
    return valid_result(problem, stored, place)
