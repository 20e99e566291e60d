"""Reads and writes the file of what a run found."""

import dataclasses
import os
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import msgspec
import numpy as np

from jaxrail.core import history
from jaxrail.core.errors import InputError, located, require
from jaxrail.io import files
from jaxrail.io.formats import displib, periodic, schedules
from jaxrail.io.formats.earlier_names import under_todays_names
from jaxrail.io.formats.instances import is_json, only_table
from jaxrail.io.tables import text
from jaxrail.io.tables.table import Source
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.common.schema import Number, parse

if TYPE_CHECKING:
    from jaxrail.problems.common.base import Problem

R = TypeVar("R", bound="ResultRecord")
FORMAT = FRONT_FORMAT = 1
Status = Literal["optimal", "feasible", "no-solution"]


class _Stored(msgspec.Struct, kw_only=True):
    """A result file. Other programs write these too, so little is required."""

    format: int = FORMAT
    problem: str
    instance: str | None = None
    status: Status = "feasible"
    cost: int | float | None = None
    lower_bound: Number | None = None
    method: str | None = None
    parameters: dict[str, Any] = {}
    seed: int | None = None
    evaluations: int | None = None
    generations: int | None = None
    seconds: Number | None = None
    compile_seconds: Number | None = None
    memory: int | None = None
    stopped_by: str | None = None
    start_cost: int | float | None = None
    start: dict[str, Any] | None = None
    reasons: list[str] = []
    attempt: list[str] = []
    schedule: list[dict[str, Any]]
    history: dict[str, list[float | None]] | None = None


class _Point(msgspec.Struct):
    result: dict[str, Any]


class _Front(msgspec.Struct):
    points: list[_Point]


_NO_FRONT = "only a front holds numbered results"
_PLAIN = [name for name in _Stored.__struct_fields__ if name not in ("format", "problem", "instance", "history")]


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class ResultRecord:
    """The data of a `Result`, for the code that stores or draws it."""

    problem: "Problem"  # or its `Rules` alone, where the result is only checked
    status: Status = "no-solution"
    cost: int | float | None = None
    lower_bound: int | float | None = None
    schedule: Schedule = dataclasses.field(default_factory=list)
    genome: np.ndarray | None = None
    history: np.recarray = dataclasses.field(default_factory=history.empty)
    method: str | None = None
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict)
    seed: int | None = None
    evaluations: int | None = 0
    generations: int | None = 0
    seconds: float | None = 0.0
    compile_seconds: float | None = 0.0
    memory: int | None = None  # bytes that the compiled search needs, on all devices together
    stopped_by: str | None = None
    start_cost: int | float | None = None  # of the result that the run began from
    start: dict[str, Any] | None = None  # its schedule and genome, as `solve` takes them
    reasons: list[str] = dataclasses.field(default_factory=list)  # why there can be no schedule
    attempt: list[str] = dataclasses.field(default_factory=list)  # without such a reason: what the best one broke

    def to_dict(self) -> dict[str, Any]:
        """Gives the result in its JSON form.

        Returns:
            What `save` writes.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").to_dict()["instance"]
            'wang-2'
        """
        return (
            {"format": FORMAT, "problem": self.problem.kind, "instance": self.problem.name}
            | {name: getattr(self, name) for name in _PLAIN if name not in ("start", "attempt") or getattr(self, name)}
            | {"genome": None if self.genome is None else self.genome.tolist()}
            | {"history": history.to_columns(self.history)}
        )


def read(record: type[R], problem: Any, path: files.PathLike) -> R:
    """Reads a result from a result file, a schedule table or a DISPLIB solution.

    `FILE:3` is the third point of a front.
    """
    with located(path):
        name, choice = files.numbered(os.fspath(path))
        content = files.read_bytes(name)
        words = None if files.is_archive(content) else text.decode(content)
        if words is not None and is_json(path, words):
            return _from_dict(record, problem, displib.as_result(_chosen(files.parse_json(words), choice)))
        require(choice is None, _NO_FRONT)
        if words is not None and periodic.is_solution(words, problem):
            return record(problem=problem, status="feasible", schedule=periodic.read_solution(words, problem))
        table = only_table(content) if words is None else Source.of_text(words)
        return record(problem=problem, status="feasible", schedule=schedules.read(table, problem))


def _chosen(data: dict[str, Any], choice: int | None) -> dict[str, Any]:
    if "points" not in data or "schedule" in data:
        require(choice is None, _NO_FRONT)
        return data
    files.require_format(data, FRONT_FORMAT)
    points = parse(data, _Front).points
    hint = f"it is a front of {len(points)} points; choose one by adding :1 to :{len(points)} to its name"
    require(choice is not None and 1 <= choice <= len(points), hint)
    return points[(choice or 1) - 1].result


def _from_dict(record: type[R], problem: Any, data: dict[str, Any]) -> R:
    files.require_format(data, FORMAT)
    genome = data.pop("genome", None)
    stored = parse(data, _Stored)
    require(stored.problem == problem.kind, f"this is a {stored.problem} result, but the instance is {problem.kind}")
    stored.parameters = under_todays_names(stored.method, stored.parameters)
    problem.rows(stored.schedule)
    problem = problem.as_stored(stored.parameters, stored.schedule if stored.method else None)
    result = record(problem=problem, **{name: getattr(stored, name) for name in _PLAIN})
    try:
        result.genome = None if genome is None else np.array(genome, np.int32)
        result.history = history.from_columns(stored.history) if stored.history else history.empty()
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("its `genome` or `history` is damaged") from None
    return result
