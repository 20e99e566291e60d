"""The schedules that trade one objective against another."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxrail.api.configure import parse_population, parse_seed
from jaxrail.api.instances import Source, load
from jaxrail.api.result import Result
from jaxrail.core.errors import require, unknown
from jaxrail.core.precision import standard_numerics
from jaxrail.engine import block, loop
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import Progress, RunLog
from jaxrail.engine.programs import Programs
from jaxrail.engine.signals import deferred_signals
from jaxrail.io import files, results
from jaxrail.io.files import PathLike
from jaxrail.methods.parameters import accepted_names, as_fields, as_recorded, settle
from jaxrail.methods.weighted_chains import WeightedChains
from jaxrail.parallel import devices as hardware
from jaxrail.plotting import reports, text, views
from jaxrail.problems.base import Problem
from jaxrail.registry import PROBLEMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMITS = {"generations": 1000}
_GPU_POPULATION = 512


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
        files.write_json(path, self.to_dict())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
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


def require_objectives(problem: Problem, given: dict[str, Any]) -> None:
    kinds = " and ".join(kind for kind, known in PROBLEMS.items() if known.objectives)
    require(problem.objectives, f"{problem.name}: a {problem.kind} instance has one objective; `front` is for {kinds}")
    for key in given:
        if key not in (known := [*accepted_names(WeightedChains), *problem.settings]):
            raise unknown("front parameter", key, known)


def _checked_points(blank: Result, archive: Any) -> list[Point]:
    """By the checker's values: the search's own are rounded."""
    problem, points = blank.problem, []
    for genome in archive.genomes[np.isfinite(archive.values[:, 0])]:
        rows = problem.tabulate(problem.model, genome)
        verdict, result = problem.judge(rows), dataclasses.replace(blank, genome=genome)
        if verdict.cost is None:
            raise RuntimeError(f"a bug in jaxrail: a point of the front breaks a rule: {verdict.broken[0]}")
        result.accept(problem.as_schedule(rows), verdict.cost)
        points.append(Point(problem.objective_values(rows), result))
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.values):
        kept += [point] * (not kept or point.values[1] < kept[-1].values[1])
    return kept


@standard_numerics()
def front(
    problem: Source,
    *,
    population: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    devices: int | None = None,
    backend: str | None = None,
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
        devices: How many devices share the population; by default all.
        backend: "cpu" or "gpu"; by default JAX's choice.
        on_progress: As for `solve`, with the problem's own cost, and without `result()`.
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
    problem, available, seed = load(problem), hardware.find(backend), parse_seed(seed)
    require_objectives(problem, parameters)
    problem = problem.with_settings(parameters)
    trade_off = problem.trade_off()
    usual = trade_off.population if available[0].platform == "cpu" else _GPU_POPULATION
    size, values = (
        parse_population(usual if population is None else population),
        settle(WeightedChains, trade_off.defaults, parameters),
    )
    method = WeightedChains.bound_to(problem.model, size, trade_off=trade_off, **as_fields(WeightedChains, values))
    limits = Limits(time_limit, generations, evaluations).settled(_LIMITS)
    shards, mesh = hardware.lay_out(available, size, method.parallel_work(), method.largest_chunk(), devices, None)

    def report(progress: Progress, _: RunLog) -> None:
        if on_progress:
            on_progress(progress)

    with deferred_signals() as interrupted:
        config = block.first_config(method, limits, seed, None)
        programs = Programs(method, config, None, shards, mesh)
        log = loop.search(method, programs, config, limits, interrupted, None, report)
        settings = {key: getattr(problem.instance, key) for key in problem.settings}
        blank = Result(
            problem=problem,
            lower_bound=problem.lower_bound,
            method="front",
            parameters={"population": size} | as_recorded(WeightedChains, values) | settings | limits.given(),
            seed=seed,
            generations=log.generation,
            evaluations=method.evaluations_in(log.generation),
            seconds=log.seconds,
            compile_seconds=programs.compile_seconds,
            memory=programs.memory,
            stopped_by=log.stopped_by,
        )
        return Front(problem, _checked_points(blank, jax.device_get(log.run.state.archive)), log.history)
