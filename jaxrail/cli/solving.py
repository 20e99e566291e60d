"""Implements `jaxrail solve` and `jaxrail front`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Context, Exit, Option

import jaxrail
from jaxrail.cli import options, output
from jaxrail.core.errors import require
from jaxrail.io.formats.displib import require_network
from jaxrail.io.formats.periodic import require_periodic
from jaxrail.problems.lines.rules import require_lines
from jaxrail.problems.railway.rules import require_railway

T = TypeVar("T")
_PASSED_ON = "population seed time_limit generations evaluations patience checkpoint devices backend chunk"


def _start(context: Context, method: Any, outputs: list[Path | None]) -> "jaxrail.Problem":
    """Joins the other processes, loads the instance, and finds any fault in the request before the search."""
    import jax

    from jaxrail.api.choice import require_known
    from jaxrail.baselines import is_baseline
    from jaxrail.cli import startup
    from jaxrail.io.formats import checkpoints
    from jaxrail.parallel import hosts
    from jaxrail.plotting import views

    flags = context.params
    startup.prepare_to_search(flags["backend"], flags["devices"])
    startup.join(flags["coordinator"], flags["processes"], flags["process_id"])
    with hosts.failing_together():
        problem = jaxrail.load(flags["instance"])
        options.what_ifs(problem, flags)
        if is_baseline(method):
            require(jax.process_count() == 1, f"{method} is a baseline, and runs in one process")
        else:
            require_known(problem, method, options.pairs(flags["settings"]))
        if hosts.is_first():
            # A result may take the place of the one that it goes on from. A table may be the user's only copy.
            start = flags.get("start")
            is_updated = (
                start
                and Path(start).suffix.lower() == ".json"
                and flags["out"]
                and os.path.realpath(flags["out"]) == os.path.realpath(start)
            )
            saved = flags["checkpoint"] and checkpoints.path_in(flags["checkpoint"])
            options.require_outputs(outputs, [flags["instance"], None if is_updated else start, saved])
            options.require_report(flags["report"])
        if flags["plot"]:
            views.require_picture_path(flags["plot"])
    return problem


def _search(context: Context, function: Callable[..., T], *arguments: Any, **more: Any) -> T | None:
    """Calls `solve` or `front` with the flags that they share. Only the first process gets the answer."""
    from jaxrail.cli import startup
    from jaxrail.cli.progress import reporter
    from jaxrail.parallel import hosts

    flags = context.params
    is_first = hosts.is_first()
    keywords = {name: flags[name] for name in _PASSED_ON.split()} | options.pairs(flags["settings"]) | more
    progress = reporter(flags["quiet"] or not is_first)
    with startup.keeping_programs(**context.obj), startup.leaving_if_others_fail(), progress as on_progress:
        answer = function(*arguments, on_progress=on_progress, **keywords)
    return answer if is_first else None


def solve(
    context: Context,
    instance: options.Instance,
    method: Annotated[str, Option(help="`auto`, a paper's, a baseline; see `jaxrail list`.")] = "auto",
    population: Annotated[int | None, Option(help="Genomes in a generation; for `auto`, chains.")] = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    time_limit: options.TimeLimit = None,
    generations: options.Generations = None,
    evaluations: options.Evaluations = None,
    patience: options.Patience = None,
    out: Annotated[Path | None, Option(help="Write the result as JSON.")] = None,
    csv: Annotated[Path | None, Option(help="Write the schedule table: CSV, or .xlsx.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the schedule: .png, .svg or .pdf.")] = None,
    gtfs: Annotated[Path | None, Option(help="Write a lines timetable as a GTFS feed.")] = None,
    solution: Annotated[Path | None, Option(help="Write a periodic timetable as PESPlib or LinTim does.")] = None,
    displib: Annotated[Path | None, Option(help="Write a network or railway schedule as a DISPLIB solution.")] = None,
    loads: options.Loads = None,
    orders: options.Orders = None,
    board: options.Board = None,
    report: options.Report = None,
    view: options.View = None,
    start: Annotated[Path | None, Option(help="Begin from this result or table, repaired if need be.")] = None,
    like_for_like: Annotated[
        bool | None,
        Option(help="Lines: --start's train hours, sets and stops as limits [default: if no search made the start]"),
    ] = None,
    now: options.Now = None,
    delay: options.Delay = None,
    stuck: options.Stuck = None,
    close: options.Close = None,
    reopen: options.Reopen = None,
    pin: options.Pin = None,
    cancel: options.Cancel = None,
    turn: options.Turn = None,
    allow: options.Allow = None,
    checkpoint: options.Checkpoint = None,
    devices: options.Devices = None,
    backend: options.Backend = None,
    chunk: options.Chunk = None,
    coordinator: options.Coordinator = None,
    processes: options.Processes = None,
    process_id: options.ProcessId = None,
    quiet: options.Quiet = False,
) -> None:
    """Search for a cheap schedule. Ctrl-C ends the search and keeps the best so far."""
    from jaxrail.io.gtfs import export
    from jaxrail.parallel import hosts
    from jaxrail.plotting import views

    problem = _start(context, method, [out, csv, plot, gtfs, displib, solution, loads, orders, board, report])
    with hosts.failing_together():
        views.require_view(problem, method, view, {})
        if gtfs:
            export.require_exportable(problem)
        if displib:
            require_network(problem)
        if solution:
            require_periodic(problem)
        if loads:
            require_lines(problem)
        if orders or board:
            require_railway(problem)
    news = options.what_ifs(problem, context.params)
    result = _search(context, jaxrail.solve, problem, method, start=start, like_for_like=like_for_like, **news)
    if result is None:
        return
    of_schedule: list[output.Output] = [
        (csv, result.save_csv),
        (displib, result.save_displib),
        (solution, result.save_solution),
        (plot, lambda path: views.save(result.plot(views.off_screen(), view=view), path)),
        (loads, result.save_loads),
        (orders, result.save_orders),
        (board, result.save_board),
        (gtfs, result.save_gtfs),
    ]
    found = result.status != "no-solution"
    output.deliver(result, out, [*(of_schedule if found else ()), (report, result.save_report)])
    if not found:
        raise Exit(1)


def front(
    context: Context,
    instance: options.Instance,
    out: Annotated[Path | None, Option(help="Write all points as JSON; FILE:3 then names the third.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the front: .png, .svg or .pdf.")] = None,
    report: options.Report = None,
    population: Annotated[int | None, Option(help="Weights that run side by side.")] = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    time_limit: options.TimeLimit = None,
    generations: options.Generations = None,
    evaluations: options.Evaluations = None,
    patience: options.Patience = None,
    checkpoint: options.Checkpoint = None,
    devices: options.Devices = None,
    backend: options.Backend = None,
    chunk: options.Chunk = None,
    coordinator: options.Coordinator = None,
    processes: options.Processes = None,
    process_id: options.ProcessId = None,
    quiet: options.Quiet = False,
) -> None:
    """Search for the trade-off: train against passenger hours on lines, span against queueing on grain."""
    from jaxrail.api.choice import FRONT
    from jaxrail.plotting import views

    found = _search(context, jaxrail.front, _start(context, FRONT, [out, plot, report]))
    if found is not None:
        draw: output.Output = plot, lambda path: views.save(found.plot(views.off_screen()), path)
        output.deliver(found, out, [draw, (report, found.save_report)])
