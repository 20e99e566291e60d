"""Runs one search, from a problem to a checked result."""

from collections.abc import Callable
from typing import Any

from jaxrail.api import start as starting
from jaxrail.api.baseline import baseline
from jaxrail.api.conclusion import conclude
from jaxrail.api.instances import Source
from jaxrail.api.result import Result
from jaxrail.api.run import Options, run
from jaxrail.baselines import is_baseline
from jaxrail.core.errors import require
from jaxrail.engine.limits import Limits
from jaxrail.engine.log import Progress
from jaxrail.io.files import PathLike


def solve(
    problem: Source,
    method: Any = "auto",
    *,
    population: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    patience: int | None = None,
    start: starting.Source | None = None,
    like_for_like: bool | None = None,
    checkpoint: PathLike | None = None,
    devices: int | None = None,
    backend: str | None = None,
    chunk: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    **parameters: Any,
) -> Result:
    """Searches for a cheap schedule, and returns it once the checker has accepted it.

    The first limit reached ends the run, as does the lower bound or Ctrl-C. With no limit the method's own apply.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        method: A method or a baseline that `jaxrail list` shows; an object from `make_method`; or your own with
            `population`, `init(key)`, `ask(key, state)` and `tell(key, state, genomes, costs)`, written in JAX.
        population: The genomes or chains in a generation; by default the method's own number.
        seed: With the same seed and population, a run that a count ends repeats exactly.
        time_limit: Seconds of search, compilation aside.
        generations: The most generations.
        evaluations: The most schedules to evaluate.
        patience: The most generations in a row without gain.
        start: An earlier result or its file, the rows of a schedule, or a genome. The search begins near it, and
            never ends above it. On a railway it is the plan in force, and its what-ifs still hold.
        like_for_like: On lines, allow no more train hours or sets than `start` has, and no fewer stops at any station.
            The result's `problem` has those limits. By default they apply if no search has made the start, as with
            today's timetable, or if that search had them.
        checkpoint: A folder in which the run saves itself, and from which it resumes.
        devices: How many devices share the population; by default all that have enough to do.
        backend: "cpu" or "gpu"; by default JAX's choice.
        chunk: The most genomes that a device evaluates at once.
        on_progress: Called after each block of generations, with an object that has `generation`,
            `evaluations`, `seconds`, `cost` and `fraction`, and whose `result()` is the best schedule so far.
        **parameters: The hyperparameters of a named method, and the problem's settings. A result's
            `parameters`, with its `method`, `seed` and `start`, repeat that result.

    Returns:
        A `Result`. If no schedule was found, its status is "no-solution" and its cost is None.

    Raises:
        InputError: If the instance, the method or an argument cannot be used.

    Examples:
        >>> result = jaxrail.solve("wang-2", "eda", seed=0)
        >>> result.cost, result.schedule[0].keys()
        (70, dict_keys(['train', 'segment', 'track', 'enter', 'leave']))
    """
    limits = Limits(time_limit, generations, evaluations, patience)
    if is_baseline(method):
        only_ours = {"checkpoint": checkpoint, "devices": devices, "chunk": chunk, "like_for_like": like_for_like}
        for name, value in (only_ours | {"backend": None if backend == "cpu" else backend}).items():
            require(not value, f"{name} is for our own methods, and {method} is a baseline")
        shared: dict[str, Any] = {"seed": seed, "start": start, "population": population, "on_progress": on_progress}
        shared.update(limits.given())
        return baseline(problem, method, **shared, **parameters)
    options = Options(population, seed, limits, checkpoint, devices, backend, chunk, on_progress, start, like_for_like)
    return run(problem, method, parameters, options, conclude)
