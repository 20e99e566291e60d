"""States a periodic timetable for CP-SAT: each event has a time, and each activity a slack and whole periods."""

from typing import Any

from ortools.sat.python.cp_model import CpModel

from jaxrail.baselines.cp_sat.model import Built
from jaxrail.core.errors import require
from jaxrail.problems.common.rules import Schedule


def build(problem: Any, start: Schedule | None) -> Built:
    instance = problem.instance
    network = problem.network
    period = instance.period
    require(not instance.demand, "cp-sat has no model of passengers' routes, so it needs weights in place of demand")
    model = CpModel()
    times = [model.new_int_var(0, period - 1, "") for _ in instance.events]
    given = {row["event"]: row["time"] for row in start or ()}
    for event, time in zip(instance.events, times) if start else ():
        model.add_hint(time, given[event.id])
    costs = []
    for activity, tail, head, span in zip(instance.activities, network.tails, network.heads, network.spans):
        slack = model.new_int_var(0, span, "")
        periods = model.new_int_var(0, 2, "")
        lower = activity.lower % period
        model.add(times[head] - times[tail] + period * periods == lower + slack)
        costs.append(activity.weight * slack)
        if start:
            whole, rest = divmod(given[activity.destination] - given[activity.origin] - lower, period)
            model.add_hint(slack, rest)
            model.add_hint(periods, -whole)
    model.minimize(sum(costs))

    def schedule(solver: Any) -> Schedule:
        return [{"event": event.id, "time": solver.value(time)} for event, time in zip(instance.events, times)]

    return Built(model, schedule, lambda objective: objective)
