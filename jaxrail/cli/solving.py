"""`jaxrail solve`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import jaxrail
from jaxrail.cli import options
from jaxrail.cli.progress import reporter
from jaxrail.search import pictures
from jaxrail.search.configure import require_known


def solve(
    instance: options.Instance,
    method: Annotated[str, Option(help="`auto`, a paper's method or `random`; see `jaxrail list`.")] = "auto",
    population: Annotated[int | None, Option(help="Genomes in a generation; for `auto`, chains.")] = None,
    seed: Annotated[int, Option(help="Seed of the random numbers.")] = 0,
    settings: options.Settings = None,
    time_limit: Annotated[float | None, Option(help="Seconds of search, compilation aside.")] = None,
    generations: Annotated[int | None, Option(help="Stop after this many generations.")] = None,
    evaluations: Annotated[int | None, Option(help="Stop before pricing more schedules than this.")] = None,
    patience: Annotated[int | None, Option(help="Stop after this many generations without gain.")] = None,
    out: Annotated[Path | None, Option(help="Write the result as JSON.")] = None,
    csv: Annotated[Path | None, Option(help="Write the schedule table.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the schedule: .png, .svg or .pdf.")] = None,
    view: options.View = None,
    devices: Annotated[int | None, Option(min=1, max=1024, help="Devices to shard over.")] = None,
    backend: Annotated[str | None, Option(help="`cpu` or `gpu`; an error if there is none.")] = None,
    chunk: Annotated[int | None, Option(help="Most genomes that a device prices at once.")] = None,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Search for a cheap schedule. Ctrl-C ends the search and keeps the best so far."""
    options.use_all_cores(devices)
    problem = jaxrail.load(instance)
    parameters = options.pairs(settings)
    require_known(problem, method, parameters)
    options.require_outputs([out, csv, plot], [instance])
    pictures.require_view(problem, method, view, {})
    if plot:
        pictures.require_picture_path(plot)

    with reporter(quiet) as report:
        result = jaxrail.solve(
            problem,
            method,
            population=population,
            seed=seed,
            time_limit=time_limit,
            generations=generations,
            evaluations=evaluations,
            patience=patience,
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
    print(result.summary())
    if plot and found:
        pictures.save(result, plot, view)
    if not found:
        raise Exit(1)
