"""Implements `jaxrail check`, `jaxrail compare` and `jaxrail plot`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Context, Exit, Option

import jaxrail
from jaxrail.cli import options, output
from jaxrail.core.errors import require
from jaxrail.io.formats import instances, results, schedules
from jaxrail.plotting import text
from jaxrail.problems.common.checking import Broken
from jaxrail.problems.kinds import RULES
from jaxrail.problems.lines.rules import require_lines
from jaxrail.problems.railway.rules import require_railway

R = TypeVar("R", bound=results.ResultRecord)


def _checked(result: results.ResultRecord, on_conflict: Callable[[], None] | None = None) -> results.ResultRecord:
    """Returns the result at the checker's cost, or exits with 1 if it has no valid schedule."""
    if result.status == "no-solution":
        output.show("no schedule: the result's status is no-solution")
        raise Exit(1)
    verdict = result.problem.check(result.schedule)
    for rule in verdict.broken:
        output.show(f"broken: {rule}")
    if verdict.cost is None:
        if on_conflict and all(isinstance(rule, Broken) for rule in verdict.broken):
            on_conflict()
        raise Exit(1)
    if result.cost is not None and not math.isclose(result.cost, verdict.cost, rel_tol=1e-7, abs_tol=1e-6):
        output.show(f"note: the file states another cost, {result.cost}")
    result.cost = verdict.cost
    return result


def _stored(record: type[R], problem: Any, path: Path | None) -> R:
    if path:
        return results.read(record, problem, path)
    require(problem.kind == "railway", f"give the result of {problem.name} too; only a railway has a plan of its own")
    return record(problem=problem, status="feasible")


def _own_plan(problem: Any) -> list[dict[str, Any]]:
    """Returns a railway's plan in force as it stands, with all its conflicts."""
    return problem.as_schedule(problem.rows_in_force)


def _under(problem: Any, start: Path | None, news: dict[str, Any]) -> Any:
    """Returns a result's problem with the options' what-ifs added, and with `start` as its plan in force."""
    if start is None:
        return problem.with_news(news)
    require(problem.settings_are_what_ifs, f"--start is for a railway, and {problem.name} is {problem.kind}")
    earlier = results.read(results.ResultRecord, problem, start)
    return problem.following(earlier.problem, earlier.schedule, news)


def check(
    context: Context,
    instance: options.Instance,
    result: options.ResultOrTimetable = None,
    settings: options.Settings = None,
    loads: options.Loads = None,
    orders: options.Orders = None,
    board: options.Board = None,
    now: options.Now = None,
    delay: options.Delay = None,
    stuck: options.Stuck = None,
    close: options.Close = None,
    reopen: options.Reopen = None,
    pin: options.Pin = None,
    cancel: options.Cancel = None,
    turn: options.Turn = None,
    allow: options.Allow = None,
    start: options.InForce = None,
) -> None:
    """Judge a schedule or a railway's timetable by the rules: print its cost, or each broken rule."""
    stored = _stored(results.ResultRecord, instances.read(instance, RULES), result)
    changes = options.pairs(settings) | options.what_ifs(stored.problem, context.params)
    stored.problem.require_settings(changes)
    stored.problem = _under(stored.problem, start, changes)
    stored.schedule = stored.schedule if result else _own_plan(stored.problem)
    options.require_outputs([loads, orders, board], [instance, result, start])
    if orders or board:
        require_railway(stored.problem)
    if loads:
        require_lines(stored.problem)
    cost = _checked(stored).cost
    output.show(f"valid\ncost: {text.readable(cost or 0)}")
    rows = stored.problem.rows(stored.schedule)
    for line in (*stored.problem.opening(rows), *stored.problem.summary(rows)):
        output.show(line)
    if loads:
        schedules.write_loads(loads, require_lines(stored.problem).loads(rows))
    if orders:
        schedules.write_records(orders, "orders", require_railway(stored.problem).orders(rows))
    if board:
        schedules.write_records(board, "board", require_railway(stored.problem).board(rows))


def compare(
    instance: options.Instance,
    a: Annotated[Path, Argument(help="A result file or a schedule CSV, such as today's timetable.")],
    b: Annotated[Path, Argument(help="The other one.")],
    instance_b: Annotated[str | None, Option(help="B's instance, if it is another than A's.")] = None,
    report: options.Report = None,
    settings: options.Settings = None,
) -> None:
    """Set two valid schedules side by side: the cost and its parts, and who gains and loses most."""
    problem = jaxrail.load(instance)
    changes = options.pairs(settings)
    problem.require_settings(changes)
    options.require_outputs([report], [instance, a, b, instance_b])
    options.require_report(report)
    comparison = jaxrail.compare(problem, a, b, problem_b=instance_b, **changes)
    output.show(comparison.summary())
    if report:
        comparison.save_report(report)


def plot(
    context: Context,
    instance: options.Instance,
    result: options.ResultOrTimetable = None,
    out: Annotated[Path | None, Option(help="The picture: .png, .svg or .pdf.")] = None,
    report: options.Report = None,
    view: options.View = None,
    settings: options.Settings = None,
    now: options.Now = None,
    delay: options.Delay = None,
    stuck: options.Stuck = None,
    close: options.Close = None,
    reopen: options.Reopen = None,
    pin: options.Pin = None,
    cancel: options.Cancel = None,
    turn: options.Turn = None,
    allow: options.Allow = None,
    start: options.InForce = None,
) -> None:
    """Draw a schedule. The rules that it breaks are listed, and marked in the picture."""
    from jaxrail.plotting import reports, views

    require(out or report, "say what to write: --out PICTURE, --report FILE, or both")
    stored = _stored(jaxrail.Result, jaxrail.load(instance), result)
    picture_options = options.pairs(settings)
    stored.problem = _under(stored.problem, start, options.what_ifs(stored.problem, context.params))
    stored.schedule = stored.schedule if result else _own_plan(stored.problem)
    options.require_outputs([out, report], [instance, result, start])
    options.require_report(report)
    if out:
        views.require_picture_path(out)
        views.require_view(stored.problem, stored.method, view, picture_options)
    else:
        require(view is None, "a report has all of the schedule's pictures; --view is for --out")
        reports.require_options(stored.problem, picture_options)

    def draw() -> None:
        if out:
            views.save(stored.plot(views.off_screen(), view=view, **picture_options), out)

    if not (result or report) and (broken := stored.problem.check(stored.schedule).broken):
        # To see the timetable's own conflicts is what was asked for, so they are no failure.
        output.show("\n".join(f"broken: {rule}" for rule in broken))
    elif report or view not in views.OF_THE_RUN:
        _checked(stored, on_conflict=draw)
    draw()
    if report:
        stored.save_report(report, **({} if view in views.OF_THE_RUN else picture_options))
