"""The host side of the loop: it sizes blocks, watches the clock and signals, and keeps the history."""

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
from jaxrail.core.shards import Shards
from jaxrail.search import block, hosts, memory
from jaxrail.search.block import Orders, Run
from jaxrail.search.checkpoint import Checkpoint, identity
from jaxrail.search.configure import Setup
from jaxrail.search.course import Course, Progress
from jaxrail.search.limits import ENDLESS, Limits

_BLOCK_SECONDS = 0.1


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


def search(
    setup: Setup,
    limits: Limits,
    seed: int,
    layout: tuple[Shards, Mesh],
    start: np.ndarray | None,
    checkpoint: Checkpoint | None,
    on_progress: Callable[[Progress], None] | None,
) -> Course:
    with _deferred_signals() as interrupted:
        if jax.process_count() > 1:
            hosts.require_same(
                (identity(setup, seed), limits, layout[0], start is None, checkpoint and checkpoint.population)
            )
        orders = first_orders(setup, limits, seed)
        method = jax.device_put(jax.device_get(setup.method), NamedSharding(layout[1], PartitionSpec()))

        clock = time.perf_counter()
        begin, advance, size = memory.compile_to_fit(method, orders, start, *layout)
        compile_seconds, clock = time.perf_counter() - clock, time.perf_counter()
        course = checkpoint.restore(begin.out_info) if checkpoint else None
        hosts.require_same(course and course.generation)
        course = course or Course(begin(method, orders.seed, start))
        course.compile_seconds, course.memory, clock = compile_seconds, size, clock - course.seconds

        course.stopped_by = stop_reason(jax.device_get(course.run._replace(state=None)), orders, limits, course.seconds)
        while not course.stopped_by:
            first, began = course.generation, course.seconds
            orders = orders._replace(time_spent=np.float32(limits.time_spent(began)))
            course.run, trace = advance(method, course.run, orders)
            seen, trace = jax.device_get((course.run._replace(state=None), trace))
            seconds, signalled, save = hosts.largest(
                time.perf_counter() - clock, interrupted.is_set(), bool(checkpoint and checkpoint.is_due())
            )
            course.record(setup.method, trace, int(seen.generation), seconds)
            course.stopped_by = stop_reason(seen, orders, limits, seconds) or "signal" * bool(signalled)
            size = next_block(course.generation - first, seconds - began, seconds, limits)
            orders = orders._replace(generations=np.int32(size))
            if checkpoint and (save or course.stopped_by):
                checkpoint.save(course)
            if on_progress:
                on_progress(course.progress(limits.last_generation(setup.method.evaluations()), limits.time_limit))
        return course
