"""Defines what a baseline is given and what it returns, and keeps its clock and its history."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrail.core import history
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import Progress
from jaxrail.problems.common.rules import Schedule

_REPORT_SECONDS = 0.05


class Request(NamedTuple):
    problem: Any
    limits: Limits
    seed: int
    population: int | None
    algorithm: str | None  # where a baseline has several
    start: Schedule | None  # valid
    start_genome: np.ndarray  # of `problem.model`: the nearest to the start
    evaluate: Callable[[Any], Any]  # our decoder, on all cores
    interrupted: threading.Event
    on_progress: Callable[[Progress], None]


class Course:
    """The best cost of a baseline over time. Its clock starts when it is made."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._began = time.perf_counter()
        self._rows: list[tuple[int, int, float, float, float, int]] = []
        self._history = history.empty()
        self._reported = -math.inf
        self._stale = 0
        self.generation = 0
        self.evaluations = 0
        self.seconds = 0.0
        self.best = math.inf

    def add(self, costs: np.ndarray, counts: bool = True) -> bool:
        """Records a generation, and says whether it has a new best. A solver's solutions count as no evaluations."""
        valid = costs[np.isfinite(costs)]
        is_gain = valid.min(initial=math.inf) < self.best
        self._stale = 0 if is_gain else self._stale + 1
        self.best = float(valid.min(initial=self.best))
        self.generation += 1
        self.evaluations += len(costs) * counts
        self.seconds = time.perf_counter() - self._began
        mean = valid.mean() if len(valid) else math.nan
        self._rows.append((self.generation, self.evaluations, self.seconds, self.best, mean, len(costs) - len(valid)))
        if len(self._rows) >= history.LONGEST:
            self.history()
        return is_gain

    def history(self) -> np.recarray:
        rows = np.array(self._rows, history.COLUMNS)
        self._rows = []
        self._history = history.extended(self._history, rows.view(history.History))
        return self._history

    def report(self) -> None:
        seconds = time.perf_counter() - self._began
        if seconds - self._reported >= _REPORT_SECONDS:
            self._reported = seconds
            limit = self._request.limits.time_limit
            fraction = min(seconds / limit, 1) if limit else None
            self._request.on_progress(Progress(self.generation, self.evaluations, seconds, self.best, fraction))

    def stop_reason(self) -> str:
        """Says why a search in generations must end here, if it must."""
        self.report()
        limits = self._request.limits
        bound = self._request.problem.lower_bound
        each = self.evaluations // self.generation
        reasons = {
            "lower bound": bound is not None and self.best <= bound,
            "generations": self.generation >= (limits.generations or math.inf),
            "evaluations": self.generation >= limits.last_generation(each),
            "patience": self._stale >= (limits.patience or math.inf),
            "time limit": self.seconds >= limits.seconds,
            "signal": self._request.interrupted.is_set(),
        }
        return next((reason for reason, reached in reasons.items() if reached), "")


@dataclasses.dataclass(kw_only=True)
class Found:
    course: Course
    schedule: Schedule | None
    stopped_by: str
    compile_seconds: float  # for compiling, or for building a solver's model
    parameters: dict[str, Any]
    genome: np.ndarray | None = None
    bound: float | None = None  # infinite if there is no schedule at all
    is_optimal: bool = False
