"""Arguments and start-up that several commands share."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxrail.core.errors import require
from jaxrail.io import files

Instance = Annotated[str, Argument(metavar="INSTANCE", help="A path or a bundled name.")]
ResultFile = Annotated[Path, Argument(metavar="RESULT", help="A result file or a schedule CSV.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter; see `jaxrail list`.")]
View = Annotated[str | None, Option(help="Which picture: `convergence`, or one that `jaxrail list` names.")]


def pairs(settings: list[str] | None) -> dict[str, Any]:
    for setting in settings or ():
        require("=" in setting, f"--set takes KEY=VALUE, not {setting!r}")
    split = (setting.partition("=") for setting in settings or ())
    return {key.strip().replace("-", "_"): value.strip() for key, _, value in split}


def require_outputs(outputs: list[Path | None], inputs: list[str | Path]) -> None:
    """Every output can be written, and replaces neither an input nor another output."""
    taken = {os.path.realpath(path) for path in inputs if os.path.exists(path)}
    for path in filter(None, outputs):
        require(
            files.is_stream(path) or os.path.realpath(path) not in taken, f"{path}: this command already uses that file"
        )
        taken.add(os.path.realpath(path))
        files.require_writable(path)
