"""Launchers and GPUs, as their variables and tools show them."""

import contextlib
import os
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

import jaxrail
from jaxrail.parallel import cgroups, launchers, memory

GIB = 2**30


def slurm(tasks_per_node, node, local, **more):
    known = {"SLURM_STEP_NUM_TASKS": "7", "SLURM_PROCID": "3", "SLURM_STEP_TASKS_PER_NODE": tasks_per_node}
    return known | {"SLURM_NODEID": str(node), "SLURM_LOCALID": str(local)} | more


def open_mpi_5(rank, local_size, host):
    sizes = {"SIZE": 2, "RANK": rank, "LOCAL_SIZE": local_size, "LOCAL_RANK": rank % local_size}
    return {f"OMPI_COMM_WORLD_{k}": str(v) for k, v in sizes.items()} | {"PMIX_NAMESPACE": f"prterun-{host}-4711@1"}


@pytest.mark.parametrize(
    ("environment", "gpus"),
    [
        (slurm("2(x3),1", 3, 0, CUDA_VISIBLE_DEVICES="0,1,2,3"), []),
        (slurm("2(x3),1", 2, 1, CUDA_VISIBLE_DEVICES="4,5,6,7"), [1, 3]),
        (slurm("4,3", 0, 2, SLURM_GPUS_ON_NODE="4"), [2]),
        (slurm("4,3", 0, 2, CUDA_VISIBLE_DEVICES="2"), []),
        (slurm("2(x3),1", 0, 1, CUDA_VISIBLE_DEVICES="0,1", SLURM_GPUS_PER_TASK="2"), []),
        (open_mpi_5(1, 2, "a") | slurm("1(x7)", 0, 0, CUDA_VISIBLE_DEVICES="0,1"), [1]),
    ],
    ids=["alone", "sharing", "one each", "bound to one", "granted two", "mpirun in a job"],
)
def test_each_gpu_has_one_owner(environment, gpus):
    assert launchers.own_gpus(launchers.detect(environment), environment) == gpus


def test_open_mpi_5_meets_where_mpirun_was_started():
    here = socket.gethostname()
    first, second = (launchers.detect(open_mpi_5(rank, 1, here)).coordinator for rank in range(2))
    assert first == second
    assert first.startswith(f"{here}:")
    assert launchers.detect(open_mpi_5(1, 1, "login-2")).coordinator.startswith("login-2:")
    assert launchers.detect(open_mpi_5(0, 1, "login-2")).coordinator is None


def test_ranks_that_cannot_meet_are_refused(cli, monkeypatch):
    for name, value in {"PMI_SIZE": 2, "PMI_RANK": 1, "MPI_LOCALNRANKS": 1, "MPI_LOCALRANKID": 0}.items():
        monkeypatch.setenv(name, str(value))
    status, _, err = cli("solve", "wang-1")
    assert (status, "give --coordinator" in err) == (2, True)


@pytest.mark.slow
def test_open_mpi_5_ranks_with_unequal_cores_give_the_result_of_one(tmp_path):
    command = [sys.executable, "-m", "jaxrail", "solve", "wang-3", "--generations", "3", "--checkpoint", "saved"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        common = os.environ | {"JAX_COORDINATOR_PORT": str(probe.getsockname()[1])}
    ranks = [
        subprocess.Popen(
            [*command, "--devices", str(rank + 1), "--out", f"{rank}.json"],
            cwd=tmp_path,
            env=common | open_mpi_5(rank, 2, "a"),
        )
        for rank in range(2)
    ]
    assert [rank.wait(200) for rank in ranks] == [0, 0]
    assert [path.name for path in tmp_path.glob("*.json")] == ["0.json"]
    alone = jaxrail.solve("wang-3", generations=3)
    assert jaxrail.load_result("wang-3", tmp_path / "0.json").schedule == alone.schedule


def test_a_task_that_is_alone_on_its_node_keeps_all_gpus():
    script = """if True:
        import jax, socket
        from jaxrail.parallel import launchers
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        jax.distributed.initialize(address, 1, 0, launchers.own_gpus(launchers.Launch(1, 0, 1, 0), {}))
        assert jax.config.read("jax_cuda_visible_devices") == "all"
    """
    job = {"SLURM_JOB_ID": "1", "SLURM_STEP_NODELIST": "localhost", "SLURM_NTASKS": "1"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | job | slurm("1", 0, 0), check=True)


@pytest.mark.slow
def test_commands_that_need_no_gpu_never_start_one(tmp_path):
    """Told to take a back end that is not there, JAX fails as soon as it starts its back ends."""
    script = """if True:
        import jax
        from jaxrail.cli import main
        for command in ["convert wang-1 i.json", "solve i.json --backend cpu --generations 1 --out r.json",
                        "check i.json r.json", "plot i.json r.json --out p.png", "generate yard --days 1 --out y.json"]:
            jax.config.update("jax_platforms", "tpu")
            try:
                main(command.split())
            except SystemExit as stop:
                assert stop.code == 0, command
                assert jax.config.jax_platforms == "cpu" or "check" in command, command
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"JAX_PLATFORMS": "tpu"}, check=True)


def gpu(stats, **attributes):
    device = SimpleNamespace(platform="gpu", local_hardware_id=1, memory_stats=lambda: stats, **attributes)
    return SimpleNamespace(local_devices=[device])


@pytest.mark.parametrize("stats", [None, {"bytes_in_use": 0}, {"bytes_in_use": 0, "bytes_limit": 0}])
def test_an_allocator_without_counts_leaves_it_to_the_driver(stats, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    assert memory.available(gpu(stats, device_memory_bytes_limit=8 * GIB)) == 0.85 * 8 * GIB
    (tmp_path / "nvidia-smi").write_text('#!/bin/sh\n[ "$3" = --id=5 ] && echo 2048\n')
    (tmp_path / "nvidia-smi").chmod(0o755)
    assert memory.available(gpu(stats)) == 0.85 * 2 * GIB
    assert memory.available(gpu({"bytes_in_use": GIB, "bytes_limit": 4 * GIB})) == 0.85 * 3 * GIB
    on_a_shared_gpu = {"bytes_in_use": GIB, "pool_bytes": 2 * GIB, "bytes_limit": 60 * GIB}
    assert memory.available(gpu(on_a_shared_gpu)) == 0.85 * 3 * GIB
    assert memory.available(gpu(on_a_shared_gpu | {"pool_bytes": 60 * GIB})) == 0.85 * 59 * GIB


@pytest.mark.slow
def test_a_sweep_takes_fewer_runs_at_a_time_and_refuses_one_that_cannot_fit(monkeypatch):
    def sweep(population):
        rows = jaxrail.sweep("wang-2", "random", seeds=13, population=population, generations=1)
        at_a_time = max(row["together"] for row in rows)
        return [row | dict.fromkeys(("seconds", "compile_seconds", "together", "memory")) for row in rows], at_a_time

    needs = []
    needed = memory.needed
    monkeypatch.setattr(memory, "needed", lambda program: needs.append(needed(program)) or needs[-1])
    rows, with_room = sweep(500)
    free = max(needs) * 0.7
    monkeypatch.setattr(memory, "available", lambda mesh: free)
    again, at_a_time = sweep(500)
    assert again == rows
    assert at_a_time < with_room
    assert needs[-1] <= free
    with pytest.raises(jaxrail.InputError, match=r"a population of 4,000,000 needs .* would fit"):
        sweep(4_000_000)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [["--out", "nowhere/r.json"], ["--checkpoint", "/dev/null/saved"]])
def test_a_fault_that_only_the_first_process_sees_stops_both(fault, spawn, monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    both = [
        spawn("solve", "wang-2", *fault, "--coordinator", address, "--processes", 2, "--process-id", n) for n in (0, 1)
    ]
    errors = [process.communicate(timeout=60)[1] for process in both]
    assert [process.returncode for process in both] == [2, 2]
    assert ["cannot write" in errors[0], "process 0 has stopped" in errors[1]] == [True, True]


def test_the_shell_of_srun_runs_alone_but_an_srun_from_there_does_not(cli, monkeypatch):
    shell = slurm("7", 0, 0, SLURM_PROCID="0", SLURM_PTY_PORT="1")
    nested = shell | {"SLURM_TASK_PID": str(os.getpid())}
    assert not launchers.is_typed_in_one_task(launchers.detect(nested), nested)
    with subprocess.Popen(["sh"], stdin=subprocess.PIPE) as task:
        for name, value in (shell | {"SLURM_TASK_PID": str(task.pid)}).items():
            monkeypatch.setenv(name, value)
        status, _, err = cli("solve", "wang-1", "--method", "random", "--population", 8, "--generations", 2)
    assert (status, "runs alone" in err) == (0, True)


@pytest.mark.parametrize(
    ("more", "is_refused"),
    [
        ({"CUDA_VISIBLE_DEVICES": "0,1"}, True),
        ({"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_ON_NODE": "1"}, True),
        ({"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_ON_NODE": "4"}, False),
        ({"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_PER_TASK": "1"}, False),
        ({"CUDA_VISIBLE_DEVICES": ""}, False),
    ],
)
def test_four_tasks_need_four_gpus(more, is_refused):
    environment = slurm("4,3", 0, 2, **more)
    with pytest.raises(jaxrail.InputError, match="would share") if is_refused else contextlib.nullcontext():
        assert launchers.require_a_gpu_each(launchers.detect(environment), environment) is None


@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/job/step/task", "", "memory.max", "anon"),
        ("4:memory:/job/step/task", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_a_group_further_up_counts(line, folder, limit, used, tmp_path, monkeypatch):
    (job := tmp_path / folder / "job").joinpath("step", "task").mkdir(parents=True)
    (job / "step" / "task" / limit).write_text("max\n")
    (job / limit).write_text(f"{3 * GIB}\n")
    (job / "memory.stat").write_text(f"file {GIB}\n{used} {GIB}\n")
    (tmp_path / "own").write_text(line + "\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_OWN_GROUPS", tmp_path / "own")
    assert cgroups.free_memory() == 2 * GIB
