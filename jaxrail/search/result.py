"""What a run returns, and its file."""

import dataclasses
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import numpy as np

from jaxrail.core.errors import InputError, located, require
from jaxrail.formats import displib, files, schedules, tables, text
from jaxrail.formats.gtfs import export
from jaxrail.problems.base import Problem, Schedule
from jaxrail.problems.schema import Number, parse
from jaxrail.search import history, pictures
from jaxrail.search.loading import Source, is_json, load, only_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT = 1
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
    reasons: list[str] = []
    schedule: list[dict[str, Any]]
    history: dict[str, list[float | None]] | None = None


_PLAIN = [name for name in _Stored.__struct_fields__ if name not in ("format", "problem", "instance", "history")]


@dataclasses.dataclass(kw_only=True, eq=False, repr=False)
class Result:
    """A schedule, its cost, and how it was found."""

    problem: Problem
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
    reasons: list[str] = dataclasses.field(default_factory=list)  # why there can be no schedule

    def __repr__(self) -> str:
        return f"<Result {self.problem.name!r}: {self.status}, cost {self.cost}>"

    def accept(self, schedule: Schedule, cost: int | float) -> None:
        self.schedule, self.cost = schedule, cost
        self.status = "optimal" if cost == self.lower_bound else "feasible"

    def summary(self) -> str:
        """The run in a few lines, as the command line prints it."""
        lines = [f"instance: {self.problem.name} ({self.problem.kind}: {self.problem.size})", f"status: {self.status}"]
        lines += [f"reason: {reason}" for reason in self.reasons]
        if self.cost is not None:
            lines.append(f"cost: {pictures.readable(self.cost)}")
            if self.lower_bound is not None:
                lines.append(f"lower bound: {pictures.readable(self.lower_bound)}")
            lines += self.problem.summary(self.problem.rows(self.schedule))
        if self.generations and self.evaluations and self.seconds is not None:
            lines += [
                f"method: {self.method}, population {self.parameters.get('population')}, seed {self.seed}",
                f"search: {self.generations:,} generations, {self.evaluations:,} evaluations, {self.seconds:.2f} s"
                f" (and {self.compile_seconds or 0:.2f} s to compile); stopped by {self.stopped_by}",
            ]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The result in its JSON form."""
        return (
            {"format": FORMAT, "problem": self.problem.kind, "instance": self.problem.name}
            | {name: getattr(self, name) for name in _PLAIN}
            | {"genome": None if self.genome is None else self.genome.tolist()}
            | {"history": history.to_columns(self.history)}
        )

    def save(self, path: files.PathLike) -> None:
        """Write the result as JSON, atomically."""
        files.write_json(path, self.to_dict())

    def save_csv(self, path: files.PathLike) -> None:
        """Write the schedule table, atomically."""
        schedules.write(path, self.problem, self.schedule)

    def save_gtfs(self, path: files.PathLike) -> None:
        """Write a lines timetable as a GTFS feed for the whole day, atomically."""
        export.write(path, self.problem, self.schedule)

    def save_displib(self, path: files.PathLike) -> None:
        """Write a network schedule as a DISPLIB solution, atomically."""
        displib.write(path, self.problem, self.schedule)

    def plot(self, ax: "Axes | None" = None, *, view: str | None = None, **options: Any) -> "Axes":
        """Draw the schedule, or another `view` such as "convergence", on `ax` or on a new figure."""
        return pictures.draw(self, ax, view, options)


def load_result(problem: Source, path: files.PathLike) -> Result:
    """Read a result file, a schedule table or a DISPLIB solution; `problem.check` says whether it is valid."""
    problem = load(problem)
    with located(path):
        content = files.read_bytes(path)
        words = None if files.is_archive(content) else text.decode(content)
        if words is not None and is_json(path, words):
            return _from_dict(problem, displib.as_result(files.parse_json(words)))
        table = only_table(content) if words is None else tables.Source.of_text(words)
        return Result(problem=problem, status="feasible", schedule=schedules.read(table, problem))


def _from_dict(problem: Problem, data: dict[str, Any]) -> Result:
    files.require_format(data, FORMAT)
    genome = data.pop("genome", None)
    stored = parse(data, _Stored)
    require(stored.problem == problem.kind, f"this is a {stored.problem} result, but the instance is {problem.kind}")
    problem = problem.with_settings(stored.parameters)
    problem.rows(stored.schedule)
    result = Result(problem=problem, **{name: getattr(stored, name) for name in _PLAIN})
    try:
        result.genome = None if genome is None else np.array(genome, np.int32)
        result.history = history.from_columns(stored.history) if stored.history else history.empty()
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("its `genome` or `history` is damaged") from None
    return result
