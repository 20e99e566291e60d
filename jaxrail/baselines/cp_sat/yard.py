"""States a yard without lengths or pull-backs for CP-SAT.

A train holds its bowl track from some moment until it rolls out. Cars that come before that moment are mixed.
"""

from collections import defaultdict
from typing import Any

from ortools.sat.python.cp_model import CpModel, Domain

from jaxrail.baselines.cp_sat.model import Built, Table, which
from jaxrail.core.errors import require
from jaxrail.problems.common.rules import Schedule


class _Yard:
    def __init__(self, problem: Any) -> None:
        self.instance = instance = problem.instance
        self.of = of = problem.windows.ticks.of
        self.model = CpModel()
        closed = [(of(closure.start), of(closure.end)) for closure in instance.closed]
        self.is_open = Domain.from_intervals([[start, end - 1] for start, end in closed if start < end]).complement()
        self.first = min(of(train.time) for train in instance.inbound)
        self.last = max([of(train.time) for train in instance.inbound + instance.outbound] + [end for _, end in closed])
        self.last += of(instance.minutes.inspect) + len(instance.inbound) * of(instance.minutes.between_roll_ins)

    def _length(self, least: int = 0) -> Any:
        return self.model.new_int_var(least, self.last - self.first + 1, "")

    def _keep_limits(self, events: dict[str, Any], stays: list[Any], gap: float, tracks: int) -> None:
        hump = [self.model.new_fixed_size_interval_var(event, self.of(gap), "") for event in events.values()]
        self.model.add_no_overlap(hump)
        self.model.add_cumulative(stays, [1] * len(stays), tracks)

    def _event(self, earliest: int, latest: int) -> Any:
        return self.model.new_int_var_from_domain(Domain(earliest, latest).intersection_with(self.is_open), "")

    def roll_ins(self) -> dict[str, Any]:
        minutes = self.instance.minutes
        arrivals = {train.name: self.of(train.time) for train in self.instance.inbound}
        events = {name: self._event(time + self.of(minutes.inspect), self.last) for name, time in arrivals.items()}
        stays = [self.model.new_interval_var(arrivals[name], self._length(), events[name], "") for name in events]
        self._keep_limits(events, stays, minutes.between_roll_ins, self.instance.tracks.arrival)
        return events

    def roll_outs(self) -> dict[str, Any]:
        minutes = self.instance.minutes
        departures = {train.name: self.of(train.time) for train in self.instance.outbound}
        events = {name: self._event(self.first, time - self.of(minutes.test)) for name, time in departures.items()}
        stays = [self.model.new_interval_var(events[name], self._length(), departures[name], "") for name in events]
        self._keep_limits(events, stays, minutes.between_roll_outs, self.instance.tracks.departure)
        return events

    def bowl(self, roll_outs: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Returns when each outbound train takes its bowl track, and which track that is."""
        model = self.model
        count = self.instance.tracks.bowl
        taken = {}
        tracks = {}
        on_track = defaultdict(list)
        forming = []
        for number, (name, roll_out) in enumerate(roll_outs.items()):
            taken[name] = model.new_int_var(self.first - 1, self.last, "")
            span = taken[name], self._length(1), roll_out
            # The tracks are alike, so they are numbered in the order of their first use.
            on = [model.new_bool_var("") for _ in range(min(count, number + 1))]
            model.add_exactly_one(on)
            tracks[name] = which(on)
            forming.append(model.new_interval_var(*span, ""))
            for track, chosen in enumerate(on):
                on_track[track].append(model.new_optional_interval_var(*span, chosen, ""))
        model.add_cumulative(forming, [1] * len(forming), count)
        for spans in on_track.values():
            model.add_no_overlap(spans)
        return taken, tracks

    def minimise_mixing(self, roll_ins: dict[str, Any], roll_outs: dict[str, Any], taken: dict[str, Any]) -> None:
        cost = []
        for cars in (cars for cars in self.instance.cars if cars.count):
            self.model.add(roll_outs[cars.outbound] >= roll_ins[cars.inbound] + self.of(self.instance.minutes.build))
            mixed = self._length()
            self.model.add(mixed >= taken[cars.outbound] - roll_ins[cars.inbound])
            cost.append(cars.count * mixed)
        self.model.minimize(sum(cost))


def _in_order_of_use(instance: Any, start: Schedule) -> Schedule:
    tracks = {row["train"]: row["track"] for row in start if row["track"]}
    used = list(dict.fromkeys(tracks[train.name] for train in instance.outbound))
    return [row | {"track": row["track"] and used.index(row["track"]) + 1} for row in start]


def build(problem: Any, start: Schedule | None) -> Built:
    require(not problem.instance.has_lengths_or_pull_backs, "the cp-sat baseline knows no track lengths or pull-backs")
    yard = _Yard(problem)
    roll_ins = yard.roll_ins()
    roll_outs = yard.roll_outs()
    taken, tracks = yard.bowl(roll_outs)
    yard.minimise_mixing(roll_ins, roll_outs, taken)
    rows = [{"train": name, "event": "roll-in", "time": time, "track": None} for name, time in roll_ins.items()]
    rows += [{"train": name, "event": "roll-out", "time": roll_outs[name], "track": tracks[name]} for name in tracks]
    return Table(rows, ("time",), problem.windows.ticks).built(
        yard.model, start and _in_order_of_use(problem.instance, start)
    )
