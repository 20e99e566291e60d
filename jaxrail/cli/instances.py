"""Implements `jaxrail generate` and `jaxrail convert`."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import jaxrail
from jaxrail.cli import options, output
from jaxrail.core.errors import require
from jaxrail.io import files
from jaxrail.io.gtfs import archive
from jaxrail.io.gtfs.network import BLOCK_MINUTES, Assumptions
from jaxrail.plotting import text
from jaxrail.problems.kinds import RULES
from jaxrail.problems.railway import what_if

generators = typer.Typer(help="Write a random instance.", no_args_is_help=True, rich_markup_mode=None)


def _command(kind: str) -> Callable[..., None]:
    """Returns a command with an option for each argument of the problem's generator."""

    def command(out: Path, **sizes: int) -> None:
        problem = jaxrail.generate(kind, **sizes)
        if out.suffix or files.is_stream(out):
            jaxrail.save(problem, out)
        else:
            files.write_json(out, problem.to_dict())
        output.show(f"{out}: {problem.size}")

    generator = RULES[kind].generator
    annotation = Annotated[Path, typer.Option(help="The instance file to write.")]
    out = inspect.Parameter("out", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=annotation)
    signature = inspect.Signature([out, *inspect.signature(generator).parameters.values()])
    command.__dict__["__signature__"] = signature
    command.__annotations__ = {name: value.annotation for name, value in signature.parameters.items()}
    command.__doc__ = generator.__doc__
    return command


for _kind in RULES:
    generators.command(_kind)(_command(_kind))


def _assumed(name: str, meaning: str) -> Any:
    return Option(help=f"GTFS: {meaning} [default: {getattr(Assumptions, name)}]")


def convert(
    source: Annotated[str, Argument(help="An instance in any format, a bundled name, or a GTFS feed.")],
    target: Annotated[
        str, Argument(help=".json, .xlsx, a folder for CSV files, or one .csv for multitrack or a timetable.")
    ],
    railway: Annotated[bool | None, Option("--railway", help="GTFS: the whole day, as a railway.")] = None,
    displib: Annotated[bool, Option("--displib", help="Write a railway as a DISPLIB problem.")] = False,
    now: options.Now = None,
    delay: options.Delay = None,
    stuck: options.Stuck = None,
    close: options.Close = None,
    reopen: options.Reopen = None,
    pin: options.Pin = None,
    cancel: options.Cancel = None,
    turn: options.Turn = None,
    allow: options.Allow = None,
    demand: Annotated[Path | None, Option(help="GTFS: trips a day, as a long table or a matrix.")] = None,
    today: Annotated[Path | None, Option(help="GTFS: also write one cycle of its timetable, as a table.")] = None,
    demand_columns: Annotated[str | None, Option(help="GTFS: a long table's ORIGIN,DESTINATION,TRIPS[,DATE].")] = None,
    demand_origins: Annotated[str | None, Option(help="GTFS: where a matrix has them, `down` or `across`.")] = None,
    date: Annotated[str | None, Option(help="GTFS: the day, as YYYY-MM-DD [default: a typical weekday]")] = None,
    route_types: Annotated[str | None, Option(help="GTFS: route types to keep, like 1,2 [default: rail]")] = None,
    skip_faulty_trips: Annotated[
        bool | None, Option("--skip-faulty-trips", help="GTFS: leave out trips with faulty times or stops.")
    ] = None,
    track: Annotated[str | None, _assumed("track", "double or single")] = None,
    block_minutes: Annotated[
        int | None, Option(help=f"GTFS: the longest block on double track [default: {BLOCK_MINUTES}, or what fits]")
    ] = None,
    headway: Annotated[int | None, _assumed("headway", "minutes between trains")] = None,
    capacity: Annotated[int | None, _assumed("capacity", "trains that a station holds")] = None,
    dwell: Annotated[int | None, _assumed("dwell", "minutes of a stop")] = None,
    transfer: Annotated[int | None, _assumed("transfer", "minutes to change trains")] = None,
    cycle: Annotated[int | None, _assumed("cycle", "minutes after which the timetable repeats")] = None,
    weight: Annotated[float | None, _assumed("weight", "passenger hours that a train hour costs")] = None,
    min_trips: Annotated[int | None, _assumed("min_trips", "fewest trips a day that make a route")] = None,
    hour: Annotated[
        str | None, Option(help="GTFS: a time in --today's cycle [default: the busiest that repeats]")
    ] = None,
    seats: Annotated[int | None, Option(help="GTFS: seats in a train; passengers above them cost extra.")] = None,
    sets: Annotated[int | None, Option(help="GTFS: the most train sets.")] = None,
    turnaround: Annotated[
        int | None, Option(help="GTFS: minutes before a set can take another train [default: 5 on a railway]")
    ] = None,
) -> None:
    """Write an instance in another format, or make one from a GTFS feed."""
    flags = dict(locals())
    not_for_feeds = ("source", "target", "displib", *what_if.FLAGS)
    given = {name: value for name, value in flags.items() if value is not None and name not in not_for_feeds}
    require(today or hour is None, "--hour is for --today")
    require(not (railway and today), "--today is for a lines instance, and not for a railway")
    options.require_new_instance(target, [source, demand])
    is_feed = archive.is_feed(source)
    for name in given:
        require(is_feed, f"--{name.replace('_', '-')} is for GTFS feeds, and {source} is not one")
    if given.pop("today", None):
        options.require_outputs([today], [source, demand])
        is_target = os.path.realpath(str(today)) == os.path.realpath(target) or options.is_part_of(str(today), target)
        require(not is_target, f"{today}: this command already uses that file")
        timetable = jaxrail.load_today(source, **given)
        problem = timetable.problem
    else:
        problem = jaxrail.load_gtfs(source, **given) if is_feed else jaxrail.load(source)
    problem = problem.with_settings(options.what_ifs(problem, flags))
    jaxrail.save(problem, target, displib=displib)
    output.show(f"{target}: {problem.size}" + (f"\n{problem.instance.note}" if is_feed else ""))
    if today:
        timetable.save_csv(today)
        output.show(f"{today}: today's timetable, at a cost of {text.readable(timetable.cost or 0)}")
