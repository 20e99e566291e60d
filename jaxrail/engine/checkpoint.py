"""Saves a run as it goes, and takes it up again.

Members are stored without padding, so any number of devices can resume.
"""

import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrail.core.errors import InputError, notify, require
from jaxrail.engine import block
from jaxrail.engine.log import RunLog
from jaxrail.engine.pace import Stage
from jaxrail.io.formats import checkpoints
from jaxrail.methods.base import Method
from jaxrail.parallel import hosts

_REMOVED_METHODS = ("portfolio",)
_KEPT = "kept/genome"
_SECONDS_BETWEEN = 2
_SHARE_OF_TIME = 0.05  # that saving may take


def _named(run: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(run)
    return {"run/" + jax.tree_util.keystr(path, simple=True, separator="/"): leaf for path, leaf in leaves}


def _is_key(leaf: Any) -> bool:
    """Says whether a leaf is a random key.

    A user's method may keep a random key in its state; it is stored as its words.
    """
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.path = checkpoints.path_in(folder)
        self._stored = checkpoints.read(self.path) if self.path.exists() else None
        self.identity: dict[str, Any] = self._stored.identity if self._stored else {}
        # A run of a method that is gone, or under an earlier rule for the past, goes on from its best schedule.
        self.begins_anew = self.identity.get("method") in _REMOVED_METHODS
        self._name = ""
        self._due = 0.0
        self._is_failing = False
        self._kept: dict[str, np.ndarray] = {}

    def claim(self, identity_of: Callable[[bool], dict[str, Any]], name: str) -> None:
        """Makes sure that this run may use the folder. `identity_of(True)` is its identity in format 1."""
        current = identity_of(False)
        if stored := self._stored:
            identity = identity_of(True) if stored.format == 1 else current
            same = stored.identity.get("instance") == identity["instance"]
            require(same, f"{self.path}: it is of another instance, {stored.name!r}")
            self.begins_anew |= "past" in identity and "past" not in stored.identity
            same = self.begins_anew or stored.identity.get("past") == identity.get("past")
            require(same, f"{self.path}: it goes on from another plan in force; give the start that it had")
            for key, own in () if self.begins_anew else identity.items():
                theirs = stored.identity.get(key, own)
                require(theirs == own, f"{self.path}: its {key} is {theirs!r}, not {own!r}")
        self.identity = current
        self._name = name
        if hosts.is_first():
            checkpoints.prepare(self.path)

    def best_genomes(self) -> list[np.ndarray]:
        """Returns the stored run's best genome, and the one that an earlier resumption kept."""
        arrays = self._stored.arrays if self._stored else {}
        return [arrays[name] for name in (_KEPT, "run/genome") if name in arrays]

    def keep(self, genome: np.ndarray) -> None:
        """Stores this genome beside the run from now on."""
        self._kept = {_KEPT: genome}

    def restore(self, method: Method, outline: block.Run, fresh: Callable[[], block.Run]) -> RunLog | None:
        """Returns the stored run, laid out like `outline`; None if nothing was stored.

        A run that begins anew keeps only its count and its history, and has the state of a fresh one.
        """
        stored = self._stored
        self._stored = None
        if stored is None:
            return None
        spread = _named(block.partition(method, outline))

        def on_devices(name: str, wanted: Any) -> jax.Array:
            words = jax.eval_shape(jax.random.key_data, wanted) if _is_key(wanted) else wanted
            shape = (method.population, *words.shape[1:]) if len(spread[name]) else words.shape
            array: Any = stored.arrays.get(name)
            if stored.format == 1 and array is not None and (array.dtype, words.dtype) == (np.float32, np.int32):
                array = checkpoints.as_whole_costs(array)
            fits = array is not None and array.shape == shape and array.dtype == words.dtype
            require(fits, f"{self.path}: this checkpoint is damaged ({name} does not fit the run)")
            if len(spread[name]):
                array = array[np.minimum(np.arange(wanted.shape[0]), len(array) - 1)]
            placed = jax.make_array_from_callback(array.shape, wanted.sharding, array.__getitem__)
            return jax.random.wrap_key_data(placed, dtype=wanted.dtype) if _is_key(wanted) else placed

        if self.begins_anew:
            run = fresh()._replace(generation=on_devices("run/generation", outline.generation))
        else:
            leaves = [on_devices(name, wanted) for name, wanted in _named(outline).items()]
            run = jax.tree.unflatten(jax.tree.structure(outline), leaves)
        return RunLog(run, stored.history, stored.seconds, [Stage(*stage) for stage in stored.stages])

    def is_due(self) -> bool:
        return hosts.is_first() and time.perf_counter() >= self._due

    def _write(self, stored: checkpoints.StoredRun) -> None:
        """Writes the checkpoint, and only warns if that fails.

        The search is worth more than its checkpoint, and the disk may have room again at the next try.
        """
        try:
            checkpoints.write(self.path, stored)
        except InputError as error:
            if not self._is_failing:
                notify(f"the checkpoint was not saved, and the search goes on: {error}")
            self._is_failing = True
        else:
            self._is_failing = False

    def save(self, method: Method, log: RunLog) -> None:
        """Saves the run. Every process must call this; the first one writes."""
        began = time.perf_counter()
        plain = jax.tree.map(lambda leaf: jax.random.key_data(leaf) if _is_key(leaf) else leaf, log.run)
        run = _named(hosts.fetch(plain))
        spread = _named(block.partition(method, log.run))
        if hosts.is_first():
            arrays = {name: array[: method.population] if len(spread[name]) else array for name, array in run.items()}
            arrays |= self._kept
            stored = checkpoints.StoredRun(self.identity, self._name, log.seconds, log.history, arrays, log.stages)
            self._write(stored)
        ended = time.perf_counter()
        self._due = ended + max(_SECONDS_BETWEEN, (ended - began) / _SHARE_OF_TIME)
