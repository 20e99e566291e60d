"""Turns decimal numbers into exact integers, for the decoders."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxrail.core.errors import InputError
from jaxrail.problems.common.sizes import shared

MOST_DECIMALS = 6
_SCALES = [*(10**decimals for decimals in range(MOST_DECIMALS + 1)), 60, 300, 3000]  # the last are for seconds
NEVER = 2**30 - 1  # later than any time; the sum of two still fits 32 bits
LARGEST = NEVER - 1
FAR = NEVER // 2  # later than any time in a schedule, with room to add to it


class TooFineError(InputError):
    """Numbers with fewer decimals might do."""


def rounded_up(size: int, multiple: int = 32) -> int:
    """Rounds up a size that depends on an instance's figures, so that similar instances share their compiled code."""
    return max(-(-size // multiple), 1) * multiple


def rounded_coarsely(size: int, least: int, steps: int = 2) -> int:
    """Rounds up in steps that grow with the size: `steps` of them to each doubling."""
    size = max(size, least)
    return rounded_up(size, max((1 << (size - 1).bit_length()) // (2 * steps), 1))


def padded(name: str, rows: Sequence[Sequence[Any]], filler: Any, multiple: int = 4) -> Any:
    """Returns ragged rows as one int32 array. Its width is shared under `name`."""
    width = shared(name, rounded_up(max(map(len, rows)), multiple))
    array = np.full((len(rows), width, *np.shape(filler)), filler, np.int32)
    for target, row in zip(array, rows):
        if len(row):
            target[: len(row)] = row
    return array


class Ticks:
    """The coarsest step in which all the given numbers are whole."""

    def __init__(self, numbers: Iterable[float]) -> None:
        values = np.fromiter(numbers, float)
        for scale in _SCALES:
            self.scale: int = scale
            scaled = values * self.scale
            # The tolerance forgives binary noise such as 0.1 + 0.2, and nothing else.
            ragged = np.abs(scaled - np.rint(scaled)) > 1e-15 * np.abs(scaled) + 1e-10 * self.scale
            if not ragged.any():
                return
        raise TooFineError(f"{values[ragged][0]} has more than {MOST_DECIMALS} decimals; round it")

    def of(self, number: float) -> int:
        return round(number * self.scale)

    def array(self, numbers: Any) -> Any:
        return np.rint(np.asarray(numbers, float) * self.scale).astype(np.int32)

    def number(self, ticks: Any) -> int | float:
        whole, rest = divmod(int(ticks), self.scale)
        return int(ticks) / self.scale if rest else whole

    def require_room(self, what: str, largest: float, limit: int = LARGEST) -> None:
        if not largest * self.scale <= limit:
            room = f"in steps of {1 / self.scale:g} the limit is {limit / self.scale:g}"
            advice = "Use a coarser unit or fewer decimals"
            raise TooFineError(f"{what} could reach {largest:g}, which would overflow: {room}. {advice}")
