"""`jaxrail check` and `jaxrail plot`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import jaxrail
from jaxrail.cli import options
from jaxrail.core.errors import unknown
from jaxrail.plotting import views


def _checked(result: jaxrail.Result) -> jaxrail.Result:
    """The result at the checker's cost; exits with 1 if it has no valid schedule."""
    if result.status == "no-solution":
        print("no schedule: the result's status is no-solution")
        raise Exit(1)
    verdict = result.problem.check(result.schedule)
    for rule in verdict.broken:
        print(f"broken: {rule}")
    if verdict.cost is None:
        raise Exit(1)
    if result.cost is not None and not math.isclose(result.cost, verdict.cost, rel_tol=1e-7, abs_tol=1e-6):
        print(f"note: the file states another cost, {result.cost}")
    result.cost = verdict.cost
    return result


def check(instance: options.Instance, result: options.ResultFile, settings: options.Settings = None) -> None:
    """Judge a schedule by the rules: print its cost, or each broken rule."""
    stored = jaxrail.load_result(instance, result)
    changes = options.pairs(settings)
    for name in changes:
        if name not in stored.problem.settings:
            raise unknown("setting", name, stored.problem.settings)
    stored.problem = stored.problem.with_settings(changes)
    cost = _checked(stored).cost
    print("valid", f"cost: {views.readable(cost or 0)}", sep="\n")
    for line in stored.problem.summary(stored.problem.rows(stored.schedule)):
        print(line)


def plot(
    instance: options.Instance,
    result: options.ResultFile,
    out: Annotated[Path, Option(help="The picture: .png, .svg or .pdf.")],
    view: options.View = None,
    settings: options.Settings = None,
) -> None:
    """Draw a valid schedule."""
    stored = jaxrail.load_result(instance, result)
    options.require_outputs([out], [instance, result])
    views.require_picture_path(out)
    picture_options = options.pairs(settings)
    views.require_view(stored.problem, stored.method, view, picture_options)
    views.save(stored if view in views.OF_THE_RUN else _checked(stored), out, view, **picture_options)
