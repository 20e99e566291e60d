"""Reads and writes a checkpoint: a NumPy archive of plain arrays, the history and a JSON header."""

import io
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxrail.core import history
from jaxrail.core.errors import InputError, located
from jaxrail.core.ranking import FAILED
from jaxrail.io import files
from jaxrail.io.formats.earlier_names import under_todays_names

FORMAT = 2
_RENAMED_SINCE_1 = {
    "run/price": "run/scaled_cost",
    "run/state/prices": "run/state/scaled_costs",
    "run/state/heat": "run/state/temperature_unit",
    "run/state/told": "run/state/generation",
}


class StoredRun(NamedTuple):
    identity: dict[str, Any]  # all that must be the same for the run to go on
    name: str  # the instance's
    seconds: float
    history: np.recarray
    arrays: dict[str, np.ndarray]  # by their place in the run
    stages: Sequence[Sequence[int]] = ()  # of its pace; earlier releases stored none
    format: int = FORMAT


def path_in(folder: files.PathLike) -> Path:
    return Path(folder, "checkpoint.npz")


def _from_format_1(stored: StoredRun) -> StoredRun:
    """Migrates a checkpoint of format 1. There `auto` always meant annealed chains, and some arrays had other names."""
    identity = stored.identity | ({"method": "anneal"} if stored.identity.get("method") == "auto" else {})
    arrays = {_RENAMED_SINCE_1.get(name, name): array for name, array in stored.arrays.items()}
    return stored._replace(identity=identity, arrays=arrays, format=1)


def as_whole_costs(costs: np.ndarray) -> np.ndarray:
    """Converts stored costs to whole numbers. Format 1 held a user's integer costs as floats."""
    return np.clip(np.nan_to_num(costs.astype(float), nan=FAILED), -FAILED, FAILED).astype(np.int32)


def _entries(path: Path) -> dict[str, np.ndarray]:
    """Reads the archive's entries. Whole entries are read, so that each passes its checksum."""
    with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
        return {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
            for name in archive.namelist()
        }


def read(path: Path) -> StoredRun:
    with located(path):
        try:
            arrays = _entries(path)
            header = json.loads(arrays.pop("header").tobytes())
            files.require_format({"format": header["format"]}, FORMAT)
            course = history.from_columns(arrays.pop("history"))  # type: ignore[arg-type]
            stages = np.array(header.get("stages", []), int).reshape(-1, 3).tolist()
            identity = under_todays_names(header["run"].get("method"), header["run"])
            stored = StoredRun(identity, header["name"], float(header["seconds"]), course, arrays, stages)
        except InputError:
            raise
        except Exception as error:  # damage can surface as almost any error of zipfile, zlib or NumPy
            raise InputError(f"this checkpoint is damaged ({error}); move it away to start afresh") from None
    return _from_format_1(stored) if header["format"] == 1 else stored


def prepare(path: Path) -> None:
    files.make_folder(path.parent)
    files.require_writable(path)


def write(path: Path, stored: StoredRun) -> None:
    fields = {"format": FORMAT, "run": stored.identity, "name": stored.name, "seconds": stored.seconds}
    header = np.frombuffer(json.dumps(fields | {"stages": stored.stages}).encode(), np.uint8)
    with files.replacing(path) as file:
        np.savez(file, allow_pickle=False, header=header, history=np.asarray(stored.history), **stored.arrays)
    files.remove_drafts(path)
