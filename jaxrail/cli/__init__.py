"""This folder holds the command line.

Exit status: 0 done, 1 no solution or a broken rule, 2 bad input or a failed output.

A command imports JAX, and all that needs it, only when it runs: `--help` and `check` do without.
"""

import gc
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import jaxrail
from jaxrail.cli import inspecting, instances, output, pathing, solving, stressing, sweeping
from jaxrail.core.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(solving.solve)
app.command()(solving.front)
app.command()(sweeping.sweep)
app.command()(inspecting.check)
app.command()(inspecting.compare)
app.command()(inspecting.plot)
app.command()(stressing.stress)
app.command()(pathing.path)
app.add_typer(instances.generators, name="generate")
app.command()(instances.convert)


@app.command("list")
def _list() -> None:
    """Show the bundled instances, the methods with their parameters, and the devices found."""
    from jaxrail.cli import listing

    listing.list_all()


def _print_version(wanted: bool) -> None:
    if wanted:
        output.show(f"jaxrail {jaxrail.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Population optimisers for railway scheduling, vectorised with JAX."""
    if context.invoked_subcommand not in ("solve", "front", "sweep", "stress", "list", "check"):
        from jaxrail.cli import startup

        startup.use_cpu_only()


def main(arguments: Sequence[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end a run
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: output.log(f"jaxrail: note: {message}")
            warnings.filterwarnings("default", category=UserWarning, module="jaxrail")
            app(arguments, prog_name="jaxrail", obj={"owns_process": arguments is None})
    except InputError as error:
        output.log(f"jaxrail: error: {error}")
        sys.exit(2)


def run() -> None:
    """Runs the command line as a process of its own, which makes little garbage and many objects that last."""
    gc.set_threshold(500_000)
    try:
        main()
    finally:
        gc.freeze()
