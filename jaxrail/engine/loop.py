"""Runs the loop on the host: it sizes blocks, watches the clock and signals, and keeps the log."""

import threading
import time
from collections.abc import Callable

import jax
import numpy as np

from jaxrail.core.errors import notify
from jaxrail.engine import block
from jaxrail.engine.block import BlockConfig, Run
from jaxrail.engine.checkpoint import Checkpoint
from jaxrail.engine.limits import ENDLESS, Limits
from jaxrail.engine.log import Progress, RunLog
from jaxrail.engine.pace import Pace
from jaxrail.engine.programs import Programs
from jaxrail.methods.base import Method
from jaxrail.parallel import hosts, memory

_BLOCK_SECONDS = 0.05
OUT_OF_MEMORY = "lack of memory"


def next_block(generations: int, took: float, seconds: float, limits: Limits) -> int:
    """Sizes the next block: long enough to hide the host, and short enough to stop on time and to cool smoothly."""
    wanted = min(_BLOCK_SECONDS, limits.seconds / 40, limits.seconds - seconds)
    return int(np.clip(wanted * generations / max(took, 1e-6), 1, min(4 * generations, block.LONGEST_BLOCK)))


def stop_reason(run: Run, config: BlockConfig, limits: Limits, seconds: float) -> str:
    reasons = {
        "lower bound": run.scaled_cost <= config.bound,
        "convergence": run.finished,
        "generations": run.generation >= (limits.generations or ENDLESS),
        "evaluations": run.generation >= config.last_generation,
        "patience": run.stale >= config.patience,
        "time limit": run.generation > 0 and seconds >= limits.seconds,
    }
    return next((reason for reason, reached in reasons.items() if reached), "")


def search(
    method: Method,
    programs: Programs,
    config: BlockConfig,
    pace: Pace,
    interrupted: threading.Event,
    checkpoint: Checkpoint | None,
    on_progress: Callable[[Progress, RunLog], None],
) -> RunLog:
    """Runs block after block, from the checkpoint if it holds a run, until something ends the search."""
    clock = time.perf_counter()
    log = checkpoint.restore(method, programs.outline, programs.init) if checkpoint else None
    hosts.require_same(log and log.generation)
    log = log or RunLog(programs.init())
    clock -= log.seconds

    limits = pace.limits
    size = 1
    config = config._replace(last_generation=np.int32(pace.count))

    def reason(seen: Run) -> str:
        is_cut_short = pace.generations_left(log.stages, log.generation) <= 0
        return stop_reason(seen, config, limits, log.seconds) or ("time limit" if is_cut_short else "")

    log.stopped_by = reason(jax.device_get(log.run._replace(state=None)))
    while not log.stopped_by:
        first = log.generation
        began = log.seconds
        log.begin(stage := pace.next_stage(log.stages, first, began))
        size = min(size, pace.generations_left(log.stages, first))
        paced = {"last_generation": np.int32(stage.last), "time_spent": np.float32(stage.time_spent)}
        try:
            run, trace = programs.advance(log.run, config._replace(generations=np.int32(size), **paced))
            seen, trace = jax.device_get((run._replace(state=None), trace))
        except memory.ERRORS as error:
            # Other hosts would wait for this one, and before the first generation there is nothing to keep.
            if not memory.has_run_out(error) or jax.process_count() > 1 or not log.generation:
                raise
            notify("the device ran out of memory; the best schedule so far is kept")
            log.stopped_by = OUT_OF_MEMORY
            if checkpoint:
                checkpoint.save(method, log)
            break
        log.run = run
        is_due = bool(checkpoint and checkpoint.is_due())
        seconds, signalled, save = hosts.largest(time.perf_counter() - clock, interrupted.is_set(), is_due)
        log.record(method, trace, int(seen.generation), seconds)
        pace.note_block(log.generation - first, seconds - began)
        log.stopped_by = reason(seen) or ("signal" if signalled else "")
        size = next_block(log.generation - first, seconds - began, seconds, limits)
        if checkpoint and (save or log.stopped_by):
            checkpoint.save(method, log)
        on_progress(log.progress(pace.count, limits.time_limit), log)
    return log
