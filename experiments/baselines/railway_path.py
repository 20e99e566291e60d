"""States the request for one more train for CP-SAT, from a schedule's rows and the instance's tables alone."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

from ortools.sat.python import cp_model

from jaxrail.problems.railway.instance import calls_by_train, seconds, sections_by_ends

Stay = tuple[list[str], list[int], range]  # places in a row on one track, the least time in each, and the tracks


def _stays(instance: Any, like: str) -> list[Stay]:
    """The calls must give their `run` and their `dwell`."""
    platforms = {station.name: range(1, station.tracks + 1) for station in instance.stations}
    calls: list[Any] = calls_by_train(instance)[like]
    stays = [([calls[0].station], [seconds(calls[0].dwell)], platforms[calls[0].station])]
    for call, following in pairwise(calls):
        section = sections_by_ends(instance)[call.station, following.station]
        is_forwards = section.start == call.station
        is_free = section.reversible or section.tracks == 1
        tracks = range(1, section.tracks + 1) if is_free else range(2 - is_forwards, section.tracks + 1, 2)
        share, rest = divmod(seconds(call.run), section.blocks)
        least = [share] * (section.blocks - 1) + [share + rest]
        stays.append((list(section.block_names[:: 1 if is_forwards else -1]), least, tracks))
        stays.append(([following.station], [seconds(following.dwell)], platforms[following.station]))
    return stays


def quickest(
    instance: Any, schedule: Any, like: str, depart: tuple[int, int], arrive: int, margin: int
) -> float | None:
    """Returns the minutes of the quickest path, or None if there is none. The arguments' times are minutes too."""
    apart = seconds(instance.clear + margin)
    taken = defaultdict(list)
    for row in schedule:
        taken[row["place"], row["track"]].append((seconds(row["enter"]), seconds(row["leave"])))
    model = cp_model.CpModel()
    times = [model.new_int_var(0, 60 * (arrive + 60), "")]
    for places, leasts, tracks in _stays(instance, like):
        on = {track: model.new_bool_var("") for track in tracks}
        model.add_exactly_one(on.values())
        for place, least in zip(places, leasts):
            times.append(model.new_int_var(0, 60 * (arrive + 60), ""))
            model.add(times[-1] >= times[-2] + least)
            for track, is_on in on.items():
                for enter, leave in taken[place, track]:
                    goes_first = model.new_bool_var("")
                    model.add(times[-1] + apart <= enter).only_enforce_if(is_on, goes_first)
                    model.add(times[-2] >= leave + apart).only_enforce_if(is_on, ~goes_first)
    model.add_linear_constraint(times[1], 60 * depart[0], 60 * depart[1])
    model.add(times[-2] <= 60 * arrive)
    model.minimize(times[-2] - times[1])
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 2
    return solver.objective_value / 60 if solver.solve(model) == cp_model.OPTIMAL else None
