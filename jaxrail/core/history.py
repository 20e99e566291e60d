"""Records the course of a run, in bounded memory."""

from typing import Any

import numpy as np

COLUMNS = np.dtype(
    [("generation", int), ("evaluations", int), ("seconds", float), ("best", float), ("mean", float), ("failed", int)]
)
LONGEST = 2048


class _Generation(np.record):  # type: ignore[misc]
    @property
    def mean(self) -> Any:
        return self["mean"]


class History(np.recarray):
    """NumPy's method of the same name would hide the column `mean`."""

    @property
    def mean(self) -> Any:
        return self["mean"]

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return np.asarray(found).view((_Generation, found.dtype))[()] if isinstance(found, np.record) else found


def from_columns(columns: dict[str, Any]) -> np.recarray:
    arrays = [np.array(columns[name], COLUMNS[name]) for name in COLUMNS.names or ()]
    return np.rec.fromarrays(arrays, dtype=COLUMNS).view(History)


def to_columns(history: np.recarray) -> dict[str, list[Any]]:
    """Returns the history as columns for JSON, in which what is not finite becomes null."""
    return {name: [x if np.isfinite(x) else None for x in history[name].tolist()] for name in COLUMNS.names or ()}


def empty() -> np.recarray:
    return History(0, COLUMNS)


def extended(history: np.recarray, rows: np.recarray) -> np.recarray:
    """Keeps every generation, then every second, every fourth and so on; the first and the last always."""
    joined = np.concatenate([history, rows]).view(History)
    if not len(joined):
        return joined
    last = int(joined.generation[-1])
    stride = 1 << ((last - 1) // LONGEST).bit_length()
    return joined[((joined.generation - 1) % stride == 0) | (joined.generation == last)].view(History)
