"""States dispatch for CP-SAT: each pair of trains in a section has a choice of who goes first."""

from collections import defaultdict
from itertools import combinations
from typing import Any, NamedTuple

from ortools.sat.python.cp_model import CpModel

from jaxrail.baselines.cp_sat.model import Built, Table
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.common.schema import at_most
from jaxrail.problems.dispatch.instance import ways


class _Passage(NamedTuple):
    enter: Any
    run: int
    direction: int


def _keep_apart(model: CpModel, passages: list[_Passage], margin: int, headway: int) -> None:
    for one, other in combinations(passages, 2):
        is_first = model.new_bool_var("")
        for first, second, chosen in ((one, other, is_first), (other, one, ~is_first)):
            follows = first.direction == second.direction
            apart = headway + max(first.run - second.run, 0) if follows else first.run + margin
            model.add(second.enter >= first.enter + apart).only_enforce_if(chosen)


def build(problem: Any, start: Schedule | None) -> Built:
    instance = problem.instance
    ticks = problem.ticks
    margin = ticks.of(instance.margin)
    headway = ticks.of(instance.headway)
    # No best schedule ends later than one in which all sections are run one after the other.
    horizon = max(ticks.of(train.depart) for train in instance.trains)
    horizon += sum(ticks.of(run) + margin + headway for train in instance.trains for run in train.run)
    model = CpModel()
    waiting = defaultdict(list)
    sections = defaultdict(list)
    rows = []
    cost = []
    for train, way in zip(instance.trains, ways(instance).values()):
        arrive = ticks.of(train.depart)
        for leg, run in enumerate(map(ticks.of, train.run)):
            depart = model.new_int_var(0, horizon, "")
            wait = model.new_int_var(0, horizon, "")
            stops = model.new_bool_var("")
            model.add(depart == arrive + wait)
            model.add(wait == 0).only_enforce_if(~stops)
            if leg:
                waiting[way[leg]].append(model.new_optional_interval_var(arrive, wait, depart, stops, ""))
            sections[min(way[leg], way[leg + 1])].append(_Passage(depart, run, way.step))
            stop_cost, delay_cost = train.costs(leg)
            cost.append(stop_cost * ticks.scale * stops + delay_cost * wait)
            place = instance.places[way[leg]].name
            rows.append({"train": train.name, "place": place, "arrive": arrive, "depart": depart})
            arrive = depart + run
        rows.append({"train": train.name, "place": train.destination, "arrive": arrive, "depart": arrive})
    for number, stays in waiting.items():
        model.add_cumulative(stays, [1] * len(stays), instance.places[number].capacity)
    at_most("pairs of trains in a section, for cp-sat,", sum(len(own) ** 2 // 2 for own in sections.values()), 10**6)
    for passages in sections.values():
        _keep_apart(model, passages, margin, headway)
    model.minimize(sum(cost))
    return Table(rows, ("arrive", "depart"), ticks).built(model, start)
