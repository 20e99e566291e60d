"""`jaxrail generate`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import jaxrail
from jaxrail.formats import files
from jaxrail.search.catalogue import PROBLEMS

generators = typer.Typer(help="Write a random instance.", no_args_is_help=True, rich_markup_mode=None)


def _command(kind: str) -> Callable[..., None]:
    """A command with an option for each argument of the problem's generator."""

    def command(out: Path, **sizes: int) -> None:
        files.require_writable(out)
        problem = jaxrail.generate(kind, **sizes)
        files.write_json(out, problem.to_dict())
        print(f"{out}: {problem.size}")

    generator = PROBLEMS[kind].generator
    annotation = Annotated[Path, typer.Option(help="The instance file to write.")]
    out = inspect.Parameter("out", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=annotation)
    signature = inspect.Signature([out, *inspect.signature(generator).parameters.values()])
    command.__dict__["__signature__"] = signature
    command.__annotations__ = {name: value.annotation for name, value in signature.parameters.items()}
    command.__doc__ = generator.__doc__
    return command


for _kind in PROBLEMS:
    generators.command(_kind)(_command(_kind))
