"""Runs a sweep, and gives its rows and its pictures."""

import sys
import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax

from jaxrail.api.instances import Source, load
from jaxrail.api.sweeps import plans as planning
from jaxrail.api.sweeps.running import Done, run_all
from jaxrail.core import forks
from jaxrail.core.errors import require, unknown
from jaxrail.core.history import to_columns
from jaxrail.core.settings import callers_settings, own_settings
from jaxrail.engine.limits import Limits
from jaxrail.engine.signals import exit_if_terminated
from jaxrail.io.files import PathLike
from jaxrail.io.formats.sweeps import KEY, Journal, Row
from jaxrail.parallel import devices as hardware
from jaxrail.plotting import sweeps as pictures
from jaxrail.plotting import views

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SECONDS_BETWEEN_LINES = 5
_AGAINST = "time", "population"


def _row(plan: planning.Plan, done: Done, parameters: Iterable[str], has_history: bool) -> Row:
    result = done.result
    algorithm = result.parameters.get("algorithm") if plan.setup is None else None
    row = {"instance": plan.problem.name, "method": plan.label, "algorithm": algorithm or result.method}
    row |= {name: plan.columns.get(name) for name in parameters if name != "algorithm"}
    row["population"] = result.parameters.get("population")
    row |= {name: done.together if name == "together" else getattr(result, name) for name in pictures.OUTCOMES}
    return row | ({"history": to_columns(result.history)} if has_history else {})


class _Pace:
    """Says when it is time to show progress, and to write the table."""

    def __init__(self) -> None:
        self.began = time.monotonic()
        self._last = self.began

    def is_due(self) -> bool:
        is_due = time.monotonic() - self._last >= _SECONDS_BETWEEN_LINES
        self._last = time.monotonic() if is_due else self._last
        return is_due


def sweep(
    problems: Source | Iterable[Source],
    method: Any = "auto",
    *,
    seeds: int | Iterable[int] = 1,
    population: int | Iterable[int] | None = None,
    time_limit: float | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    patience: int | None = None,
    backend: str | None = None,
    history: bool = False,
    out: PathLike | None = None,
    quiet: bool = False,
    on_row: Callable[[Row], None] | None = None,
    **parameters: Any,
) -> list[Row]:
    """Runs every combination of problems, methods, parameter values and seeds.

    Without a time limit, runs of one shape share one `vmap`. With one, they take turns.

    Args:
        problems: One problem as `solve` takes it, or several.
        method: One method, a list, or a dictionary from labels to methods. A method is what `solve` takes, a
            baseline's name, or a factory that is called as `factory(problem, **hyperparameters)`. The pair
            `(method, {"rate": [0.1, 0.3]})` gives one method values of its own.
        seeds: How many, counted from 0, or a list of them.
        population: One value, or a list.
        time_limit: Seconds of search for each run.
        generations: The most generations of each run.
        evaluations: The most schedules that each run evaluates.
        patience: The most generations in a row without gain.
        backend: "cpu" or "gpu"; by default JAX's choice.
        history: Whether each row gets its run's `history`, as a dictionary of columns.
        out: A file to which each row is added, as JSON Lines. The runs that it holds already are not made again. If
            it is named as a table is, it gets a table, and the lines go to the same name with `.jsonl` added.
        quiet: Whether a long sweep keeps its progress off standard error.
        on_row: Called with each new row.
        **parameters: Each hyperparameter's value, or a list of values. It goes to the methods that have it.

    Returns:
        A row for each run. It has `instance`, `method`, the `algorithm` that ran, `population`, the given
        parameters, `seed`, `status`, `cost`, `lower_bound`, `generations`, `evaluations`, `seconds`,
        `compile_seconds` and `memory`. Where `together` is above 1, so many runs shared a `vmap`, and each has an equal
        share of its seconds and memory. Each cost has passed the checker, and is what `solve` gives.

    Raises:
        InputError: If an instance, a method or a value cannot be used.

    Examples:
        >>> rows = jaxrail.sweep("wang-2", "eda", seeds=2, rate=[0.1, 0.3], generations=20)
        >>> [(row["rate"], row["seed"]) for row in rows]
        [(0.1, 0), (0.1, 1), (0.3, 0), (0.3, 1)]
    """
    exit_if_terminated()
    forks.require_own_threads()
    as_the_caller = callers_settings()
    with own_settings():
        available = [device for device in hardware.find(backend) if device.process_index == jax.process_index()]
        plans = planning.plans_of(
            list(map(load, planning.levels("problems", problems))),
            planning.entries_of(method),
            planning.axes_of(({} if population is None else {"population": population}) | parameters),
            planning.seeds_of(seeds),
            Limits(time_limit, generations, evaluations, patience).checked(),
            available[0].platform,
        )
        columns = dict.fromkeys(["population", *(name for plan in plans for name in plan.columns)])
        journal = None if out is None else Journal(out)
        stored = {key: row for key, row in (journal.rows if journal else {}).items() if "history" in row or not history}
        rows = {number: stored[plan.key] for number, plan in enumerate(plans) if plan.key in stored}
        due = {number: plan for number, plan in enumerate(plans) if number not in rows}
        pace = _Pace()
        try:
            for done in run_all(due, backend, available):
                row = rows[done.number] = _row(plans[done.number], done, columns, history)
                if journal:
                    journal.add(row | {KEY: plans[done.number].key})
                if on_row:
                    with as_the_caller():
                        on_row(row)
                if pace.is_due():
                    if journal:
                        journal.write_table()
                    if not quiet:
                        seconds = time.monotonic() - pace.began
                        print(f"sweep: {len(rows):,} of {len(plans):,} runs, {seconds:,.0f} s", file=sys.stderr)
        finally:
            if journal:
                journal.write_table()
    dropped = (KEY,) if history else (KEY, "history")
    return [{name: x for name, x in rows[number].items() if name not in dropped} for number in range(len(plans))]


def plot_sweep(rows: Iterable[Mapping[str, Any]], path: PathLike | None = None, *, against: str = "time") -> "Figure":
    """Draws a sweep's rows, with a line at each method's median and a band from its best run to its worst.

    Args:
        rows: What `sweep` returned.
        path: A .png, .svg or .pdf file to write. Without one, the figure is pyplot's.
        against: "time" for the cost over the seconds, which needs `history=True`. "population" for the evaluations a
            second and the final cost, over the population.

    Returns:
        The matplotlib figure.

    Examples:
        >>> rows = jaxrail.sweep("wang-2", "random", population=[8, 64], generations=2)
        >>> [ax.get_ylabel() for ax in jaxrail.plot_sweep(rows, "scaling.png", against="population").axes]
        ['evaluations a second', 'cost']
    """
    if against not in _AGAINST:
        raise unknown("axis", against, _AGAINST)
    listed = list(rows)
    require(listed and all(isinstance(row, Mapping) and "method" in row for row in listed), "expected a sweep's rows")
    if path is not None:
        views.require_picture_path(path)
    figure = views.new_figure(on_screen=path is None)
    pictures.draw(figure, listed, against)
    if path is not None:
        views.save(figure.axes[0], path)
    return figure
