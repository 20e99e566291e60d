"""Implements `jaxrail stress`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

import jaxrail
from jaxrail.cli import options, output


def stress(
    context: Context,
    railway: Annotated[str, Argument(help="A path or a bundled name.")],
    result: Annotated[Path | None, Argument(help="Its schedule [default: the planned order and tracks]")] = None,
    days: Annotated[int, Option(help="How many days to draw.")] = 100_000,
    share: Annotated[float, Option(help="The chance of a delay at a stop, and in 10 minutes of running.")] = 0.1,
    mean: Annotated[float, Option(help="The mean minutes of such a delay.")] = 1.0,
    distribution: Annotated[str, Option(help="Of its length: exponential, uniform or fixed.")] = "exponential",
    seed: options.Seed = 0,
    against: Annotated[str | None, Option(metavar="RAILWAY", help="Another layout, for the same delays.")] = None,
    out: Annotated[Path | None, Option(help="Write all rows as JSON.")] = None,
    now: options.Now = None,
    delay: options.Delay = None,
    stuck: options.Stuck = None,
    close: options.Close = None,
    reopen: options.Reopen = None,
    pin: options.Pin = None,
    cancel: options.Cancel = None,
    turn: options.Turn = None,
) -> None:
    """Draw everyday delays and pass them on: punctuality by train and station, and who delays whom."""
    from jaxrail.cli import startup

    startup.reserve_no_gpu_memory()
    problem = jaxrail.load(railway)
    news = options.what_ifs(problem, context.params)
    options.require_outputs([out], [railway, result, against])
    drawn: Any = {"days": days, "share": share, "mean": mean, "distribution": distribution, "seed": seed}
    found = jaxrail.stress(problem, result, against=against, **drawn, **news)
    output.deliver(found, out, [])
