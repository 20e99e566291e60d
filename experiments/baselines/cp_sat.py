"""The rules of multitrack, dispatch and yard as CP-SAT models, for instances with whole numbers."""

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

from ortools.sat.python.cp_model import FEASIBLE, OPTIMAL, CpModel, CpSolver, Domain

import jaxrail
from jaxrail.parallel.devices import usable_cores
from jaxrail.problems.dispatch.instance import ways

Rows = list[dict[str, Any]]  # with expressions in place of numbers
WORKERS = max(usable_cores(), 8)  # with fewer CP-SAT leaves out most of its strategies


def _which(flags: list[Any]) -> Any:
    return sum(number * flag for number, flag in enumerate(flags, 1))


def multitrack(model: CpModel, instance: Any) -> Rows:
    horizon = sum(max(times) for train in instance.trains for times in train.times)
    span = model.new_int_var(0, horizon, "")
    held = defaultdict(list)
    rows = []
    for train in instance.trains:
        moves = [model.new_int_var(0, horizon, "") for _ in range(len(instance.segments) + 1)]
        for segment, times, enter, leave in zip(instance.segments, train.times, moves, moves[1:]):
            stay = model.new_int_var(min(times), horizon, "")
            on = [model.new_bool_var("") for _ in times]
            model.add_exactly_one(on)
            model.add(stay >= sum(time * chosen for time, chosen in zip(times, on)))
            held[segment.name, -1].append(model.new_interval_var(enter, stay, leave, ""))
            for track, chosen in enumerate(on):
                held[segment.name, track].append(model.new_optional_interval_var(enter, stay, leave, chosen, ""))
            rows.append(
                {"train": train.name, "segment": segment.name, "track": _which(on), "enter": enter, "leave": leave}
            )
        model.add(span >= moves[-1])
    for segment in instance.segments:
        model.add_cumulative(held[segment.name, -1], [1] * len(instance.trains), segment.tracks)
        for track in range(segment.tracks):
            model.add_no_overlap(held[segment.name, track])
    model.minimize(span)
    return rows


def dispatch(model: CpModel, instance: Any) -> Rows:
    horizon = max(t.depart for t in instance.trains) + sum(
        sum(t.run) + instance.margin + instance.headway for t in instance.trains
    )
    waiting: dict[int, list[Any]] = defaultdict(list)
    sections = defaultdict(list)
    rows = []
    cost = []
    for train, way in zip(instance.trains, ways(instance).values()):
        arrive = train.depart
        for leg, run in enumerate(train.run):
            depart = model.new_int_var(0, horizon, "")
            wait = model.new_int_var(0, horizon, "")
            stops = model.new_bool_var("")
            model.add(depart == arrive + wait)
            model.add(wait == 0).only_enforce_if(~stops)
            waiting[way[leg]] += [model.new_optional_interval_var(arrive, wait, depart, stops, "")] if leg else []
            sections[min(way[leg], way[leg + 1])].append((depart, run, way.step))
            cost.append(train.costs(leg)[0] * stops + train.costs(leg)[1] * wait)
            rows.append(
                {"train": train.name, "place": instance.places[way[leg]].name, "arrive": arrive, "depart": depart}
            )
            arrive = depart + run
        rows.append({"train": train.name, "place": train.destination, "arrive": arrive, "depart": arrive})
    for place, stays in waiting.items():
        model.add_cumulative(stays, [1] * len(stays), instance.places[place].capacity)
    for pair in (pair for passages in sections.values() for pair in combinations(passages, 2)):
        first = model.new_bool_var("")
        for ((enter, run, up), (later, later_run, later_up)), chosen in ((pair, first), (pair[::-1], ~first)):
            apart = instance.headway + max(run - later_run, 0) if up == later_up else run + instance.margin
            model.add(later >= enter + apart).only_enforce_if(chosen)
    model.minimize(sum(cost))
    return rows


def yard(model: CpModel, instance: Any) -> Rows:
    minutes = instance.minutes
    tracks = instance.tracks
    time = {}
    rows = []
    first = min(t.time for t in instance.inbound)
    last = max(t.time for t in [*instance.inbound, *instance.outbound])
    last += minutes.inspect + len(instance.inbound) * minutes.between_roll_ins
    is_open = Domain.from_intervals([[closure.start, closure.end - 1] for closure in instance.closed]).complement()
    for trains, is_in in ((instance.inbound, True), (instance.outbound, False)):
        stays = []
        gap = minutes.between_roll_ins if is_in else minutes.between_roll_outs
        for train in trains:
            window = Domain(train.time + minutes.inspect, last) if is_in else Domain(first, train.time - minutes.test)
            time[train.name] = event = model.new_int_var_from_domain(window.intersection_with(is_open), "")
            start, end = (train.time, event) if is_in else (event, train.time)
            stays.append(model.new_interval_var(start, model.new_int_var(0, last - first, ""), end, ""))
        model.add_no_overlap([model.new_fixed_size_interval_var(time[train.name], gap, "") for train in trains])
        model.add_cumulative(stays, [1] * len(stays), tracks.arrival if is_in else tracks.departure)
    rows += [{"train": t.name, "event": "roll-in", "time": time[t.name], "track": None} for t in instance.inbound]

    # A train holds its bowl track from some moment until it rolls out; cars that come sooner are mixed.
    taken = {}
    on_track = defaultdict(list)
    forming = []
    cost = []
    for number, train in enumerate(instance.outbound):
        taken[train.name] = model.new_int_var(first - 1, last, "")
        length = model.new_int_var(1, last - first + 1, "")
        span = (taken[train.name], length, time[train.name])
        on = [model.new_bool_var("") for _ in range(min(tracks.bowl, number + 1))]
        forming.append(model.new_interval_var(*span, ""))
        model.add_exactly_one(on)
        for track, chosen in enumerate(on):
            on_track[track].append(model.new_optional_interval_var(*span, chosen, ""))
        rows.append({"train": train.name, "event": "roll-out", "time": time[train.name], "track": _which(on)})
    model.add_cumulative(forming, [1] * len(forming), tracks.bowl)
    for spans in on_track.values():
        model.add_no_overlap(spans)
    for cars in instance.cars:
        model.add(time[cars.outbound] >= time[cars.inbound] + minutes.build)
        model.add((mixed := model.new_int_var(0, last - first, "")) >= taken[cars.outbound] - time[cars.inbound])
        cost.append(cars.count * mixed)
    model.minimize(sum(cost))
    return rows


MODELS: dict[str, Callable[[CpModel, Any], Rows]] = {"multitrack": multitrack, "dispatch": dispatch, "yard": yard}


class Found(NamedTuple):
    schedule: Rows | None
    bound: float
    seconds: float


def _in_order_of_use(instance: Any, start: Rows) -> Rows:
    """The yard's model numbers the bowl tracks so."""
    tracks = {row["train"]: row["track"] for row in start}
    used = list(dict.fromkeys(tracks[train.name] for train in instance.outbound))
    return [row | {"track": row["track"] and used.index(row["track"]) + 1} for row in start]


def _hint(model: CpModel, rows: Rows, start: Rows) -> None:
    """Solve once with the start fixed, so that every variable gets a hint."""

    def who_and_where(row: dict[str, Any]) -> tuple[str, ...]:
        return tuple(value for value in row.values() if isinstance(value, str))

    fixed = model.clone()
    given = {who_and_where(row): row for row in start}
    solver = CpSolver()
    for row in rows:
        for key, value in row.items():
            if not isinstance(value, str | int | None):
                fixed.add(value == given[who_and_where(row)][key])
    if solver.solve(fixed) not in (OPTIMAL, FEASIBLE):
        raise RuntimeError("the model forbids a valid schedule")
    for index, value in enumerate(solver.response_proto.solution):
        model.add_hint(model.get_int_var_from_proto_index(index), value)


def run(model: CpModel, seconds: float, seed: int) -> tuple[CpSolver, bool]:
    """The solver when it has ended, and whether it has a solution."""
    solver = CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = WORKERS
    solver.parameters.random_seed = seed
    return solver, solver.solve(model) in (OPTIMAL, FEASIBLE)


def solve(problem: jaxrail.Problem, seconds: float, start: Rows, seed: int = 0) -> Found:
    """Handing it the start takes none of its seconds."""
    model = CpModel()
    rows = MODELS[problem.kind](model, problem.instance)
    _hint(model, rows, _in_order_of_use(problem.instance, start) if problem.kind == "yard" else start)
    solver, has_found = run(model, seconds, seed)
    if not has_found:
        return Found(None, solver.best_objective_bound, solver.wall_time)
    schedule = [{key: x if isinstance(x, str | None) else solver.value(x) for key, x in row.items()} for row in rows]
    return Found(schedule, solver.best_objective_bound, solver.wall_time)
