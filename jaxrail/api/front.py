"""Searches for the schedules that trade one objective against another."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrail.api.choice import FRONT
from jaxrail.api.conclusion import count_work
from jaxrail.api.configure import Setup
from jaxrail.api.instances import Source
from jaxrail.api.result import Result
from jaxrail.api.run import Options, run
from jaxrail.core import history
from jaxrail.core.errors import notify
from jaxrail.engine.block import Run
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import Progress
from jaxrail.io import files
from jaxrail.io.files import PathLike
from jaxrail.io.formats import results
from jaxrail.io.tables.writing import names_a_table, write_table
from jaxrail.plotting import reports, text, views
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.drawing import Axes


class Point(NamedTuple):
    values: tuple[float, float]
    result: Result


@dataclasses.dataclass(frozen=True, repr=False)
class Front:
    """Checked schedules of which none is beaten in both objectives by another.

    Attributes:
        problem: The `Problem`.
        objectives: The two names.
        points: By the first objective. Each has its two `values`, and its `result`, whose cost is the problem's own.
        history: The run's, as in a `Result`.

    Examples:
        >>> found = jaxrail.front("wadhawan-10-10", generations=5)
        >>> found.objectives, found.points[0].result.status
        (('span', 'hours queueing'), 'feasible')
    """

    problem: Problem
    points: list[Point]
    history: np.recarray

    def __repr__(self) -> str:
        return f"<Front {self.problem.name!r}: {len(self.points)} points>"

    def _repr_html_(self) -> str:
        return reports.for_notebook(self.summary(), self.plot)

    @property
    def objectives(self) -> tuple[str, ...]:
        return self.problem.objectives

    def _table(self) -> list[dict[str, Any]]:
        return [
            {"point": number, **dict(zip(self.objectives, values)), "cost": result.cost}
            for number, (values, result) in enumerate(self.points, 1)
        ]

    def summary(self) -> str:
        """Lists the points as the command line does.

        Returns:
            A few lines of text, and a table.

        Examples:
            >>> jaxrail.front("wadhawan-10-10", generations=5).summary().splitlines()[1].split()
            ['point', 'span', 'hours', 'queueing', 'cost']
        """
        run = self.points[0].result
        return "\n".join([text.heading(self.problem), *text.aligned(self._table()), *run.effort()])

    def to_dict(self) -> dict[str, Any]:
        """Gives the front in its JSON form.

        Returns:
            What `save` writes.

        Examples:
            >>> list(jaxrail.front("wadhawan-10-10", generations=5).to_dict())
            ['format', 'objectives', 'points']
        """
        points = [{"values": list(values), "result": result.to_dict()} for values, result in self.points]
        return {"format": results.FRONT_FORMAT, "objectives": list(self.objectives), "points": points}

    def save(self, path: PathLike) -> None:
        """Writes all points as JSON, atomically.

        Args:
            path: The file. Wherever a result is read, `FILE:3` is its third point.

        Examples:
            >>> jaxrail.front("wadhawan-10-10", generations=5).save("front.json")
            >>> jaxrail.load_result("wadhawan-10-10", "front.json:1").method
            'front'
        """
        if names_a_table(path):
            table = self._table()
            write_table(path, "front", [list(table[0]), *(list(row.values()) for row in table)] if table else [[]])
            notify(f"{path} holds the points' figures alone; name it .json for their schedules too")
        else:
            files.write_json(path, self.to_dict())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the points, each with its number.

        Args:
            ax: The matplotlib axes; by default those of a new figure.

        Returns:
            The axes.

        Examples:
            >>> jaxrail.front("wadhawan-10-10", generations=5).plot().get_xlabel()
            'span'
        """
        return views.draw_front(self.problem, self._table(), ax)

    def save_report(self, path: PathLike) -> None:
        """Writes one HTML file that opens offline, atomically. It needs the `report` extra.

        Args:
            path: The file.

        Examples:
            >>> jaxrail.front("wadhawan-10-10", generations=5).save_report("front.html")
        """
        cheapest = min((result for _, result in self.points), key=lambda result: result.cost or 0)
        shown = dataclasses.replace(cheapest, history=self.history)
        reports.of_front(path, self.summary(), self.plot, self._table(), shown)


def _conclude(whole: Result, setup: Setup, end: Run) -> Front:
    """Returns the front of a finished run.

    The points are compared by the checker's values, as the search's own are rounded.
    """
    count_work(whole, setup, end)
    blank = dataclasses.replace(whole, history=history.empty())
    problem = setup.problem
    archive = jax.device_get(end.state)
    points = []
    for genome in archive.genomes[np.isfinite(archive.values[:, 0])]:
        rows = problem.tabulate(problem.model, genome)
        verdict = problem.judge(rows)
        result = dataclasses.replace(blank, genome=genome)
        if verdict.cost is None:
            raise RuntimeError(f"a bug in jaxrail: a point of the front breaks a rule: {verdict.broken[0]}")
        result.accept(problem.as_schedule(rows), verdict.cost)
        points.append(Point(problem.objective_values(rows), result))
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.values):
        if not kept or point.values[1] < kept[-1].values[1]:
            kept.append(point)
    return Front(problem, kept, whole.history)


def front(
    problem: Source,
    *,
    population: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    patience: int | None = None,
    checkpoint: PathLike | None = None,
    devices: int | None = None,
    backend: str | None = None,
    chunk: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **parameters: Any,
) -> Front:
    """Searches for the trade-off: train hours against passenger hours on lines, span against queueing on grain.

    Each member of the population anneals its own weighted sum. With no limit it runs 1,000 generations, or 120 s.

    Args:
        problem: A lines or grain `Problem`, or anything that `load` takes.
        population: How many weights run side by side.
        seed: With the same seed and population, a run that a count ends repeats exactly.
        time_limit: Seconds of search, compilation and checking aside.
        generations: The most generations.
        evaluations: The most schedules to evaluate.
        patience: The most generations in a row that leave the points as they are.
        checkpoint: A folder in which the run saves itself, and from which it resumes.
        devices: How many devices share the population; by default all.
        backend: "cpu" or "gpu"; by default JAX's choice.
        chunk: The most chains that a device runs at once.
        on_progress: As for `solve`, with the problem's own cost. Its `result()` is the `Front` so far.
        **parameters: `points`, the most that are kept; `steps`, `lag` and the temperatures, as for `anneal`; and the
            problem's settings.

    Returns:
        A `Front`.

    Raises:
        InputError: If the problem has one objective, or an argument cannot be used.

    Examples:
        >>> found = jaxrail.front("wadhawan-10-10", generations=100)
        >>> found.points[0].values[0]
        153.36
    """
    limits = Limits(time_limit, generations, evaluations, patience)
    options = Options(population, seed, limits, checkpoint, devices, backend, chunk, on_progress)
    return run(problem, FRONT, parameters, options, _conclude)
