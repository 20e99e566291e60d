"""Keeps the host's record of a run."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrail.core import history
from jaxrail.core.ranking import FAILED
from jaxrail.engine.block import Run, Trace
from jaxrail.engine.limits import ENDLESS
from jaxrail.engine.pace import Stage
from jaxrail.methods.base import Method


@dataclasses.dataclass(frozen=True)
class Progress:
    """What `on_progress` is told after each block of generations."""

    generation: int
    evaluations: int
    seconds: float
    cost: float  # infinite until a schedule is found
    fraction: float | None  # of the run, where its limits tell

    __slots__ = ("__dict__", "_conclude")  # no field, so that the figures alone can be logged or sent

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def with_result(self, conclude: Callable[[], Any]) -> "Progress":
        object.__setattr__(self, "_conclude", conclude)
        return self

    def result(self) -> Any:
        """Returns the checked `Result` that the run would return if it ended here.

        Its making counts towards a time limit.
        """
        return object.__getattribute__(self, "_conclude")()


def as_costs(scaled: Any, scale: Any) -> np.ndarray:
    scaled = np.asarray(scaled)
    failed = scaled == FAILED if scaled.dtype.kind == "i" else False
    return np.where(failed, np.inf, scaled / np.float64(scale))


@dataclasses.dataclass
class RunLog:
    run: Run
    history: np.recarray = dataclasses.field(default_factory=history.empty)
    seconds: float = 0.0
    stages: list[Stage] = dataclasses.field(default_factory=list)
    stopped_by: str = ""

    @property
    def generation(self) -> int:
        return int(self.history.generation[-1]) if len(self.history) else 0

    def begin(self, stage: Stage) -> None:
        if not self.stages or self.stages[-1][1:] != stage[1:]:
            self.stages = [*self.stages, stage]

    def record(self, method: Method, trace: Trace, generation: int, seconds: float) -> None:
        """Adds a block that ended with `generation`, at `seconds`."""
        scale = float(method.model.scale)
        generations = np.arange(self.generation + 1, generation + 1)
        count = len(generations)
        columns = {
            "generation": generations,
            "evaluations": method.evaluations_in(generations),
            "seconds": np.linspace(self.seconds, seconds, count + 1)[1:].round(6),
            "best": as_costs(trace.best[:count], scale),
            "mean": trace.mean[:count],
            "failed": trace.failed[:count],
        }
        self.history = history.extended(self.history, history.from_columns(columns))
        self.seconds = seconds

    def progress(self, last_generation: int, time_limit: float | None) -> Progress:
        shares = [] if last_generation == ENDLESS else [self.generation / last_generation]
        shares += [] if time_limit is None else [self.seconds / max(time_limit, 1e-9)]
        latest = self.history[-1]
        fraction = min(max(shares), 1.0) if shares else None
        return Progress(self.generation, int(latest.evaluations), self.seconds, float(latest.best), fraction)
