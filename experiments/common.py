"""What every experiment shares: its options, and the record of its runs."""

import dataclasses
import tarfile
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jaxrail
from experiments import tables
from experiments.tables import Row, Rows, Table, gap


@dataclasses.dataclass
class Bench:
    """One part of the experiments, while it runs. Each run is saved as it ends, so `--resume` loses one at most."""

    name: str
    out: Path
    data: Path | None = None  # other people's instances; `experiments.fetch` gets them
    quick: bool = False
    seeds: range = range(5)
    time_share: float = 1  # of the usual seconds of search
    only: str | None = None  # the one problem, for the parts that take several
    machine: str | None = None  # kept with each run, as `--resume` may go on with another
    runs: Rows = dataclasses.field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.out / f"{self.name}-runs.csv"

    def scale(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def seconds(self, usual: float) -> float:
        return self.scale(round(self.time_share * usual, 3), 0.1)

    def file(self, name: str) -> Path | None:
        return self.data / name if self.data and (self.data / name).exists() else None

    def files(self, folder: str) -> Iterator[Path]:
        """The JSON files in a folder of the data, whether loose or in an archive."""
        if found := self.file(folder):
            with tempfile.TemporaryDirectory() as unpacked:
                for path in found.glob("*.tar.xz"):
                    with tarfile.open(path) as archive:
                        archive.extractall(unpacked, filter="data")
                paths = {path.name: path for place in (Path(unpacked), found) for path in place.rglob("*.json")}
                yield from (paths[name] for name in sorted(paths))

    def instance(self, name: str, otherwise: str, quick: str) -> jaxrail.Problem:
        """The data folder's file, or a bundled instance in its place."""
        return jaxrail.load(quick if self.quick else self.file(name) or otherwise)

    def runs_of(self, case: Row) -> Rows:
        return [run for run in self.runs if case.items() <= run.items()]

    def due(self, case: Row, seeds: Iterable[int] | None = None) -> Iterator[Row]:
        """The case with each seed that has not run yet."""
        cases = (case | {"seed": seed} for seed in (self.seeds if seeds is None else seeds))
        return (own for own in cases if not self.runs_of(own))

    def add(self, run: Row) -> None:
        self.runs.append(run | {"machine": self.machine} if self.machine else run)
        tables.write(self.path, self.runs)
        print(f"{self.name}:", ", ".join(f"{name} {tables.shown(x)[:40]}" for name, x in run.items()), flush=True)

    def solve(
        self, case: Row, problem: Any, method: Any = "auto", seeds: Iterable[int] | None = None, **options: Any
    ) -> list[jaxrail.Result]:
        """A run for each seed that is due. The case's `seconds` limit it, and its gap is to the case's `reference`."""
        results = []
        for run in self.due(case, seeds):
            result = jaxrail.solve(problem, method, seed=run["seed"], time_limit=case.get("seconds"), **options)
            self.add(run | outcome(result, case.get("reference")))
            results.append(result)
        return results

    def sweep(self, case: Row, problem: Any, methods: dict[str, Any], **options: Any) -> None:
        """Lets several searches take turns, for the case's `seconds` each. The column `search` has their labels."""

        def add(row: Row) -> None:
            figures = {"cost": row["cost"], "lower bound": row["lower_bound"], "search s": row["seconds"]}
            self.add(case | {"search": row["method"], "seed": row["seed"]} | figures)

        for seed in self.seeds:
            due = {name: own for name, own in methods.items() if any(self.due(case | {"search": name}, [seed]))}
            if due:
                jaxrail.sweep(problem, due, seeds=[seed], time_limit=case["seconds"], on_row=add, quiet=True, **options)


def described(machine: Row) -> str:
    vectors = f" with {machine['vectors']}" if machine.get("vectors") else ""
    host = f"{machine['cores']} cores of an {machine['processor']}{vectors}"
    gpus = [device.removeprefix("gpu: ") for device in machine.get("devices", ()) if device.startswith("gpu: ")]
    return f"an {gpus[0]} beside {host}" if gpus else host


def outcome(result: jaxrail.Result, reference: float | None = None) -> Row:
    work = {"generations": result.generations, "evaluations": result.evaluations, "search s": result.seconds}
    return {"cost": result.cost} | ({} if reference is None else {"gap %": gap(result.cost, reference)}) | work


class Part(NamedTuple):
    run: Callable[[Bench], None]
    table: Table
    plot: Callable[[Path, Rows], None] | None  # from the table's figures
    needs_gpu: bool = False  # to run in full
    brief: Callable[[Rows], Rows] = list  # picks the rows of the table that the docs show

    def published(self, runs: Rows) -> Rows:
        return self.brief(self.table.rows(runs))


def part(
    *table: Any, plot: Any = None, needs_gpu: bool = False, brief: Any = list, **options: Any
) -> Callable[[Callable[[Bench], None]], Part]:
    """Joins an experiment to the `Table` of its runs."""
    return lambda run: Part(run, Table(*table, **options), plot, needs_gpu, brief)
