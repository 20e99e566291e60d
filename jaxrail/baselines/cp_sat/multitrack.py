"""States multitrack for CP-SAT: each train has an interval on one track of each segment."""

from collections import defaultdict
from typing import Any

from ortools.sat.python.cp_model import CpModel

from jaxrail.baselines.cp_sat.model import Built, Table, which
from jaxrail.problems.common.rules import Schedule


def build(problem: Any, start: Schedule | None) -> Built:
    instance = problem.instance
    ticks = problem.ticks
    model = CpModel()
    horizon = sum(ticks.of(max(times)) for train in instance.trains for times in train.times)
    span = model.new_int_var(0, horizon, "")
    in_segment = defaultdict(list)
    on_track = defaultdict(list)
    rows = []
    for train in instance.trains:
        moves = [model.new_int_var(0, horizon, "") for _ in range(len(instance.segments) + 1)]
        for segment, times, enter, leave in zip(instance.segments, train.times, moves, moves[1:]):
            stay = model.new_int_var(ticks.of(min(times)), horizon, "")
            on = [model.new_bool_var("") for _ in times]
            model.add_exactly_one(on)
            model.add(stay >= sum(ticks.of(time) * chosen for time, chosen in zip(times, on)))
            in_segment[segment.name].append(model.new_interval_var(enter, stay, leave, ""))
            for track, chosen in enumerate(on):
                on_track[segment.name, track].append(model.new_optional_interval_var(enter, stay, leave, chosen, ""))
            place = {"train": train.name, "segment": segment.name, "track": which(on)}
            rows.append(place | {"enter": enter, "leave": leave})
        model.add(span >= moves[-1])
    for segment in instance.segments:
        model.add_cumulative(in_segment[segment.name], [1] * len(instance.trains), segment.tracks)
    for stays in on_track.values():
        model.add_no_overlap(stays)
    model.minimize(span)
    return Table(rows, ("enter", "leave"), ticks).built(model, start)
