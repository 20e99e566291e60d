"""A problem uses these records to say which methods suit it, and with what defaults."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

from jaxrail.parallel.devices import GPU_CHUNK

_USUAL_SECONDS = 10  # of a run without a time limit
_GPU_SPEED_UP = 50  # of a wide pass over two cores; an H100 has 34 to 178
_MOST_STEPS = 2**25  # nodes times levels: the record of a pass then takes about 200 MiB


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
    on_gpu: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # parameters that differ there
    width: Callable[[float | None, str], int] | None = None  # of a beam, given the time limit and the platform
    # As `by_seconds`, but on a CPU alone, and a given temperature leaves them on; only one of their own turns them off.
    by_cpu_seconds: Callable[[float], Mapping[str, Any]] | None = None


GPU_CHAINS = 2048  # that an H100 holds at once, with ample registers for each
FULL_WARP = {"tries": 32}  # for `neighbour` moves, whose tries share the 32 lanes of a chain


def cooling(initial: float, final: float, **others: Any) -> dict[str, Any]:
    return {"initial_temperature": initial, "final_temperature": final, **others}


def coolings_in(seconds: float, each: float) -> int:
    """Returns how many coolings suit a run.

    Beyond `each` seconds a longer cooling gains less than the best of several does.
    """
    return min(max(int(seconds / each), 1), 1000)


def anneal(parameters: Mapping[str, Any], **options: Any) -> Defaults:
    return Defaults(None, {"generations": 1000}, parameters, gpu_population=512, **options)


def wide(generations: int, parameters: Mapping[str, Any], **options: Any) -> Defaults:
    return Defaults(256, {"generations": generations}, parameters, **options)


def beam_width(limit: float | None, platform: str, share: float, levels: int, work: int) -> int:
    """Returns the width at which a pass takes this share of the run.

    It is a power of two, so that similar limits share a program.

    `work` counts the simple steps that score one node's children.
    """
    # The rates are fixed, and not measured, so that a run can be repeated.
    node_seconds = (400 + 0.25 * work) * 1e-9 / (1 if platform == "cpu" else _GPU_SPEED_UP)
    nodes = min((limit or _USUAL_SECONDS) * share / (levels * node_seconds), _MOST_STEPS / levels, GPU_CHUNK)
    return 2 ** int(math.log2(max(nodes, 8)))


def after_beam(chains: Defaults, parameters: Mapping[str, Any], levels: int, work: int) -> Defaults:
    """Returns the defaults of a method that follows a beam.

    `parameters` has `passes` and `beam_share`. At least half of the passes should fit.
    """
    share = parameters["beam_share"] / (parameters["passes"] / 2)
    width = functools.partial(beam_width, share=share, levels=levels, work=work)
    return dataclasses.replace(chains, by_size={**chains.by_size, **parameters}, width=width)


BEAM = Defaults(1024, {"generations": 10}, gpu_population=GPU_CHUNK)
RANDOM = Defaults(1000, {"evaluations": 100_000})
FEWER_RANDOM = Defaults(1000, {"evaluations": 20_000})  # for slow decoders
EDA = Defaults(20, {"evaluations": 10_000, "least_generations": 100})
FOR_SEQUENCES = {
    "ce": Defaults(1000, {"patience": 30}),
    "gradient": Defaults(1000, {"generations": 2000, "patience": 100}),
    "enumerate": Defaults(65_536, {}),
    "random": RANDOM,
}
