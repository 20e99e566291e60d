"""The course of a run, in bounded memory."""

from typing import Any

import numpy as np

COLUMNS = np.dtype(
    [("generation", int), ("evaluations", int), ("seconds", float), ("best", float), ("mean", float), ("failed", int)]
)
LONGEST = 2048


def from_columns(columns: dict[str, Any]) -> np.recarray:
    return np.rec.fromarrays([np.array(columns[name], COLUMNS[name]) for name in COLUMNS.names or ()], dtype=COLUMNS)


def to_columns(history: np.recarray) -> dict[str, list[Any]]:
    """As JSON holds it: what is not finite becomes null."""
    return {name: [x if np.isfinite(x) else None for x in history[name].tolist()] for name in COLUMNS.names or ()}


def empty() -> np.recarray:
    return np.recarray(0, COLUMNS)


def extended(history: np.recarray, rows: np.recarray) -> np.recarray:
    """Keep every generation, then every second, every fourth and so on; the first and the last always."""
    joined = np.concatenate([history, rows]).view(np.recarray)
    if not len(joined):
        return joined
    last = int(joined.generation[-1])
    stride = 1 << ((last - 1) // LONGEST).bit_length()
    return joined[((joined.generation - 1) % stride == 0) | (joined.generation == last)].view(np.recarray)
