"""Draws the progress bar on standard error."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxrail.cli import output
from jaxrail.engine.log import Progress

_SECONDS_BETWEEN_LINES = 5


def _describe(progress: Progress) -> str:
    best = f"best {progress.cost:.8g}" if math.isfinite(progress.cost) else "no schedule yet"
    return f"{best}, generation {progress.generation:,}, {progress.seconds:.1f} s"


@contextmanager
def reporter(quiet: bool) -> Iterator[Callable[[Progress], None] | None]:
    """Returns a reporter of progress: a live bar on a terminal, and a line now and then in a log."""
    if quiet:
        yield None
    elif sys.stderr.isatty():
        from rich import progress as bar
        from rich.console import Console

        columns = bar.BarColumn(), bar.TaskProgressColumn(), bar.TextColumn("{task.description}")
        with bar.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
            task = display.add_task("compiling", total=None)

            def show(progress: Progress) -> None:
                total = None if progress.fraction is None else 1
                display.update(task, total=total, completed=progress.fraction, description=_describe(progress))

            yield show
    else:
        next_line = 0.0

        def log(progress: Progress) -> None:
            nonlocal next_line
            if progress.seconds >= next_line:
                output.log(_describe(progress))
                next_line = progress.seconds + _SECONDS_BETWEEN_LINES

        yield log
