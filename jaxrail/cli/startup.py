"""Sets JAX's global options for a command. Only the command line touches them; importing the library does not."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jax
import platformdirs

from jaxrail.cli import output
from jaxrail.core.errors import InputError, notify, require
from jaxrail.parallel import launchers
from jaxrail.parallel.devices import usable_cores
from jaxrail.xla import compiling
from jaxrail.xla.store import Store, is_usable, source_has_changed

_TELL_SECONDS = 10
_JOIN_SECONDS = 120
_SILENT_SECONDS = 20
_config: Any = jax.config


def use_cpu_only() -> None:
    """Keeps JAX off the GPU.

    At its first array JAX starts every back end, and a GPU's takes three quarters of that GPU's memory.
    """
    jax.config.update("jax_platforms", "cpu")


def reserve_no_gpu_memory() -> None:
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def use_all_cores(devices: int | None = None) -> None:
    """Makes one CPU device for each core, unless the user has told JAX otherwise or it has started already."""
    chosen = _config.jax_num_cpu_devices > 0 or "device_count" in os.environ.get("XLA_FLAGS", "")
    if devices or not chosen:
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", devices or usable_cores())


def prepare_to_search(backend: str | None, devices: int | None) -> None:
    if backend == "cpu":
        use_cpu_only()
    use_all_cores(devices)


def keeping_programs(owns_process: bool) -> contextlib.AbstractContextManager[None]:
    """Keeps compiled programs in the user's cache folder, or within the local folder that JAX was given.

    JAX's own cache must be off, which only a process of our own can be sure of: a program that came from there loses
    its code when it is stored again.
    """
    if not (owns_process and _config.jax_enable_compilation_cache):
        return contextlib.nullcontext()
    given = _config.jax_compilation_cache_dir
    folder = Path(given, "jaxrail-programs") if given and "://" not in given else None
    store = Store(folder if folder and is_usable(folder) else platformdirs.user_cache_path("jaxrail") / "programs")
    jax.config.update("jax_enable_compilation_cache", False)
    return contextlib.nullcontext() if source_has_changed() else compiling.keeping_programs(store)


def _may_use_gpus() -> bool:
    return _config.jax_platforms != "cpu" and find_spec("jax_plugins") is not None


@contextlib.contextmanager
def _telling_of_the_wait(processes: int | None) -> Iterator[None]:
    """Tells the user that this process waits for the others. JAX waits in silence, and then aborts."""
    joined = threading.Event()
    advice = "to run alone, give --processes 1"

    def watch() -> None:
        if not joined.wait(_TELL_SECONDS):
            output.log(f"jaxrail: note: waiting up to {_JOIN_SECONDS} s for all {processes} processes; {advice}")
        if not joined.wait(_JOIN_SECONDS - _TELL_SECONDS):
            output.log(f"jaxrail: error: not all {processes} processes have joined; start each of them, or {advice}")
            os._exit(2)  # the main thread cannot be interrupted

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        joined.set()


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Joins the other processes of a run, if there are any. The launcher tells what the flags leave out."""
    flags = (coordinator, processes, process_id)
    launch = launchers.detect(os.environ)
    is_one_of_several = launch is not None and launch.processes > 1
    if processes == 1 or (flags == (None,) * 3 and not is_one_of_several):
        return
    if launch and flags == (None,) * 3 and launchers.is_typed_in_one_task(launch, os.environ):
        notify(f"this shell is one of {launch.processes} tasks, so the search runs alone; to use all, start it by srun")
        return
    require(None not in flags or is_one_of_several, "--coordinator, --processes and --process-id go together")
    require(coordinator is None or coordinator.rpartition(":")[2].isdigit(), "--coordinator takes HOST:PORT")
    gpus = None
    if launch:
        coordinator = coordinator or os.environ.get("JAX_COORDINATOR_ADDRESS") or launch.coordinator
        require(
            coordinator or launch.jax_finds_coordinator,
            f"this is one of {launch.processes} processes, and its launcher does not say where the first one runs;"
            " give --coordinator HOST:PORT, or --processes 1 to keep them apart",
        )
        processes = processes or launch.processes
        process_id = launch.rank if process_id is None else process_id
        gpus = None if "JAX_LOCAL_DEVICE_IDS" in os.environ else launchers.own_gpus(launch, os.environ)
        if gpus is not None and _may_use_gpus():
            launchers.require_a_gpu_each(launch, os.environ)
    try:
        timeouts: Any = {"initialization_timeout": _JOIN_SECONDS + 10, "heartbeat_timeout_seconds": _SILENT_SECONDS}
        # JAX would take SIGTERM for itself; here it ends the search and saves.
        jax.config.update("jax_enable_preemption_service", False)
        # One process's cached program can deadlock with another's fresh one.
        jax.config.update("jax_enable_compilation_cache", False)
        with _telling_of_the_wait(processes):
            jax.distributed.initialize(coordinator, processes, process_id, gpus, **timeouts)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"cannot join the other processes: {error}") from None
    # The CPU collectives greet on standard output, which belongs to the summary.
    sys.stdout.flush()
    summary = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = os.fdopen(summary, "w", buffering=1, errors="replace")


@contextlib.contextmanager
def leaving_if_others_fail() -> Iterator[None]:
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not jax.distributed.is_initialized() or isinstance(error, InputError):
            raise
        cause = str(error).splitlines()[0]
        output.log(f"jaxrail: error: lost contact with another process: {cause}")
        os._exit(1)  # an orderly exit would wait for the process that is gone
