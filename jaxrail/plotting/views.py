"""Puts figures around the problems' own drawings, and draws the convergence plot."""

import contextlib
import inspect
import io
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from jaxrail.core.errors import InputError, require, unknown
from jaxrail.io import files
from jaxrail.io.formats.results import ResultRecord
from jaxrail.plotting import matrix
from jaxrail.plotting.text import with_unit
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import Broken
from jaxrail.problems.common.drawing import DETAILS, Axes, Label, label_points, literal, mark_broken

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZE = (12, 6.5)
_KINDS = ("png", "svg", "pdf")


def views(problem: Problem) -> list[str]:
    """Returns the names of a problem's pictures, the default first."""
    return [*dict(problem.pictures), "convergence"] + (["matrix"] if matrix.methods_with_a_matrix(problem) else [])


def options_of(problem: Problem, view: str) -> list[str]:
    parameters = list(inspect.signature((dict(problem.pictures) | OF_THE_RUN)[view]).parameters)
    return parameters[parameters.index("ax") + 1 :]


def require_view(problem: Problem, method: str | None, view: str | None, options: dict[str, Any]) -> str:
    view = view or views(problem)[0]
    if view not in views(problem):
        raise unknown("view", view, views(problem))
    learners = matrix.methods_with_a_matrix(problem)
    require(view != "matrix" or method in learners, f"the matrix view needs a run of {' or '.join(learners)}")
    known = options_of(problem, view)
    for option in options:
        if option not in known:
            raise unknown("picture option", option, known)
    return view


def require_picture_path(path: files.PathLike) -> None:
    require(Path(path).suffix[1:].lower() in _KINDS, f"{path}: a picture's name must end in .png, .svg or .pdf")
    files.require_writable(path)


def _draw_convergence(result: ResultRecord, ax: Axes) -> None:
    history = result.history
    require(len(history), "this result has no history to draw")
    x = "evaluations" if history.evaluations.any() else "seconds"  # a solver counts no evaluations
    ax.plot(history[x], history["mean"], color="0.6", linewidth=0.8, label="mean of the generation")
    ax.plot(history[x], history.best, drawstyle="steps-post", marker=".", markevery=[-1], label="best so far")
    if result.lower_bound:
        ax.axhline(result.lower_bound, color="0.2", linestyle=":", label="lower bound")
    ax.set(xlabel=x, ylabel=", in ".join(filter(None, ["cost", result.problem.cost_unit])))
    ax.legend(frameon=False)


OF_THE_RUN: dict[str, Callable[..., None]] = {"convergence": _draw_convergence, "matrix": matrix.draw}


def _import_matplotlib() -> None:
    """Imports matplotlib.

    A notebook hands its back end down to every program that it starts, and matplotlib fails on one that it lacks.
    """
    if "matplotlib" in sys.modules:
        return
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        os.environ.update({} if backend is None else {"MPLBACKEND": backend})
    if backend:
        with contextlib.suppress(ValueError, ImportError):
            if not backend.startswith("module://") or find_spec(backend.removeprefix("module://")):
                matplotlib.rcParams["backend"] = backend


def new_figure(on_screen: bool) -> "Figure":
    _import_matplotlib()
    if on_screen:
        from matplotlib import pyplot

        return pyplot.figure(figsize=_SIZE, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=_SIZE, layout="constrained")


def _on_screen() -> Axes:
    return new_figure(on_screen=True).add_subplot()


def off_screen() -> Axes:
    return new_figure(on_screen=False).add_subplot()


def _draw_unchecked(problem: Problem, rows: list[Any], ax: Axes, view: str, options: dict[str, Any]) -> None:
    """Draws a schedule that the checker has not passed.

    Rows may break rules, as long as they are the instance's trains on their ways.
    """
    broken = problem.judge(rows).broken
    marked = [rule for rule in broken if isinstance(rule, Broken)]
    if hasattr(problem, "instance_type") and (unfit := [rule for rule in broken if not isinstance(rule, Broken)]):
        raise InputError(f"the schedule does not fit {problem.name}, so it cannot be drawn: {unfit[0]}")
    dict(problem.pictures)[view](problem.instance, rows, ax, **options)
    if broken:
        ax.set_title(f"{literal(problem.name)}: breaks {len(broken)} rule{'s' * (len(broken) > 1)}", color="#e00000")
        mark_broken(ax, marked if view == problem.pictures[0][0] else [])


def draw(
    result: ResultRecord, ax: Axes | None, view: str | None, options: dict[str, Any], is_valid: bool = False
) -> Axes:
    """Draws one view of a schedule. With `is_valid`, the schedule is not checked again."""
    problem = result.problem
    view = require_view(problem, result.method, view, options)
    require(view in OF_THE_RUN or result.status != "no-solution", "there is no schedule to draw")
    ax = _on_screen() if ax is None else ax
    require(hasattr(ax, "set_title"), f"ax must be matplotlib axes, not {ax!r}; to save, use `plot().figure.savefig`")
    cost = "" if result.cost is None else f": cost {with_unit(result.cost, problem)}"
    ax.set_title(literal(problem.name) + cost)
    if view in OF_THE_RUN:
        OF_THE_RUN[view](result, ax, **options)
    elif is_valid:
        dict(problem.pictures)[view](problem.instance, problem.rows(result.schedule), ax, **options)
    else:
        _draw_unchecked(problem, problem.rows(result.schedule), ax, view, options)
    return ax


def draw_front(problem: Problem, points: list[dict[str, Any]], ax: Axes | None) -> Axes:
    ax = _on_screen() if ax is None else ax
    x, y = ([point[name] for point in points] for name in problem.objectives)
    ax.plot(x, y, drawstyle="steps-post", color="0.7", linewidth=1)
    DETAILS[ax.scatter(x, y, zorder=3)] = points
    ax.grid(color="0.92")
    ax.set(title=literal(problem.name), xlabel=problem.objectives[0], ylabel=problem.objectives[1], axisbelow=True)
    label_points(ax, [Label(str(point["point"]), (a, b), [(1, 1), (-1, -1)]) for point, a, b in zip(points, x, y)])
    return ax


def rendered(ax: Axes, kind: str, dpi: int = 130) -> bytes:
    content = io.BytesIO()
    figure = cast("Figure", ax.figure)
    figure.savefig(content, format=kind, dpi=dpi)
    return content.getvalue()


def save(ax: Axes, path: files.PathLike) -> None:
    files.write_bytes(path, rendered(ax, Path(path).suffix[1:].lower()))
