"""Defines the result that a run returns."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxrail.api.instances import Source, load
from jaxrail.core.errors import InputError, located, notify, require
from jaxrail.io import files
from jaxrail.io.files import PathLike
from jaxrail.io.formats import displib, periodic, results, schedules
from jaxrail.io.gtfs import export
from jaxrail.io.tables.writing import names_a_table
from jaxrail.plotting import reports, text, views
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.drawing import Axes
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.lines.rules import require_lines
from jaxrail.problems.railway.rules import require_railway


class Result(results.ResultRecord):
    """A schedule, its cost, and how it was found.

    Attributes:
        problem: The `Problem`, with the run's settings.
        status: "optimal" if the cost meets the lower bound, else "feasible" or "no-solution".
        cost: The checker's, in the instance's units; None without a schedule.
        lower_bound: A cost that no schedule beats, or None.
        schedule: The table, as a list of dictionaries with `problem.columns`.
        genome: The best genome, in the encoding of the method's model.
        history: A record array with the columns generation, evaluations, seconds, best, mean and failed.
        method, parameters, seed: What repeats the run.
        evaluations, generations, seconds, compile_seconds, memory, stopped_by: What it took, and why it ended.
        start, start_cost: What it began from, as `solve` takes it, and the cost of that.
        reasons: Why there can be no schedule.
        attempt: If none was found though there may be one, the rules that the best attempt broke.

    Examples:
        >>> jaxrail.solve("wang-2", "eda")
        <Result 'wang-2': optimal, cost 70>
    """

    def __repr__(self) -> str:
        return f"<Result {self.problem.name!r}: {self.status}, cost {self.cost}>"

    def _repr_html_(self) -> str:
        found = self.status != "no-solution"
        if found and (broken := self.problem.check(self.schedule).broken):
            return reports.for_notebook("\n".join(f"broken: {rule}" for rule in broken), None, self.schedule)
        draw = self.plot if found and self.problem.pictures else None
        return reports.for_notebook(self.summary(), draw, self.schedule)

    def accept(self, schedule: Schedule, cost: int | float) -> None:
        self.schedule = schedule
        self.cost = cost
        self.status = "optimal" if cost == self.lower_bound else "feasible"

    def summary(self) -> str:
        """Describes the run as the command line does.

        Returns:
            A few lines of text.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").summary().splitlines()[2]
            'cost: 70'
        """
        opening = self.problem.opening(self.problem.rows(self.schedule))
        return "\n".join([text.heading(self.problem), *opening, *self._facts(text.readable)])

    def _facts(self, cost_text: Callable[[float], str]) -> list[str]:
        lines = [f"status: {self.status}"]
        lines += [f"reason: {reason}" for reason in self.reasons]
        if self.status == "no-solution" and not self.reasons:
            lines.append("the search found none, which does not show that there is none")
            lines += [f"the best attempt broke: {rule}" for rule in self.attempt]
        if self.cost is not None:
            lines.append(f"cost: {cost_text(self.cost)}")
            if self.lower_bound is not None:
                lines.append(f"lower bound: {cost_text(self.lower_bound)}")
            lines += self.problem.summary(self.problem.rows(self.schedule))
        if self.parameters.get("like_for_like"):
            lines.append("like for like: no more train hours or sets than the start has, and no fewer stops")
        return lines + self.effort()

    def effort(self) -> list[str]:
        if self.stopped_by and self.seconds is not None and "population" not in self.parameters:  # a solver's
            took = f"{self.seconds:.2f} s (and {self.compile_seconds or 0:.2f} s to build its model)"
            return [f"method: {self.method}, seed {self.seed}", f"search: {took}; stopped by {self.stopped_by}"]
        if not (self.generations and self.evaluations and self.seconds is not None):
            return []
        return [
            f"method: {self.method}, population {self.parameters.get('population')}, seed {self.seed}",
            f"search: {self.generations:,} generations, {self.evaluations:,} evaluations, {self.seconds:.2f} s"
            f" (and {self.compile_seconds or 0:.2f} s to compile); stopped by {self.stopped_by}",
        ]

    def save(self, path: PathLike) -> None:
        """Writes the whole result as JSON, atomically.

        Args:
            path: The file, which `load_result` and `jaxrail check` read. If it is named as a table is, it gets the
                schedule alone, with a note.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").save("result.json")
        """
        if names_a_table(path):
            schedules.write(path, self.problem, self.schedule)
            notify(f"{path} holds the schedule alone; name it .json for the whole result")
        else:
            files.write_json(path, self.to_dict())

    def save_csv(self, path: PathLike) -> None:
        """Writes the schedule table, atomically.

        Args:
            path: The file, which `load_result` and `jaxrail check` read. It is CSV, unless its name ends in .xlsx,
                .tsv or .json.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").save_csv("schedule.csv")
        """
        if Path(path).suffix.lower() == ".json":
            self.save(path)
        else:
            schedules.write(path, self.problem, self.schedule)

    def loads(self) -> Schedule:
        """Counts the passengers aboard each train of a lines timetable between each two of its stops.

        Returns:
            Rows with `train`, `route`, `from`, `to`, `depart`, `arrive` and `passengers`, for a mean cycle.

        Raises:
            InputError: For another problem, or a schedule that breaks a rule.

        Examples:
            >>> rides = jaxrail.solve("lines-toy", "ce", population=8, generations=6).loads()
            >>> max(ride["passengers"] for ride in rides) > 0
            True
        """
        rules = require_lines(self.problem)
        return rules.loads(rules.rows(valid_result(self.problem, self, "the result").schedule))

    def save_loads(self, path: PathLike) -> None:
        """Writes `loads` as a table, atomically.

        Args:
            path: The file: CSV, unless its name ends in .xlsx or .tsv.

        Examples:
            >>> jaxrail.solve("lines-toy", "ce", population=8, generations=6).save_loads("loads.csv")
        """
        schedules.write_loads(path, self.loads())

    def _handout(self, name: str) -> Schedule:
        railway = require_railway(self.problem)
        return getattr(railway, name)(railway.rows(valid_result(self.problem, self, "the result").schedule))

    def orders(self) -> Schedule:
        """Gives each station of a railway its trains, in the order in which they leave or end.

        Returns:
            Rows with `station`, `turn`, `train`, `track`, `arrive`, `depart`, `towards`, `hold (min)`, `held for`,
            `set from` and `set to`.

        Examples:
            >>> jaxrail.solve("railway-demo", "random", population=1, generations=1).orders()[0]["station"]
            'Alder'
        """
        return self._handout("orders")

    def board(self) -> Schedule:
        """Gives each station of a railway its stops, as passengers see them.

        Returns:
            Rows with `station`, `train`, `to`, `planned`, `expected`, `track` and `status`.

        Examples:
            >>> jaxrail.solve("railway-demo", "random", population=1, generations=1).board()[0]["status"]
            'on time'
        """
        return self._handout("board")

    def save_orders(self, path: PathLike) -> None:
        """Writes `orders` as a table, atomically.

        Args:
            path: The file: CSV, unless its name ends in .xlsx or .tsv.

        Examples:
            >>> jaxrail.solve("railway-demo", "random", population=1, generations=1).save_orders("orders.csv")
        """
        schedules.write_records(path, "orders", self.orders())

    def save_board(self, path: PathLike) -> None:
        """Writes `board` as a table, atomically.

        Args:
            path: The file: CSV, unless its name ends in .xlsx or .tsv.

        Examples:
            >>> jaxrail.solve("railway-demo", "random", population=1, generations=1).save_board("board.csv")
        """
        schedules.write_records(path, "board", self.board())

    def save_report(self, path: PathLike, **options: Any) -> None:
        """Writes one HTML file that opens offline, atomically. It needs the `report` extra.

        Args:
            path: The file.
            **options: Those of the problem's pictures, such as `route` for lines.

        Raises:
            InputError: If the schedule breaks a rule.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").save_report("report.html")
        """
        shown = self if self.status == "no-solution" else valid_result(self.problem, self, "the result")
        reports.of_result(path, shown._facts(lambda cost: text.with_unit(cost, self.problem)), shown, options)

    def save_gtfs(self, path: PathLike) -> None:
        """Writes a lines timetable as a GTFS feed for the whole day, atomically.

        Args:
            path: The zip file.

        Examples:
            >>> jaxrail.solve("lines-toy", "ce", population=8, generations=6).save_gtfs("feed.zip")
        """
        export.write(path, self.problem, self.schedule)

    def save_displib(self, path: PathLike) -> None:
        """Writes a network or railway schedule as a DISPLIB solution, atomically.

        Args:
            path: The JSON file.

        Examples:
            >>> jaxrail.solve("network-demo", "random", population=8, generations=1).save_displib("solution.json")
        """
        displib.write(path, self.problem, self.schedule)

    def save_solution(self, path: PathLike) -> None:
        """Writes a periodic timetable as its library does, atomically.

        Args:
            path: The file. It gets LinTim's `event; time` if the instance has demand, and else PESPlib's durations.

        Examples:
            >>> jaxrail.solve("periodic-demo", generations=2).save_solution("Timetable.csv")
        """
        periodic.write_solution(path, self.problem, self.schedule)

    def plot(self, ax: Axes | None = None, *, view: str | None = None, **options: Any) -> Axes:
        """Draws the schedule, or another view. The rules that a schedule breaks are marked in red.

        Args:
            ax: The matplotlib axes; by default those of a new figure.
            view: "convergence", or one that `jaxrail list` names for the problem.
            **options: Those of the view, such as `route` for lines.

        Returns:
            The axes.

        Examples:
            >>> jaxrail.solve("wang-2", "eda").plot(view="convergence").get_xlabel()
            'evaluations'
        """
        return views.draw(self, ax, view, options)


def load_result(problem: Source, path: PathLike) -> Result:
    """Reads a stored result, without checking its schedule.

    Args:
        problem: Its `Problem`, or anything that `load` takes.
        path: A result file, a schedule table or a DISPLIB solution. `FILE:3` is the third point of a front.

    Returns:
        The `Result`. `result.problem.check(result.schedule)` says whether it is valid.

    Raises:
        InputError: If the file cannot be read, or is of another kind of problem.

    Examples:
        >>> jaxrail.solve("wang-2", "eda").save_csv("schedule.csv")
        >>> stored = jaxrail.load_result("wang-2", "schedule.csv")
        >>> stored.problem.check(stored.schedule).cost
        70
    """
    require(isinstance(path, str | os.PathLike), f"cannot load a result from a {type(path).__name__}")
    return results.read(Result, load(problem), path)


def as_result(problem: Problem, source: Any, role: str) -> Result | PathLike:
    """Wraps the rows of a schedule in a `Result`. A result or a path stays as it is."""
    if isinstance(source, Result | str | os.PathLike):
        return source
    is_table = isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source)
    require(is_table, f"{role}: expected a result, its file or the rows of a schedule, not a {type(source).__name__}")
    return Result(problem=problem, status="feasible", schedule=list(source))


def valid_result(problem: Problem, source: Result | PathLike, role: PathLike) -> Result:
    """Returns a result as one of this very problem, at the checker's cost.

    An error names its file, or else its `role`.
    """
    stored = source if isinstance(source, Result) else load_result(problem, source)
    with located(role if isinstance(source, Result) else source):
        require(stored.status != "no-solution", "it holds no schedule")
        rows = problem.rows(stored.schedule)
        verdict = problem.judge(rows)
        if verdict.cost is None:
            raise InputError(f"its schedule is not valid for {problem.name}: {verdict.broken[0]}")
    return dataclasses.replace(stored, problem=problem, schedule=problem.as_schedule(rows), cost=verdict.cost)
