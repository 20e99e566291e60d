"""Reads what `srun` and `mpirun` tell a process about its run.

JAX reads some of this itself. But it does not know Open MPI 5, takes `mpirun` inside a SLURM job for `srun`, and
gives every process one GPU, whatever the process was granted.
"""

import re
import socket
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import psutil

from jaxrail.core.errors import require

_PORTS = range(61_440, 65_536)  # those from which JAX picks
_NVIDIA_GPUS = Path("/proc/driver/nvidia/gpus")


class Launch(NamedTuple):
    processes: int
    rank: int
    local_processes: int  # on this host
    local_rank: int
    coordinator: str | None = None
    jax_finds_coordinator: bool = False


def _open_mpi(environment: Mapping[str, str]) -> Launch:
    size, rank = (int(environment[f"OMPI_COMM_WORLD_{name}"]) for name in ("SIZE", "RANK"))
    local_size = int(environment.get("OMPI_COMM_WORLD_LOCAL_SIZE", size))
    launch = Launch(size, rank, local_size, int(environment.get("OMPI_COMM_WORLD_LOCAL_RANK", rank)))
    if "OMPI_MCA_orte_hnp_uri" in environment:  # up to version 4
        return launch._replace(jax_finds_coordinator=True)
    # From version 5 on, a job is named like prterun-HOST-PID@1, after the `mpirun` that started it.
    job = environment.get("PMIX_NAMESPACE", "")
    named = re.fullmatch(r"[^-]+-(.+)-\d+@\d+", job)
    host = "localhost" if job and local_size == size else named and named[1]
    is_elsewhere = rank == 0 and local_size < size and (host or "").split(".")[0] != socket.gethostname().split(".")[0]
    if not host or is_elsewhere:
        return launch
    port = environment.get("JAX_COORDINATOR_PORT") or _PORTS[zlib.crc32(job.encode()) % len(_PORTS)]
    return launch._replace(coordinator=f"{host}:{port}")


def _hydra(environment: Mapping[str, str]) -> Launch:
    """Reads the variables of the `mpiexec` of MPICH and Intel MPI. It does not say where rank 0 runs."""
    names = "PMI_SIZE", "PMI_RANK", "MPI_LOCALNRANKS", "MPI_LOCALRANKID"
    size, rank, local_size, local_rank = (int(environment[name]) for name in names)
    return Launch(size, rank, local_size, local_rank)


def _slurm(environment: Mapping[str, str]) -> Launch:
    size = int(environment["SLURM_STEP_NUM_TASKS"])
    local_rank = int(environment.get("SLURM_LOCALID", 0))
    # 2(x3),1 means two tasks on each of three nodes, and one on a fourth.
    listed = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment.get("SLURM_TASKS_PER_NODE", "")
    tasks = [int(count) for count, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", listed) for _ in range(int(nodes or 1))]
    node = int(environment.get("SLURM_NODEID", 0))
    nodes = int(environment.get("SLURM_STEP_NUM_NODES", 1))
    local_size = tasks[node] if node < len(tasks) else -(-size // nodes)
    return Launch(size, int(environment.get("SLURM_PROCID", 0)), local_size, local_rank, jax_finds_coordinator=True)


def detect(environment: Mapping[str, str]) -> Launch | None:
    """Finds the launcher that started this process.

    MPI comes first: inside a SLURM job its processes inherit the variables of its daemons.
    """
    readers = {"OMPI_COMM_WORLD_RANK": _open_mpi, "MPI_LOCALRANKID": _hydra, "SLURM_STEP_NUM_TASKS": _slurm}
    return next((read(environment) for name, read in readers.items() if name in environment), None)


def _is_bare_shell(pid: str) -> bool:
    try:
        program, *arguments = psutil.Process(int(pid)).cmdline()
    except (ValueError, psutil.Error):
        return True
    is_shell = re.fullmatch(r"-?(ba|z|da|k|fi|t?c)?sh", Path(program).name)
    return bool(is_shell) and all(re.fullmatch(r"-[il]+|--[a-z]+", argument) for argument in arguments)


def is_typed_in_one_task(launch: Launch, environment: Mapping[str, str]) -> bool:
    """Says whether only one task of a job runs this command.

    In the shell of `srun --pty bash` only task 0 runs our command. An `srun` from there inherits the variable.
    """
    is_srun = launch.jax_finds_coordinator and "OMPI_COMM_WORLD_RANK" not in environment
    has_terminal = is_srun and launch.rank == 0 and "SLURM_PTY_PORT" in environment
    return has_terminal and _is_bare_shell(environment.get("SLURM_TASK_PID", ""))


def require_a_gpu_each(launch: Launch, environment: Mapping[str, str]) -> None:
    """Refuses a run in which processes share a GPU.

    NCCL refuses two processes on one GPU. A single visible one may be this process' own, out of several.
    """
    listed = [name for name in environment.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]
    gpus = max(int(environment.get("SLURM_GPUS_ON_NODE", 0)), len(listed)) or len(list(_NVIDIA_GPUS.glob("*")))
    is_hidden = environment.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles")
    is_bound = len(listed) == 1 and "SLURM_GPUS_ON_NODE" not in environment
    is_enough = _is_granted(environment) or is_hidden or is_bound or not 0 < gpus < launch.local_processes
    advice = "start one process for each GPU, or give --backend cpu"
    require(
        is_enough, f"{launch.local_processes} processes on this host would share {gpus} GPU{'s' * (gpus > 1)}; {advice}"
    )


def _is_granted(environment: Mapping[str, str]) -> bool:
    return "SLURM_GPUS_PER_TASK" in environment or "gpu" in environment.get("SLURM_TRES_PER_TASK", "")


def own_gpus(launch: Launch, environment: Mapping[str, str]) -> list[int]:
    """Returns this process' share of the GPUs that it sees; empty if all of them are its own."""
    on_host = int(environment.get("SLURM_GPUS_ON_NODE", 0))
    listed = environment.get("CUDA_VISIBLE_DEVICES")
    visible = len(listed.split(",")) if listed else on_host or len(list(_NVIDIA_GPUS.glob("*")))
    if launch.local_processes == 1 or _is_granted(environment) or visible == 1 or visible < on_host:
        return []
    if visible < launch.local_processes:
        return [launch.local_rank % visible if visible else launch.local_rank]
    return list(range(launch.local_rank, visible, launch.local_processes))
