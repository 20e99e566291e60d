"""Implements `jaxrail sweep`."""

import math
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import jaxrail
from jaxrail.cli import options, output
from jaxrail.plotting import text


def _listed(texts: list[str] | None) -> list[str]:
    return [part.strip() for each in texts or () for part in each.split(",")]


def _summary(rows: list[dict[str, Any]]) -> Iterator[str]:
    from jaxrail.plotting.sweeps import grouped, series

    for instance, of_instance in grouped(rows, lambda row: row["instance"]).items():
        lines = []
        for label, own in series(of_instance).items():
            costs = [math.inf if row["cost"] is None else row["cost"] for row in own]
            figures = {"median cost": statistics.median(costs), "best": min(costs), "worst": max(costs)}
            shown = {name: cost if math.isfinite(cost) else "none" for name, cost in figures.items()}
            seconds = statistics.median(row["seconds"] for row in own)
            lines.append({instance: label, "runs": len(own), **shown, "seconds": seconds})
        yield from text.aligned(lines)


def sweep(
    context: Context,
    instances: Annotated[list[str], Argument(metavar="INSTANCE...", help="Paths or bundled names.")],
    method: Annotated[list[str] | None, Option(metavar="A,B", help="Methods and baselines [default: auto]")] = None,
    seeds: Annotated[int, Option(min=1, help="How many, counted from 0.")] = 1,
    population: Annotated[list[str] | None, Option(metavar="N,M", help="Genomes in a generation.")] = None,
    settings: Annotated[list[str] | None, Option("--set", metavar="KEY=A,B", help="A parameter's values.")] = None,
    time_limit: options.TimeLimit = None,
    generations: options.Generations = None,
    evaluations: options.Evaluations = None,
    patience: options.Patience = None,
    out: Annotated[Path | None, Option(help="Write the rows as they come, and resume: .jsonl, .csv or .xlsx.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the cost against time.")] = None,
    plot_population: Annotated[Path | None, Option(help="Draw the rate and the cost against the population.")] = None,
    backend: options.Backend = None,
    quiet: options.Quiet = False,
) -> None:
    """Compare methods: run every combination of instances, methods, parameters and seeds."""
    from jaxrail.cli import startup
    from jaxrail.io.formats.sweeps import lines_path
    from jaxrail.plotting import views

    startup.prepare_to_search(backend, None)
    journal = out and lines_path(out)
    options.require_outputs([out, None if journal == out else journal, plot, plot_population], [*instances])
    for path in filter(None, (plot, plot_population)):
        views.require_picture_path(path)
    axes: dict[str, Any] = {name: _listed([values]) for name, values in options.pairs(settings).items()}
    options.require_no_flags(axes, context.params)
    limits: Any = {name: context.params[name] for name in ("time_limit", "generations", "evaluations", "patience")}
    with startup.keeping_programs(**context.obj):
        rows = jaxrail.sweep(
            instances,
            _listed(method) or ["auto"],
            seeds=seeds,
            population=_listed(population) or None,  # type: ignore[arg-type]
            backend=backend,
            history=bool(plot or out),
            out=out,
            quiet=quiet,
            **limits,
            **axes,
        )
    output.show("\n".join(_summary(rows)))
    for picture, against in ((plot, "time"), (plot_population, "population")):
        if picture:
            jaxrail.plot_sweep(rows, picture, against=against)
