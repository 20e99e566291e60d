"""multitrack in PyJobShop: a hybrid flow shop whose jobs block their machines."""

from itertools import pairwise
from typing import Any, NamedTuple

from pyjobshop import Model, ScheduledTask, Solution

import jaxrail
from experiments.tables import Rows
from jaxrail.baselines.cp_sat.search import WORKERS


class Found(NamedTuple):
    schedule: Rows | None
    bound: float
    seconds: float


def solve(problem: jaxrail.Problem, seconds: float, start: Rows, seed: int = 0) -> Found:
    """For whole times. Building the model takes none of its seconds."""
    model = Model()
    instance = problem.instance
    tasks = []
    first_modes = []
    tracks = [[model.add_machine() for _ in range(segment.tracks)] for segment in instance.segments]
    for train in instance.trains:
        job = model.add_job()
        own = [model.add_task(job, allow_idle=True) for _ in instance.segments]
        for task, segment, machines, times in zip(own, instance.segments, tracks, train.times):
            tasks.append((train.name, segment.name))
            first_modes.append(len(model.modes))
            for machine, time in zip(machines, times):
                model.add_mode(task, machine, int(time))
        for before, after in pairwise(own):
            model.add_end_at_start(before, after)

    def scheduled(row: dict[str, Any], first_mode: int) -> ScheduledTask:
        mode = model.modes[first_mode + row["track"] - 1]
        idle = row["leave"] - row["enter"] - mode.duration
        return ScheduledTask(first_mode + row["track"] - 1, mode.resources, row["enter"], row["leave"], idle)

    given = {(row["train"], row["segment"]): row for row in start}
    hint = Solution(model.data(), [scheduled(given[task], mode) for task, mode in zip(tasks, first_modes)])
    result = model.solve(
        time_limit=seconds, display=False, num_workers=WORKERS, initial_solution=hint, random_seed=seed
    )
    rows = [
        {"train": train, "segment": segment, "track": task.mode - mode + 1, "enter": task.start, "leave": task.end}
        for (train, segment), mode, task in zip(tasks, first_modes, result.best.tasks)
    ]
    return Found(rows or None, result.lower_bound, result.runtime)
