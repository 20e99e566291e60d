"""Finds the instances that ship with the package."""

import csv
from functools import cache
from pathlib import Path
from typing import Any

from jaxrail.io import files
from jaxrail.io.formats import taillard

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the folder inside the package; a checkout has it beside the package.
FOLDER = _PACKAGE / "instances" if (_PACKAGE / "instances").is_dir() else _PACKAGE.parent / "instances"


@cache
def _taillard_seeds() -> dict[str, tuple[int, int, int]]:
    with open(FOLDER / "taillard-seeds.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    return {row["name"]: (int(row["trains"]), int(row["segments"]), int(row["seed"])) for row in rows}


def stored_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.json"))


def names() -> list[str]:
    return [*stored_names(), *_taillard_seeds()]


def read(name: str) -> dict[str, Any]:
    if name in _taillard_seeds():
        return taillard.from_seed(name, *_taillard_seeds()[name])
    return files.parse_json((FOLDER / f"{name}.json").read_text("utf-8"))
