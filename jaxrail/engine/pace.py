"""Measures a run's progress, by which its method cools: from a count, the clock, or the record of an earlier run."""

import base64
import bisect
import dataclasses
import json
import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrail.core.errors import InputError
from jaxrail.engine.limits import ENDLESS, Limits

_WHOLE = 100_000  # steps of the clock's progress in a run
_NO_CLOCK = -1
_GRACE = 0.2  # share of the time limit in which the clock never takes over from a count
_MARGIN = 1.5  # by which a count must be out of reach
_LONGEST_RECORD = 2**26  # bytes


class Stage(NamedTuple):
    """The generations from `first` until the next stage."""

    first: int
    last: int  # the count that ends the run, or ENDLESS
    clock: int  # the progress that the clock has set, out of _WHOLE

    @property
    def time_spent(self) -> float:
        return -1 if self.clock == _NO_CLOCK else self.clock / _WHOLE


class Pace:
    """A count alone sets the progress, unless the time is sure to end first.

    Then the clock takes over, so that the run still ends cold, and the run stops short of its count. So one that
    reaches its count has never depended on the clock.
    """

    def __init__(self, limits: Limits, count: int) -> None:
        self.limits = limits
        self.count = count
        # Of a generation so far; and at the last block's start
        self._quickest = math.inf
        self._seconds = 0.0

    def _has_taken_over(self, stages: Sequence[Stage]) -> bool:
        is_timed = self.limits.time_limit is not None and self.count < ENDLESS
        return is_timed and bool(stages) and stages[-1].last == self.count and stages[-1].clock != _NO_CLOCK

    def _clock(self, stages: Sequence[Stage], generation: int, seconds: float) -> float | None:
        limit = self.limits.seconds
        left = self.count - generation
        if self.count == ENDLESS:
            return None if self.limits.time_limit is None else seconds / max(limit, 1e-9)
        if self._has_taken_over(stages):
            before = stages[-1].time_spent
            since = self._seconds or seconds
            return before + (1 - before) * (seconds - since) / max(limit - since, 1e-9)
        is_out_of_reach = math.inf > left * self._quickest > _MARGIN * (limit - seconds)
        return generation / self.count if is_out_of_reach and left > 1 and seconds >= _GRACE * limit else None

    def next_stage(self, stages: Sequence[Stage], generation: int, seconds: float) -> Stage:
        clock = self._clock(stages, generation, seconds)
        self._seconds = seconds
        return Stage(generation, self.count, _NO_CLOCK if clock is None else round(min(clock, 1) * _WHOLE))

    def generations_left(self, stages: Sequence[Stage], generation: int) -> int:
        """Returns the most generations that one block may take."""
        return self.count - self._has_taken_over(stages) - generation

    def note_block(self, generations: int, seconds: float) -> None:
        self._quickest = min(self._quickest, seconds / max(generations, 1))


class RecordedPace(Pace):
    """It repeats a run generation for generation, however long that takes."""

    def __init__(self, stages: Sequence[Stage], generations: int, patience: int | None) -> None:
        super().__init__(Limits(generations=generations, patience=patience), generations)
        self._stages = stages
        self._firsts = [*(stage.first for stage in stages), generations]

    def next_stage(self, stages: Sequence[Stage], generation: int, seconds: float) -> Stage:
        return self._stages[bisect.bisect_right(self._firsts, generation) - 1]._replace(first=generation)

    def generations_left(self, stages: Sequence[Stage], generation: int) -> int:
        return next((first for first in self._firsts if first > generation), generation) - generation


@dataclasses.dataclass(frozen=True)
class Record:
    """The parameter `pace` of a result that its limits alone would not repeat."""

    run: str  # a digest of the instance, the method, its parameters and the seed
    time_limit: float | None
    generations: int
    stages: Sequence[Stage]

    def as_text(self) -> str:
        steps = np.diff(np.array(self.stages).T, prepend=0).tolist()
        fields = json.dumps([self.run, self.time_limit, self.generations, steps], separators=(",", ":"))
        return base64.urlsafe_b64encode(zlib.compress(fields.encode(), 9)).decode()

    @classmethod
    def from_text(cls, text: Any) -> "Record":
        try:
            fields = zlib.decompressobj().decompress(base64.urlsafe_b64decode(text), _LONGEST_RECORD)
            run, time_limit, generations, steps = json.loads(fields)
            return cls(run, time_limit, int(generations), [Stage(*row) for row in np.cumsum(steps, 1).T.tolist()])
        except (TypeError, ValueError, zlib.error):
            raise InputError("pace must be that of an earlier result, whole") from None

    def applies_to(self, run: str, limits: Limits, count: int) -> bool:
        """Parameters that are passed on to another run must not override that run's limits."""
        same_limits = limits.time_limit in (None, self.time_limit) and count in (
            self.stages[-1].last,
            self.generations,
        )
        return run == self.run and same_limits
