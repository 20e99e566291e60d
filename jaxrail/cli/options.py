"""Declares the arguments and start-up that several commands share."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxrail.core.errors import require
from jaxrail.io import files
from jaxrail.io.formats import instances, periodic
from jaxrail.io.gtfs import archive
from jaxrail.io.tables.writing import require_known_format
from jaxrail.problems.common.rules import Rules
from jaxrail.problems.railway import what_if

Instance = Annotated[str, Argument(metavar="INSTANCE", help="A path or a bundled name.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter; see `jaxrail list`.")]
View = Annotated[str | None, Option(help="Which picture: `convergence`, or one that `jaxrail list` names.")]
Report = Annotated[Path | None, Option(help="Write one HTML file with the summary, pictures and tables.")]
Loads = Annotated[Path | None, Option(help="Write the passengers aboard each train of a lines timetable, as a table.")]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]
TimeLimit = Annotated[float | None, Option(help="Seconds of search, compilation aside.")]
Generations = Annotated[int | None, Option(help="Stop after this many generations.")]
Evaluations = Annotated[int | None, Option(help="Stop before evaluating more schedules than this.")]
Devices = Annotated[int | None, Option(min=1, max=1024, help="Devices to shard over.")]
Backend = Annotated[str | None, Option(help="`cpu` or `gpu`; an error if there is none.")]
Patience = Annotated[int | None, Option(help="Stop after this many generations without gain.")]
Checkpoint = Annotated[Path | None, Option(help="Save the run in this folder, and resume it from there.")]
Chunk = Annotated[int | None, Option(help="Most genomes that a device evaluates at once.")]
Coordinator = Annotated[str | None, Option(help="HOST:PORT of process 0, for a run on several hosts.")]
Processes = Annotated[int | None, Option(min=1, help="How many processes share the run.")]
ProcessId = Annotated[int | None, Option(min=0, help="Which of them this is, from 0.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
Now = Annotated[str | None, Option(metavar="TIME", help="Railway: the present; the plan in force has run until then.")]
Delay = Annotated[list[str] | None, Option(metavar="TRAIN,STATION,MINUTES", help="Railway: a late departure.")]
Stuck = Annotated[list[str] | None, Option(metavar="TRAIN,MINUTES", help="Railway: it stands where it is now.")]
Close = Annotated[
    list[str] | None,
    Option(metavar="FROM,TO,START,END[,TRACK]", help="Railway: close a section; or with one name, a station."),
]
Reopen = Annotated[
    list[str] | None,
    Option(
        metavar="FROM,TO,TIME[,TRACK]", help="Railway: end a section's closure early; or with one name, a station's."
    ),
]
InForce = Annotated[Path | None, Option("--start", help="Railway: the plan in force, for a table that records none.")]
Pin = Annotated[list[str] | None, Option(metavar="TRAIN", help="Railway: it keeps its times. `all,-9` spares train 9.")]
Cancel = Annotated[list[str] | None, Option(metavar="TRAIN", help="Railway: it does not run.")]
Turn = Annotated[
    list[str] | None,
    Option(metavar="TRAIN,STATION,TRAIN", help="Railway: one train ends there, and its set starts as the other."),
]
Allow = Annotated[str | None, Option(metavar="cancel,turn", help="Railway: the search may cancel, or turn short.")]
Orders = Annotated[Path | None, Option(help="Railway: write each station's trains in order, with tracks and holds.")]
Board = Annotated[Path | None, Option(help="Railway: write the planned and expected times at each station.")]
ResultOrTimetable = Annotated[
    Path | None, Argument(metavar="RESULT", help="A result file or a schedule CSV [default: a railway's timetable]")
]


def what_ifs(problem: Rules, flags: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: flags[name] for name in what_if.FLAGS if flags.get(name)}
    for name in given:
        require(name in problem.settings, f"--{name} is for a railway, and {problem.name} is {problem.kind}")
    return given


def pairs(settings: list[str] | None) -> dict[str, Any]:
    for setting in settings or ():
        require("=" in setting, f"--set takes KEY=VALUE, not {setting!r}")
    split = (setting.partition("=") for setting in settings or ())
    return {key.strip().replace("-", "_"): value.strip() for key, _, value in split}


def require_no_flags(settings: Mapping[str, Any], flags: Mapping[str, Any]) -> None:
    for name in settings.keys() & {*flags, "history", "problems", "on_row"}:
        require(False, f"{name} is no parameter for --set; see --help")


def is_part_of(path: str | Path, source: str | Path) -> bool:
    """Says whether reading `source` reads this file, or would once it is written."""
    real = os.path.realpath(path)
    if not os.path.isdir(source):
        return os.path.exists(source) and real == os.path.realpath(source)
    if archive.is_feed(source):
        return Path(real).is_relative_to(os.path.realpath(source)) and Path(real).suffix.lower() == ".txt"
    names_a_table = periodic.is_lintim_table if periodic.is_lintim(source) else instances.names_a_table_of_a_folder
    beside = [Path(real)] if os.path.dirname(real) == os.path.realpath(source) else []
    linked = [each for each in Path(source).iterdir() if os.path.realpath(each) == real]
    return any(map(names_a_table, [*beside, *linked]))


def require_outputs(outputs: list[Path | None], inputs: list[str | Path | None]) -> None:
    """Refuses an output that cannot be written, or that would replace an input or another output."""
    sources = [files.numbered(os.fspath(path))[0] for path in inputs if path]
    written = set()
    for path in filter(None, outputs):
        is_used = os.path.realpath(path) in written or any(is_part_of(path, source) for source in sources)
        require(files.is_stream(path) or not is_used, f"{path}: this command already uses that file")
        written.add(os.path.realpath(path))
        require_known_format(path)
        files.require_writable(path)


def require_new_instance(target: str | Path, inputs: list[str | Path | None]) -> None:
    """Refuses to write an instance, which may be a folder, over any of the inputs."""
    for used in filter(None, inputs):
        is_same = os.path.exists(used) and os.path.realpath(used) == os.path.realpath(target)
        overlaps = is_part_of(target, used) or is_part_of(used, target)
        require(not (is_same or overlaps), f"{target}: this command already uses that file")


def require_report(path: Path | None) -> None:
    if path:
        from jaxrail.plotting import reports

        reports.require_report_path(path)
