"""How a problem says which methods suit it, and with what defaults."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any


@dataclasses.dataclass(frozen=True)
class Defaults:
    population: int | None  # None: a chain for each core
    limits: Mapping[str, float]  # for a run that is given none
    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    by_size: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # parameters that follow the instance
    by_seconds: Callable[[float], Mapping[str, Any]] | None = None  # those for a run that only the clock limits
    encoding: str = "default"
    algorithm: str | None = None  # its key in the registry, if that is not the method's name
    gpu_population: int | None = None  # if it differs


def cooling(initial: float, final: float, **others: Any) -> dict[str, Any]:
    return {"initial_temperature": initial, "final_temperature": final, **others}


def coolings_in(seconds: float, each: float) -> int:
    """Beyond `each` seconds a longer cooling gains less than the best of several does."""
    return min(max(int(seconds / each), 1), 1000)


def anneal(parameters: Mapping[str, Any], **options: Any) -> Defaults:
    return Defaults(None, {"generations": 1000}, parameters, gpu_population=512, **options)


def wide(generations: int, parameters: Mapping[str, Any], **options: Any) -> Defaults:
    """A railway problem's generations take up to about five million GPU launches at the size of its benchmark."""
    return Defaults(256, {"generations": generations}, parameters, **options)


RANDOM = Defaults(1000, {"evaluations": 100_000})
FEWER_RANDOM = Defaults(1000, {"evaluations": 20_000})  # for slow decoders
EDA = Defaults(20, {"evaluations": 10_000})
FOR_SEQUENCES = {
    "ce": Defaults(1000, {"patience": 30}),
    "gradient": Defaults(1000, {"generations": 2000, "patience": 100}),
    "enumerate": Defaults(65_536, {}),
    "random": RANDOM,
}
