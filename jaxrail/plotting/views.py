"""Figures around the problems' own drawings, and the convergence plot."""

import contextlib
import inspect
import io
import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxrail.core.errors import require, unknown
from jaxrail.io import files
from jaxrail.io.results import ResultRecord
from jaxrail.plotting import matrix
from jaxrail.problems.base import Problem
from jaxrail.problems.drawing import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIZE = (12, 6.5)
_KINDS = ("png", "svg", "pdf")


def readable(cost: float) -> str:
    """Exact where it is short, else to two decimals."""
    return str(cost) if round(cost, 6) == cost else f"{cost:.2f}"


def views(problem: Problem) -> list[str]:
    """The names of a problem's pictures, the default first."""
    return [*dict(problem.pictures), "convergence", *["matrix"] * bool(matrix.methods_with_a_matrix(problem))]


def require_view(problem: Problem, method: str | None, view: str | None, options: dict[str, Any]) -> str:
    view = view or views(problem)[0]
    if view not in views(problem):
        raise unknown("view", view, views(problem))
    learners = matrix.methods_with_a_matrix(problem)
    require(view != "matrix" or method in learners, f"the matrix view needs a run of {' or '.join(learners)}")
    parameters = list(inspect.signature((dict(problem.pictures) | OF_THE_RUN)[view]).parameters)
    known = parameters[parameters.index("ax") + 1 :]
    for option in options:
        if option not in known:
            raise unknown("picture option", option, known)
    return view


def require_picture_path(path: files.PathLike) -> None:
    require(Path(path).suffix[1:].lower() in _KINDS, f"{path}: a picture's name must end in .png, .svg or .pdf")
    files.require_writable(path)


def _draw_convergence(result: ResultRecord, ax: "Axes") -> None:
    history = result.history
    require(len(history), "this result has no history to draw")
    ax.plot(history.evaluations, history["mean"], color="0.6", linewidth=0.8, label="mean of the generation")
    ax.plot(history.evaluations, history.best, drawstyle="steps-post", marker=".", markevery=[-1], label="best so far")
    if result.lower_bound:
        ax.axhline(result.lower_bound, color="0.2", linestyle=":", label="lower bound")
    ax.set(xlabel="evaluations", ylabel="cost")
    ax.legend(frameon=False)


OF_THE_RUN: dict[str, Callable[..., None]] = {"convergence": _draw_convergence, "matrix": matrix.draw}


def _import_matplotlib() -> None:
    """A notebook hands its back end down to every program that it starts, and matplotlib fails on one that it lacks."""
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


def draw(result: ResultRecord, ax: "Axes | None", view: str | None, options: dict[str, Any]) -> "Axes":
    problem = result.problem
    view = require_view(problem, result.method, view, options)
    require(view in OF_THE_RUN or result.status != "no-solution", "there is no schedule to draw")
    if ax is None:
        _import_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_SIZE, layout="constrained").add_subplot()
    cost = "" if result.cost is None else f": cost {readable(result.cost)}"
    ax.set_title(literal(problem.name) + cost)
    if view in OF_THE_RUN:
        OF_THE_RUN[view](result, ax, **options)
    else:
        dict(problem.pictures)[view](problem.instance, problem.rows(result.schedule), ax, **options)
    return ax


def save(result: ResultRecord, path: files.PathLike, view: str | None = None, **options: Any) -> None:
    _import_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE, layout="constrained")
    draw(result, figure.add_subplot(), view, options)
    content = io.BytesIO()
    figure.savefig(content, format=Path(path).suffix[1:].lower(), dpi=130)
    files.write_bytes(path, content.getvalue())
