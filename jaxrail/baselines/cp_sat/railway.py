"""States a railway for CP-SAT: a time for each event, and a choice of track for each stay."""

import math
from collections import defaultdict
from typing import Any

from ortools.sat.python.cp_model import CpModel, CpSolver

from jaxrail.baselines.cp_sat.model import Built
from jaxrail.core.errors import require
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.railway.layout import Layout, Link, Plan
from jaxrail.problems.railway.ways import NEVER, Way


class _Railway:
    def __init__(self, layout: Layout, start: Plan) -> None:
        """Times are in the largest unit that divides them all. Every variable gets a hint from `start`."""
        closed = [time for spans in layout.closed.values() for span in spans for time in span]
        given = [time for way in layout.ways for time in (*way.least, *way.planned, *way.earliest, way.entry)]
        leasts = [link.least for link in (*layout.links, *layout.connections)]
        self.unit = math.gcd(layout.clear, *leasts, *closed, *given, *(time for own in start.times for time in own))
        self.model = CpModel()
        self._clear = layout.clear // self.unit
        self._holds: defaultdict[Any, list[Any]] = defaultdict(list)
        # Late enough for the trains to run one after the other.
        last = max(*closed, *given) + sum(sum(way.least) + layout.clear for way in layout.ways)
        self._horizon = max(last + sum(leasts), *map(max, start.times)) // self.unit
        self._layout = layout
        self.times = [self._events(way, own) for way, own in zip(layout.ways, start.times)]
        self.tracks = [self._tracks(*train) for train in zip(layout.ways, self.times, *start)]
        for resource, spans in layout.closed.items():
            for begin, end in (span for span in spans if not layout.began_with_a_train(resource, span)):
                size = (end - begin) // self.unit
                self._holds[resource].append(self.model.new_fixed_size_interval_var(begin // self.unit, size, ""))
        for holds in self._holds.values():
            self.model.add_no_overlap(holds)
        for link in layout.links:
            self.model.add(self._keeps(link))
        lateness = sum(self._lateness(*train) for train in zip(layout.ways, self.times, start.times))
        self.model.minimize(lateness + sum(self._missing(link, start) for link in layout.connections))

    def _keeps(self, link: Link) -> Any:
        (way, event), (other, later), least, _ = link
        return self.times[other][later] >= self.times[way][event] + least // self.unit

    def _missing(self, link: Link, start: Plan) -> Any:
        is_missed = self._variable(0, 1, not link.is_kept(start.times))
        self.model.add(self._keeps(link)).only_enforce_if(~is_missed)
        return link.cost / self.unit * is_missed

    def _variable(self, low: int, high: int, hint: int) -> Any:
        self.model.add_hint(variable := self.model.new_int_var(low, high, ""), hint)
        return variable

    def _events(self, way: Way, hints: list[int]) -> list[Any]:
        lows = [way.entry, *way.earliest[1:]]
        highs = {event: time // self.unit for event, time in way.fixed.items()}
        return [
            self._variable(low // self.unit, highs.get(event, self._horizon), hint // self.unit)
            for event, (low, hint) in enumerate(zip(lows, hints))
        ]

    def _tracks(self, way: Way, times: list[Any], hints: list[int], hinted_tracks: list[int]) -> list[Any]:
        tracks = []
        for stay in way.stays:
            on = {track: self._variable(0, 1, track == hinted_tracks[stay.steps.start]) for track in set(stay.tracks)}
            self.model.add_exactly_one(on.values())
            for track, chosen in on.items():
                entry = stay.steps.start
                for begin, end in self._layout.closures_for((way.places[entry], track), way.earliest[entry]):
                    if begin == -NEVER:  # it began with another train inside
                        self.model.add(times[entry] >= end // self.unit).only_enforce_if(chosen)
            for step in stay.steps:
                least = way.least[step] // self.unit
                hint = (hints[step + 1] - hints[step]) // self.unit
                size = self._variable(least + self._clear, self._horizon + self._clear, hint + self._clear)
                span = times[step], size, times[step + 1] + self._clear
                self.model.add(span[0] + size == span[2])
                for track, chosen in on.items():
                    self._holds[way.places[step], track].append(self.model.new_optional_interval_var(*span, chosen, ""))
                tracks.append(sum(track * chosen for track, chosen in on.items()))
        return tracks

    def _lateness(self, way: Way, times: list[Any], hints: list[int]) -> Any:
        total = 0
        for event, weight in way.weights.items():
            late = self._variable(0, self._horizon, max(hints[event] - way.planned[event], 0) // self.unit)
            self.model.add(late >= times[event] - way.planned[event] // self.unit)
            total += weight * late
        return total


def build(problem: Any, start: Schedule | None) -> Built:
    require(not problem.has_choices, "the cp-sat baseline chooses no cancellations or short turns; leave out `allow`")
    layout = problem.layout
    situation = problem.situation
    railway = _Railway(layout, situation.plan_of(problem.rows(start)) if start else situation.in_force)

    def schedule(solver: CpSolver) -> Schedule:
        times = [[solver.value(time) * railway.unit for time in own] for own in railway.times]
        plan = Plan(times, [list(map(solver.value, own)) for own in railway.tracks])
        return problem.as_schedule(list(layout.rows(situation.with_least_change(plan))))

    return Built(railway.model, schedule, lambda objective: (objective * railway.unit + layout.cancelling_cost) / 60)
