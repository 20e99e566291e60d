"""`jaxrail solve`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import jaxrail
from jaxrail.api.configure import require_known
from jaxrail.cli import options, startup
from jaxrail.cli.progress import reporter
from jaxrail.io.displib import require_network
from jaxrail.io.gtfs import export
from jaxrail.parallel import hosts
from jaxrail.plotting import views


def solve(
    instance: options.Instance,
    method: Annotated[str, Option(help="`auto`, `wide`, `anneal`, a paper's; see `jaxrail list`.")] = "auto",
    population: Annotated[int | None, Option(help="Genomes in a generation; for `auto`, chains.")] = None,
    seed: Annotated[int, Option(help="Seed of the random numbers.")] = 0,
    settings: options.Settings = None,
    time_limit: Annotated[float | None, Option(help="Seconds of search, compilation aside.")] = None,
    generations: Annotated[int | None, Option(help="Stop after this many generations.")] = None,
    evaluations: Annotated[int | None, Option(help="Stop before evaluating more schedules than this.")] = None,
    patience: Annotated[int | None, Option(help="Stop after this many generations without gain.")] = None,
    out: Annotated[Path | None, Option(help="Write the result as JSON.")] = None,
    csv: Annotated[Path | None, Option(help="Write the schedule table.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the schedule: .png, .svg or .pdf.")] = None,
    gtfs: Annotated[Path | None, Option(help="Write a lines timetable as a GTFS feed.")] = None,
    displib: Annotated[Path | None, Option(help="Write a network schedule as a DISPLIB solution.")] = None,
    view: options.View = None,
    start: Annotated[Path | None, Option(help="Begin from this result or schedule CSV, and never end worse.")] = None,
    checkpoint: Annotated[Path | None, Option(help="Save the run in this folder, and resume it from there.")] = None,
    devices: Annotated[int | None, Option(min=1, max=1024, help="Devices to shard over.")] = None,
    backend: Annotated[str | None, Option(help="`cpu` or `gpu`; an error if there is none.")] = None,
    chunk: Annotated[int | None, Option(help="Most genomes that a device evaluates at once.")] = None,
    coordinator: Annotated[str | None, Option(help="HOST:PORT of process 0, for a run on several hosts.")] = None,
    processes: Annotated[int | None, Option(min=1, help="How many processes share the run.")] = None,
    process_id: Annotated[int | None, Option(min=0, help="Which of them this is, from 0.")] = None,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Search for a cheap schedule. Ctrl-C ends the search and keeps the best so far."""
    if backend == "cpu":
        startup.leave_gpus_alone()
    startup.use_all_cores(devices)
    startup.keep_compiled_programs()
    startup.join(coordinator, processes, process_id)
    if not hosts.is_first():
        out = csv = plot = gtfs = displib = None
        quiet = True
    problem = jaxrail.load(instance)
    parameters = options.pairs(settings)
    require_known(problem, method, parameters)
    options.require_outputs([out, csv, plot, gtfs, displib], [instance])
    views.require_view(problem, method, view, {})
    if gtfs:
        export.require_exportable(problem)
    if displib:
        require_network(problem)
    if plot:
        views.require_picture_path(plot)

    with startup.leaving_if_others_fail(), reporter(quiet) as report:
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
            on_progress=report,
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
        views.save(result, plot, view)
    if gtfs and found:  # last, as a timetable without trains has no feed
        result.save_gtfs(gtfs)
    if not found:
        raise Exit(1)
