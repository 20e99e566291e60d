"""The host side of the loop: it sizes blocks, watches the clock and signals, and keeps the history."""

import dataclasses
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxrail.core.model import Model
from jaxrail.core.ranking import FAILED
from jaxrail.core.shards import Shards
from jaxrail.search import block, history
from jaxrail.search.block import Orders, Run, Trace
from jaxrail.search.configure import Setup
from jaxrail.search.limits import ENDLESS, Limits

_BLOCK_SECONDS = 0.1


@dataclasses.dataclass(frozen=True)
class Progress:
    """What `on_progress` is told after each block of generations."""

    generation: int
    evaluations: int
    seconds: float
    cost: float  # infinite until a schedule is found
    fraction: float | None  # of the run, where its limits tell


@dataclasses.dataclass
class Course:
    """A run as the host sees it."""

    run: Run
    history: np.recarray = dataclasses.field(default_factory=history.empty)
    seconds: float = 0.0
    compile_seconds: float = 0.0
    stopped_by: str = ""


def no_bound(model: Model) -> Any:
    dtype = np.dtype(model.price_dtype)
    return dtype.type(-np.inf if dtype.kind == "f" else -1)


def first_orders(setup: Setup, limits: Limits, seed: int) -> Orders:
    model, cost = setup.method.model, setup.problem.lower_bound
    bound = no_bound(model)
    if cost is not None:
        price = cost * float(model.scale)
        bound = bound.dtype.type(price if bound.dtype.kind == "f" else round(price))
    return Orders(
        seed=np.uint32(seed),
        generations=np.int32(1),
        last_generation=np.int32(limits.last_generation(setup.method.evaluations())),
        patience=np.int32(limits.patience or ENDLESS),
        bound=bound,
        time_spent=np.float32(-1),
    )


def next_block(generations: int, took: float, seconds: float, limits: Limits) -> int:
    """Long enough to hide the host, short enough to stop on time and to cool smoothly."""
    wanted = min(_BLOCK_SECONDS, limits.seconds / 40, limits.seconds - seconds)
    return int(np.clip(wanted * generations / max(took, 1e-6), 1, min(4 * generations, block.LONGEST_BLOCK)))


def as_costs(prices: np.ndarray, scale: float) -> np.ndarray:
    return np.where(prices == FAILED, np.inf, prices / np.float64(scale))


def stop_reason(run: Run, orders: Orders, limits: Limits, seconds: float) -> str:
    reasons = {
        "lower bound": run.price <= orders.bound,
        "convergence": run.finished,
        "generations": run.generation >= (limits.generations or ENDLESS),
        "evaluations": run.generation >= orders.last_generation,
        "patience": run.stale >= orders.patience,
        "time limit": run.generation > 0 and seconds >= limits.seconds,
    }
    return next((reason for reason, reached in reasons.items() if reached), "")


@contextmanager
def _deferred_signals() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C or SIGTERM into a flag; a second acts as usual."""
    raised = threading.Event()
    watched = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: handler for number in watched if (handler := signal.getsignal(number)) is not None}

    def defer(number: int, frame: object) -> None:
        raised.set()
        signal.signal(number, previous[signal.Signals(number)])

    for number in previous:
        signal.signal(number, defer)
    try:
        yield raised
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _history_rows(setup: Setup, trace: Trace, first: int, last: int, began: float, ended: float) -> np.recarray:
    scale, count = float(setup.method.model.scale), last - first
    generations = np.arange(first + 1, last + 1)
    columns = {
        "generation": generations,
        "evaluations": setup.method.priced_in(generations),
        "seconds": np.linspace(began, ended, count + 1)[1:].round(6),
        "best": as_costs(trace.best[:count], scale),
        "mean": trace.mean[:count] / scale,
        "failed": trace.failed[:count],
    }
    return history.from_columns(columns)


def search(
    setup: Setup,
    limits: Limits,
    seed: int,
    shards: Shards,
    mesh: Mesh,
    start: np.ndarray | None,
    on_progress: Callable[[Progress], None] | None,
) -> Course:
    with _deferred_signals() as interrupted:
        orders = first_orders(setup, limits, seed)
        method = jax.device_put(setup.method, NamedSharding(mesh, PartitionSpec()))

        clock = time.perf_counter()
        begin = block.begin_sharded.lower(method, orders.seed, start, shards=shards, mesh=mesh).compile()
        advance = block.advance_sharded.lower(method, begin.out_info, orders, shards=shards, mesh=mesh).compile()
        compile_seconds = time.perf_counter() - clock

        clock = time.perf_counter()
        course = Course(jax.block_until_ready(begin(method, orders.seed, start)), compile_seconds=compile_seconds)
        generation = 0
        while not course.stopped_by:
            began = time.perf_counter() - clock
            orders = orders._replace(time_spent=np.float32(limits.time_spent(began)))
            course.run, trace = advance(method, course.run, orders)
            seen, trace = jax.device_get((course.run._replace(state=None), trace))
            course.seconds = time.perf_counter() - clock

            rows = _history_rows(setup, trace, generation, int(seen.generation), began, course.seconds)
            course.history = history.extended(course.history, rows)
            generation = int(seen.generation)
            course.stopped_by = stop_reason(seen, orders, limits, course.seconds) or "signal" * interrupted.is_set()
            size = next_block(len(rows), course.seconds - began, course.seconds, limits)
            orders = orders._replace(generations=np.int32(size))
            if on_progress:
                on_progress(_progress(course, orders, limits))
        return course


def _progress(course: Course, orders: Orders, limits: Limits) -> Progress:
    latest = course.history[-1]
    paced = limits.time_limit is not None or orders.last_generation != ENDLESS
    fraction = max(latest.generation / orders.last_generation, course.seconds / max(limits.seconds, 1e-9))
    done = min(float(fraction), 1.0) if paced else None
    return Progress(int(latest.generation), int(latest.evaluations), course.seconds, float(latest.best), done)
