"""Implements `jaxrail path`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

import jaxrail
from jaxrail.cli import options, output

_PASSED_ON = "depart", "arrive", "origin", "destination", "margin", "run", "dwell", "name", "start"


def path(
    context: Context,
    railway: Annotated[str, Argument(help="A path or a bundled name.")],
    like: Annotated[str, Option(metavar="TRAIN", help="The train whose way and least times the new one has.")],
    depart: Annotated[str | None, Option(metavar="FROM-TO", help="When it may leave, like 08:00-10:00.")] = None,
    arrive: Annotated[str | None, Option(metavar="FROM-TO", help="When it may arrive; or the latest time.")] = None,
    origin: Annotated[str | None, Option("--from", metavar="STATION", help="Where it starts.")] = None,
    destination: Annotated[str | None, Option("--to", metavar="STATION", help="Where it ends.")] = None,
    margin: Annotated[float, Option(help="Minutes that it keeps from every other train.")] = 0,
    run: Annotated[str | None, Option(help="Its minutes in each section, like 8,9,7; or a share, like 120%.")] = None,
    dwell: Annotated[float | None, Option(help="Its minutes at each stop; with 0 it stops nowhere.")] = None,
    count: Annotated[str, Option(metavar="N|max", help="How many trains.")] = "1",
    name: Annotated[str, Option(help="Of the new train.")] = "extra",
    out: Annotated[Path | None, Option(help="Write the railway with the new trains in it.")] = None,
    start: Annotated[Path | None, Option(help="A result whose plan the other trains keep.")] = None,
    now: options.Now = None,
    delay: options.Delay = None,
    stuck: options.Stuck = None,
    close: options.Close = None,
    reopen: options.Reopen = None,
) -> None:
    """Find the quickest path for one more train, while no other moves."""
    problem = jaxrail.load(railway)
    if out:
        options.require_new_instance(out, [railway, start])
    given: dict[str, Any] = {key: context.params[key] for key in _PASSED_ON} | options.what_ifs(problem, context.params)
    found = jaxrail.path(problem, like, count=count, **given)
    output.show(found.summary())
    if not found.trains or (found.reason and count != "max"):
        raise Exit(1)
    if out:
        found.save(out)
