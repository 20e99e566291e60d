"""Every experiment, or those whose names start with the words given. Writes their runs, tables and plots."""

import argparse
import json
import platform
import sys
import time
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from experiments import tables
from experiments.common import Bench, described
from experiments.gpu.instances import has_gpu
from experiments.parts import PARTS
from jaxrail.cli.startup import reserve_no_gpu_memory, use_all_cores
from jaxrail.io import files
from jaxrail.parallel.devices import usable_cores

_VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2"}  # widest first; the ratios to numba depend on them


def machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    flags = {flag for line in lines if line.startswith("flags") for flag in line.split()}
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    return {
        "processor": models[0] if models else platform.processor(),
        "vectors": next((name for flag, name in _VECTORS.items() if flag in flags), None),
        "cores": usable_cores(),
        "devices": [f"{device.platform}: {device.device_kind}" for device in jax.devices()],
        "python": platform.python_version(),
        **{name: installed.get(name) for name in ("jaxrail", "jax", "numpy", "numba", "ortools", "pymoo", "pyjobshop")},
    }


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any start of: {', '.join(PARTS)}; all by default")
    parser.add_argument("--data", type=Path, help="folder of other people's instances")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for runs, tables and plots")
    parser.add_argument("--quick", action="store_true", help="tiny budgets, to see that everything runs")
    parser.add_argument("--seeds", type=int, default=5, help="how many runs each quality figure takes")
    parser.add_argument("--time-share", type=float, default=1, help="of the usual seconds, for the parts on quality")
    parser.add_argument("--only", metavar="PROBLEM", help="just this one, for the parts that take several")
    parser.add_argument("--resume", action="store_true", help="keep the runs in --out, and make the others")
    arguments = parser.parse_args()
    for wanted in arguments.parts:
        if not any(name.startswith(wanted) for name in PARTS):
            parser.error(f"no part starts with {wanted!r}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    return arguments


def _run(name: str, arguments: argparse.Namespace) -> int:
    """Returns how many of the part's runs ended in an error."""
    options = {key: getattr(arguments, key) for key in ("out", "data", "quick", "time_share", "only")}
    seeds = range(1 if arguments.quick else arguments.seeds)
    bench = Bench(name, seeds=seeds, machine=described(machine()), **options)
    part = PARTS[name]
    bench.runs = tables.read(bench.path) if arguments.resume and bench.path.exists() else []
    conditions = bench.out / f"{name}.json"
    if bench.runs and conditions.exists():
        before = described(json.loads(conditions.read_text("utf-8")))
        bench.runs = [run | {"machine": run.get("machine") or before} for run in bench.runs]
    conditions.unlink(missing_ok=True)  # it marks a part that ran to its end
    began = time.perf_counter()
    part.run(bench)
    if part.needs_gpu and not has_gpu():
        print(f"\n{name}: JAX finds no GPU here, so no GPU figure was measured")
    if not bench.runs:
        print(f"\n{name}: skipped, as it lacks its files, its device, an option or an extra")
        return 0
    is_full = not bench.quick and len(bench.seeds) >= 5 and bench.time_share == 1 and not bench.only
    is_full = is_full and (has_gpu() or not part.needs_gpu)
    files.write_json(conditions, machine() | {"full": is_full})
    tables.write(bench.out / f"{name}.csv", figures := part.table.figures(bench.runs))
    if part.plot and figures:
        part.plot(bench.out / f"{name}.png", figures)
    heading = f"\n{name}, in {time.perf_counter() - began:.0f} s"
    print(heading, tables.markdown(part.table.rows(bench.runs)), sep="\n", flush=True)
    errors = [run for run in bench.runs if run.get("error")]
    for run in errors:
        print("failed:", *(value for column, value in run.items() if value and column != "machine"), sep="  ")
    return len(errors)


def main() -> None:
    arguments = _arguments()
    reserve_no_gpu_memory()  # the GPU's parts run in several processes
    use_all_cores()
    arguments.out.mkdir(parents=True, exist_ok=True)
    files.write_json(arguments.out / "machine.json", machine())
    print(json.dumps(machine()))
    errors = sum(_run(name, arguments) for name in PARTS if name.startswith(tuple(arguments.parts or [""])))
    if errors:
        sys.exit(f"{errors} runs failed")


if __name__ == "__main__":
    main()
