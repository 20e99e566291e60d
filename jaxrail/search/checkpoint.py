"""Saving a run as it goes, and taking it up again.

A checkpoint is one NumPy archive, replaced atomically: plain arrays named by their place in the run, the
history, and a JSON header. Members are stored without padding, so any number of devices can resume.
"""

import hashlib
import io
import json
import time
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxrail.core.errors import InputError, located, require
from jaxrail.formats import files
from jaxrail.search import block, history, hosts
from jaxrail.search.configure import Setup
from jaxrail.search.course import Course

FORMAT = 1
_SECONDS_BETWEEN = 2
_SHARE_OF_TIME = 0.05  # that saving may take


def identity(setup: Setup, seed: int) -> dict[str, Any]:
    """All that must be the same for a run to go on. Limits may change."""
    digest = hashlib.sha256(setup.problem.content()).hexdigest()
    return {"method": setup.name, "seed": seed, **setup.parameters, "instance": digest}


def _named(run: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(run)
    return {"run/" + jax.tree_util.keystr(path, simple=True, separator="/"): leaf for path, leaf in leaves}


class Checkpoint:
    def __init__(self, folder: files.PathLike) -> None:
        self.path = Path(folder, "checkpoint.npz")
        self._header: dict[str, Any] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._due = 0.0
        if self.path.exists():
            with located(self.path):
                self._read()

    def _read(self) -> None:
        try:
            with open(self.path, "rb") as file, zipfile.ZipFile(file) as archive:
                # Whole entries are read, so that each passes its checksum.
                for name in archive.namelist():
                    entry = io.BytesIO(archive.read(name))
                    self._arrays[name.removesuffix(".npy")] = np.lib.format.read_array(entry, allow_pickle=False)
            header = json.loads(self._arrays.pop("header").tobytes())
            self._header = {"format": header["format"]}
            if header["format"] == FORMAT:
                self._header |= {
                    "run": dict(header["run"]),
                    "name": header["name"],
                    "seconds": float(header["seconds"]),
                }
                self._history = history.from_columns(self._arrays.pop("history"))  # type: ignore[arg-type]
        except Exception as error:  # damage can surface as almost any error of zipfile, zlib or NumPy
            raise InputError(f"this checkpoint is damaged ({error}); move it away to start afresh") from None
        files.require_format(self._header, FORMAT)

    @property
    def population(self) -> int | None:
        return self._header.get("run", {}).get("population")

    def claim(self, setup: Setup, seed: int) -> None:
        """Make sure that this run may use the folder."""
        own, stored = identity(setup, seed), self._header.get("run")
        if stored is not None:
            name = self._header["name"]
            require(stored.get("instance") == own["instance"], f"{self.path}: it is of another instance, {name!r}")
            for key in (key for key in own if key in stored):
                require(stored[key] == own[key], f"{self.path}: its {key} is {stored[key]!r}, not {own[key]!r}")
        self._header |= {"format": FORMAT, "run": own, "name": setup.problem.name}
        if hosts.is_first():
            files.make_folder(self.path.parent)
            files.require_writable(self.path)

    def restore(self, outline: block.Run) -> Course | None:
        """The stored course, laid out like `outline`; None if nothing was stored."""
        if not self._arrays:
            return None
        spread, leaves = _named(block.partition(outline)), []
        for name, wanted in _named(outline).items():
            shape = (self.population, *wanted.shape[1:]) if len(spread[name]) else wanted.shape
            array = self._arrays.pop(name, None)
            if array is None or array.shape != shape or array.dtype != wanted.dtype:
                raise InputError(f"{self.path}: this checkpoint is damaged ({name} does not fit the run)")
            if len(spread[name]):
                array = array[np.minimum(np.arange(wanted.shape[0]), len(array) - 1)]
            leaves.append(jax.make_array_from_callback(array.shape, wanted.sharding, array.__getitem__))
        return Course(jax.tree.unflatten(jax.tree.structure(outline), leaves), self._history, self._header["seconds"])

    def is_due(self) -> bool:
        return hosts.is_first() and time.perf_counter() >= self._due

    def save(self, course: Course) -> None:
        """Every process must call this; the first one writes."""
        began = time.perf_counter()
        run, spread = _named(hosts.fetch(course.run)), _named(block.partition(course.run))
        if hosts.is_first():
            arrays = {name: array[: self.population] if len(spread[name]) else array for name, array in run.items()}
            header = np.frombuffer(json.dumps(self._header | {"seconds": course.seconds}).encode(), np.uint8)
            with files.replacing(self.path) as file:
                np.savez(file, allow_pickle=False, header=header, history=np.asarray(course.history), **arrays)
            files.remove_drafts(self.path)
        ended = time.perf_counter()
        self._due = ended + max(_SECONDS_BETWEEN, (ended - began) / _SHARE_OF_TIME)
