"""`jaxrail solve` and `jaxrail front`."""

from pathlib import Path
from typing import Annotated

from typer import Context, Exit, Option

import jaxrail
from jaxrail.cli import options
from jaxrail.io.displib import require_network
from jaxrail.problems.lines.rules import require_lines


def solve(
    context: Context,
    instance: options.Instance,
    method: Annotated[str, Option(help="`auto`, `wide`, `anneal`, a paper's; see `jaxrail list`.")] = "auto",
    population: Annotated[int | None, Option(help="Genomes in a generation; for `auto`, chains.")] = None,
    seed: options.Seed = 0,
    settings: options.Settings = None,
    time_limit: options.TimeLimit = None,
    generations: options.Generations = None,
    evaluations: options.Evaluations = None,
    patience: Annotated[int | None, Option(help="Stop after this many generations without gain.")] = None,
    out: Annotated[Path | None, Option(help="Write the result as JSON.")] = None,
    csv: Annotated[Path | None, Option(help="Write the schedule table.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the schedule: .png, .svg or .pdf.")] = None,
    gtfs: Annotated[Path | None, Option(help="Write a lines timetable as a GTFS feed.")] = None,
    displib: Annotated[Path | None, Option(help="Write a network schedule as a DISPLIB solution.")] = None,
    loads: options.Loads = None,
    report: options.Report = None,
    view: options.View = None,
    start: Annotated[Path | None, Option(help="Begin from this result or schedule CSV, and never end worse.")] = None,
    checkpoint: Annotated[Path | None, Option(help="Save the run in this folder, and resume it from there.")] = None,
    devices: options.Devices = None,
    backend: options.Backend = None,
    chunk: Annotated[int | None, Option(help="Most genomes that a device evaluates at once.")] = None,
    coordinator: Annotated[str | None, Option(help="HOST:PORT of process 0, for a run on several hosts.")] = None,
    processes: Annotated[int | None, Option(min=1, help="How many processes share the run.")] = None,
    process_id: Annotated[int | None, Option(min=0, help="Which of them this is, from 0.")] = None,
    quiet: options.Quiet = False,
) -> None:
    """Search for a cheap schedule. Ctrl-C ends the search and keeps the best so far."""
    from jaxrail.api.configure import require_known
    from jaxrail.cli import startup
    from jaxrail.cli.progress import reporter
    from jaxrail.io.gtfs import export
    from jaxrail.parallel import hosts
    from jaxrail.plotting import views

    startup.prepare_to_search(backend, devices)
    startup.join(coordinator, processes, process_id)
    if not hosts.is_first():
        out = csv = plot = gtfs = displib = loads = report = None
        quiet = True
    problem = jaxrail.load(instance)
    parameters = options.pairs(settings)
    require_known(problem, method, parameters)
    options.require_outputs([out, csv, plot, gtfs, displib, loads, report], [instance])
    options.require_report(report)
    views.require_view(problem, method, view, {})
    if gtfs:
        export.require_exportable(problem)
    if displib:
        require_network(problem)
    if loads:
        require_lines(problem)
    if plot:
        views.require_picture_path(plot)

    with startup.keeping_programs(**context.obj), startup.leaving_if_others_fail(), reporter(quiet) as progress:
        result = jaxrail.solve(
            problem,
            method,
            population=population,
            seed=seed,
            time_limit=time_limit,
            generations=generations,
            evaluations=evaluations,
            patience=patience,
            start=start,
            checkpoint=checkpoint,
            devices=devices,
            backend=backend,
            chunk=chunk,
            on_progress=progress,
            **parameters,
        )
    if out:
        result.save(out)
    found = result.status != "no-solution"
    if csv and found:
        result.save_csv(csv)
    if displib and found:
        result.save_displib(displib)
    if hosts.is_first():
        print(result.summary())
    if plot and found:
        views.save(result.plot(views.off_screen(), view=view), plot)
    if loads and found:
        result.save_loads(loads)
    if report:
        result.save_report(report)
    if gtfs and found:  # last, as a timetable without trains has no feed
        result.save_gtfs(gtfs)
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
    devices: options.Devices = None,
    backend: options.Backend = None,
    quiet: options.Quiet = False,
) -> None:
    """Search for the trade-off: train against passenger hours on lines, span against queueing on grain."""
    from jaxrail.api.front import require_objectives
    from jaxrail.cli import startup
    from jaxrail.cli.progress import reporter
    from jaxrail.plotting import views

    startup.prepare_to_search(backend, devices)
    problem, parameters = jaxrail.load(instance), options.pairs(settings)
    require_objectives(problem, parameters)
    options.require_outputs([out, plot, report], [instance])
    options.require_report(report)
    if plot:
        views.require_picture_path(plot)
    with startup.keeping_programs(**context.obj), reporter(quiet) as progress:
        found = jaxrail.front(
            problem,
            population=population,
            seed=seed,
            time_limit=time_limit,
            generations=generations,
            evaluations=evaluations,
            devices=devices,
            backend=backend,
            on_progress=progress,
            **parameters,
        )
    if out:
        found.save(out)
    print(found.summary())
    if plot:
        views.save(found.plot(views.off_screen()), plot)
    if report:
        found.save_report(report)
