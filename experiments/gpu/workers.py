"""Each job runs in a process of its own, so that jobs compile side by side and a crash or a hang ends only one."""

import contextlib
import multiprocessing
import os
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import NamedTuple

import psutil

from experiments.common import Bench
from experiments.tables import Row
from jaxrail.cli import startup
from jaxrail.parallel.devices import usable_cores

CPU_CORES = 2  # that a GPU is compared with
_SILENT_SECONDS = 300  # after which a job counts as hung
_JOB_BYTES = 3 * 2**30  # of the host's memory
_READY = "ready"
_DONE = "done"


class Job(NamedTuple):
    case: Row  # the first columns of each of its rows
    # It compiles, and returns the rows. If they come from a generator, that runs in the job's turn.
    prepare: Callable[[], Iterable[Row]]
    is_cpu_side: bool = False  # if so, it gets CPU_CORES cores and no GPU


def _serve(job: Job, cores: list[int], parent: Connection) -> None:
    """The job's own process."""
    if cores:
        psutil.Process().cpu_affinity(cores)
    if job.is_cpu_side:
        os.environ["NUMBA_NUM_THREADS"] = str(CPU_CORES)
        startup.prepare_to_search("cpu", CPU_CORES)
    try:
        rows = job.prepare()
        parent.send(_READY)
        parent.recv()
        for row in rows:
            parent.send(row)
    except Exception as error:
        traceback.print_exc()
        parent.send({"error": f"{type(error).__name__}: {error}".splitlines()[0]})
    parent.send(_DONE)


def _cores_of(job: Job, number: int) -> list[int]:
    """Jobs on the CPU's side take different cores, so that they too compile side by side."""
    if not (job.is_cpu_side and hasattr(os, "sched_getaffinity")):
        return []
    allowed = sorted(os.sched_getaffinity(0))
    return [allowed[(number * CPU_CORES + offset) % len(allowed)] for offset in range(CPU_CORES)]


class _Worker:
    """The parent's view of a job's process."""

    def __init__(self, job: Job, number: int) -> None:
        self.job = job
        # A forked process would lack JAX's threads.
        context = multiprocessing.get_context("spawn")
        self._pipe, other_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(job, _cores_of(job, number), other_end), daemon=True)
        self._process.start()
        other_end.close()

    def _rows_until(self, last: str) -> Iterator[Row]:
        while not self._pipe.closed:
            if not self._pipe.poll(_SILENT_SECONDS):
                yield {"error": f"no answer in {_SILENT_SECONDS} s"}
                break
            try:
                message = self._pipe.recv()
            except EOFError:
                self._process.join()
                yield {"error": f"its process ended with status {self._process.exitcode}"}
                break
            if message == _DONE:
                break
            if message == last:
                return
            yield message
        self.stop()

    def prepare(self) -> Iterator[Row]:
        """Waits until the job has compiled. There is a row only if that failed."""
        return self._rows_until(_READY)

    def take_turn(self) -> Iterator[Row]:
        with contextlib.suppress(OSError):  # it has ended, and a row says why
            self._pipe.send(None)
        return self._rows_until(_DONE)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


_adding = threading.Lock()


def _record(bench: Bench, worker: _Worker, rows: Iterable[Row]) -> None:
    for row in rows:
        with _adding:
            bench.add(worker.job.case | row)


def _due(bench: Bench, jobs: Iterable[Job]) -> list[Job]:
    return [job for job in jobs if not bench.runs_of(job.case)]


def _at_once(most: int) -> int:
    return max(min(most, psutil.virtual_memory().available // _JOB_BYTES), 1)


def _in_threads(function: Callable[..., None], items: Sequence[object], threads: int) -> None:
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the jobs that are left


def run_side_by_side(bench: Bench, jobs: Iterable[Job]) -> None:
    """For jobs that time nothing."""

    def run(job: Job) -> None:
        worker = _Worker(job, 0)
        _record(bench, worker, worker.prepare())
        _record(bench, worker, worker.take_turn())

    _in_threads(run, _due(bench, jobs), _at_once(usable_cores()))


def run_in_turn(bench: Bench, jobs: Iterable[Job]) -> None:
    """The jobs compile together. Then one at a time has the GPU, and one at a time the CPU's side."""

    def take_turns(queue: list[_Worker]) -> None:
        for worker in queue:
            _record(bench, worker, worker.take_turn())

    due = _due(bench, jobs)
    size = _at_once(2 * usable_cores())
    # A GPU's host thread needs a free core, so with few cores the two sides take turns too.
    sides_at_once = 2 if usable_cores() >= 4 * CPU_CORES else 1
    for first in range(0, len(due), size):
        group = sorted(due[first : first + size], key=lambda job: job.is_cpu_side)
        workers = [_Worker(job, number) for number, job in enumerate(group)]
        for worker in workers:
            _record(bench, worker, worker.prepare())
        queues = [[worker for worker in workers if worker.job.is_cpu_side == side] for side in (False, True)]
        _in_threads(take_turns, queues, sides_at_once)
