"""The rules of multitrack, dispatch and yard as CP-SAT models, for instances with whole numbers."""

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations, pairwise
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
    span, held, rows = model.new_int_var(0, horizon, ""), defaultdict(list), []
    for train in instance.trains:
        moves = [model.new_int_var(0, horizon, "") for _ in range(len(instance.segments) + 1)]
        for segment, times, enter, leave in zip(instance.segments, train.times, moves, moves[1:]):
            stay, on = model.new_int_var(min(times), horizon, ""), [model.new_bool_var("") for _ in times]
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


class _Leg(NamedTuple):
    wait: Any  # before it
    stops: Any
    depart: Any
    run: int


def _opposing(model: CpModel, up: dict[int, _Leg], down: dict[int, _Leg], margin: int) -> None:
    """The order on each shared section. The rest follows from it, but gives the solver its lower bound."""
    up_first = {section: model.new_bool_var("") for section in sorted(up.keys() & down.keys())}
    for section, first in up_first.items():
        model.add(down[section].depart >= up[section].depart + up[section].run + margin).only_enforce_if(first)
        model.add(up[section].depart >= down[section].depart + down[section].run + margin).only_enforce_if(~first)
    for below, above in pairwise(up_first):
        meet_here = up_first[below] - up_first[above]
        model.add_implication(up_first[above], up_first[below])
        model.add(up[above].stops + down[below].stops >= meet_here)
        model.add(up[above].wait + down[below].wait >= 2 * margin * meet_here)


def _following(model: CpModel, one: dict[int, _Leg], other: dict[int, _Leg], headway: int) -> None:
    one_first = {section: model.new_bool_var("") for section in one if section in other}
    for section, first in one_first.items():
        for ahead, behind, chosen in ((one[section], other[section], first), (other[section], one[section], ~first)):
            model.add(behind.depart >= ahead.depart + headway + max(ahead.run - behind.run, 0)).only_enforce_if(chosen)
    for before, after in pairwise(one_first):  # only a train that stops is overtaken
        model.add(one[after].stops >= one_first[before] - one_first[after])
        model.add(other[after].stops >= one_first[after] - one_first[before])


def dispatch(model: CpModel, instance: Any) -> Rows:
    gap = max(instance.margin, instance.headway)
    horizon = max(t.depart for t in instance.trains) + sum(run + gap for t in instance.trains for run in t.run)
    waiting: dict[int, list[Any]] = defaultdict(list)
    journeys, rows, cost = [], [], []
    for train, way in zip(instance.trains, ways(instance).values()):
        arrive, legs = train.depart, {}
        for number, run in enumerate(train.run):
            depart, wait = (model.new_int_var(0, horizon, "") for _ in range(2))
            stops = model.new_bool_var("")
            model.add(depart == arrive + wait)
            model.add(wait == 0).only_enforce_if(~stops)
            waiting[way[number]] += [model.new_optional_interval_var(arrive, wait, depart, stops, "")] if number else []
            legs[min(way[number], way[number + 1])] = _Leg(wait, stops, depart, run)
            cost.append(train.costs(number)[0] * stops + train.costs(number)[1] * wait)
            rows.append(
                {"train": train.name, "place": instance.places[way[number]].name, "arrive": arrive, "depart": depart}
            )
            arrive = depart + run
        rows.append({"train": train.name, "place": train.destination, "arrive": arrive, "depart": arrive})
        journeys.append((way.step, legs))
    for place, stays in waiting.items():
        model.add_cumulative(stays, [1] * len(stays), instance.places[place].capacity)
    for (step, one), (other_step, other) in combinations(sorted(journeys, key=lambda journey: -journey[0]), 2):
        if step == other_step:
            _following(model, one, other, instance.headway)
        else:
            _opposing(model, one, other, instance.margin)
    model.minimize(sum(cost))
    return rows


def yard(model: CpModel, instance: Any) -> Rows:
    minutes, tracks, time, rows = instance.minutes, instance.tracks, {}, []
    first, last = min(t.time for t in instance.inbound), max(t.time for t in [*instance.inbound, *instance.outbound])
    last += minutes.inspect + len(instance.inbound) * minutes.between_roll_ins
    is_open = Domain.from_intervals([[closure.start, closure.end - 1] for closure in instance.closed]).complement()
    for trains, is_in in ((instance.inbound, True), (instance.outbound, False)):
        stays, gap = [], minutes.between_roll_ins if is_in else minutes.between_roll_outs
        for train in trains:
            window = Domain(train.time + minutes.inspect, last) if is_in else Domain(first, train.time - minutes.test)
            time[train.name] = event = model.new_int_var_from_domain(window.intersection_with(is_open), "")
            start, end = (train.time, event) if is_in else (event, train.time)
            stays.append(model.new_interval_var(start, model.new_int_var(0, last - first, ""), end, ""))
        model.add_no_overlap([model.new_fixed_size_interval_var(time[train.name], gap, "") for train in trains])
        model.add_cumulative(stays, [1] * len(stays), tracks.arrival if is_in else tracks.departure)
    rows += [{"train": t.name, "event": "roll-in", "time": time[t.name], "track": None} for t in instance.inbound]

    # A train holds its bowl track from some moment until it rolls out; cars that come sooner are mixed.
    taken, on_track, forming, cost = {}, defaultdict(list), [], []
    for number, train in enumerate(instance.outbound):
        taken[train.name], length = model.new_int_var(first - 1, last, ""), model.new_int_var(1, last - first + 1, "")
        span, on = (
            (taken[train.name], length, time[train.name]),
            [model.new_bool_var("") for _ in range(min(tracks.bowl, number + 1))],
        )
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

    fixed, given, solver = model.clone(), {who_and_where(row): row for row in start}, CpSolver()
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
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, WORKERS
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
