"""Joins a lines instance to its checker, and to the figures of its schedules."""

from collections import Counter
from functools import cached_property
from typing import Any

from jaxrail.core.errors import InputError, notify
from jaxrail.problems.common import typed_runs
from jaxrail.problems.common.checking import grouped
from jaxrail.problems.common.rules import Breakdown, Rules, Schedule
from jaxrail.problems.lines import check, corridors, generate, plot
from jaxrail.problems.lines.instance import Fleet, Instance, Row, Seats, lower_bound, validate
from jaxrail.problems.lines.journeys import Journeys


def _crowding_rule(seats: Seats | None) -> str:
    if seats is None:
        return "There is no peak hour, and crowding costs nothing (no seats)."
    return f"The peak is {seats.peak:g} times the mean, and a minute without a seat then costs {seats.crowding:g} more."


class LinesRules(Rules):
    kind = "lines"
    instance_type = Instance
    row_type = Row
    generator = staticmethod(generate.generate)
    checker = staticmethod(check.check)
    pictures = (("schedule", plot.draw), ("map", plot.draw_map), ("loads", plot.draw_loads))
    time_columns = ("arrive", "depart")
    cost_unit = "passenger hours a day"
    settings = ("weight",)
    objectives = ("train hours", "passenger hours")
    load_columns = ("train", "route", "from", "to", "depart", "arrive", "passengers")

    instance: Instance

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        self._paths = validate(instance)

    @property
    def size(self) -> str:
        stations = len(self.instance.stations)
        blocks = len(self.instance.blocks)
        routes = len(self.instance.routes)
        trains = sum(route.frequency for route in self.instance.routes)
        return f"{stations} stations, {blocks} blocks, {routes} routes, up to {trains} trains"

    @cached_property
    def lower_bound(self) -> float:
        return lower_bound(self.instance)

    def _completed_train(self, records: Schedule, has_clock_times: bool) -> Schedule:
        """Completes a train's typed rows.

        Clock times show one of the day's cycles, and any of them stands for the first.
        """
        if not (legs := self._paths.get(records[0].get("route", ""))):
            return records
        way = typed_runs.Itinerary("station", [leg.station.name for leg in legs], [leg.minutes for leg in legs[:-1]])
        if not (rows := typed_runs.completed(records, way, has_clock_times)):
            return records
        rows[0].setdefault("arrive", rows[0]["depart"] - legs[0].station.dwell)
        rows[-1].setdefault("depart", rows[-1]["arrive"] + legs[-1].station.dwell)
        if has_clock_times and rows[0]["arrive"] > rows[0]["depart"] + typed_runs.DAY / 2:
            rows[0]["arrive"] -= typed_runs.DAY
        first = self.instance.feed.first_minute if self.instance.feed else 0
        shift = rows[0]["depart"] - (rows[0]["depart"] - first) % self.instance.cycle if has_clock_times else 0
        return [row | {key: row[key] - shift for key in ("arrive", "depart")} for row in rows]

    def completed(self, records: Schedule, has_clock_times: bool) -> Schedule:
        trains = typed_runs.by_train(records).values()
        return [row for own in trains for row in self._completed_train(own, has_clock_times)]

    def like_for_like(self, rows: list[Row]) -> dict[str, Any]:
        """Returns the instance, limited to this valid timetable's train minutes, sets and stops at each station."""
        data = self.to_dict()
        stops = check.stops_by_station(self.instance, rows)
        data["stations"] = [station | {"min_stops": stops[station["name"]]} for station in data["stations"]]
        if check.unbalanced(rows):
            notify("its directions do not balance, so its sets cannot be counted, and are not limited")
        else:
            data["fleet"] = data.get("fleet", {}) | {"sets": check.sets_needed(self.instance, rows)}
        return data | {"max_train_minutes": check.train_minutes(rows)}

    def _fleet_needed(self, rows: list[Row]) -> str:
        if stations := check.unbalanced(rows):
            counts = (f"{name} ({starts} start, {ends} end)" for name, (starts, ends) in stations.items())
            return f"stations that do not balance: {', '.join(counts)}"
        fleet = self.instance.fleet or Fleet()
        of = "" if fleet.sets is None else f" of {fleet.sets}"
        return f"sets needed: {check.sets_needed(self.instance, rows)}{of}, with a turnaround of {fleet.turnaround} min"

    def loads(self, rows: list[Row]) -> list[dict[str, Any]]:
        return [
            dict(zip(self.load_columns, (a.train, a.route, a.station, b.station, a.depart, b.arrive, round(count, 2))))
            for a, b, count in Journeys(self.instance, rows).loads()
        ]

    def corridors(self, rows: list[Row], route: str | None = None) -> dict[str, dict[str, Any]]:  # type: ignore[override]
        routes = [*filter(None, [route]), *corridors.corridors(self.instance, rows)]
        return {corridors.name_of(self.instance, name): {"route": name} for name in routes}

    def corridor_tables(self, rows: list[Row], route: str = "") -> dict[str, Schedule]:  # type: ignore[override]
        legs = corridors.legs_of(self.instance, route)
        return {
            f"timetable towards {end.station.name}": corridors.timetable(self.instance, rows, route, end is legs[0])
            for end in (legs[-1], legs[0])
        }

    def tables(self, rows: list[Row]) -> dict[str, Schedule]:
        at = self.timeline.at
        rides = [
            ride | {"depart": at(ride["depart"]), "arrive": at(ride["arrive"]), "passengers": round(ride["passengers"])}
            for ride in self.loads(rows)
        ]
        return {"Passengers aboard": rides}

    def summary(self, rows: list[Row]) -> list[str]:
        journeys = Journeys(self.instance, rows)
        trains = grouped(rows, "train").values()
        day = journeys.service()
        count = Counter(run[0].route for run in trains)
        fullest = sorted(journeys.loads(), key=lambda load: -load.passengers)[:1]
        return [
            f"trains in a cycle: {len(trains)}",
            *(f"  {route.name}: {count[route.name]}" for route in self.instance.routes if count[route.name]),
            f"routes without trains: {len(self.instance.routes) - len(count)}",
            f"train hours a day: {day.train_hours:.1f}",
            f"mean journey time: {60 * day.passenger_hours / (day.passengers or 1):.1f} min",
            f"passengers at the cap of {self.instance.unserved} min: {day.capped:.0f} of {day.passengers:.0f}",
            f"unserved stations: {', '.join(day.unserved_stations) or 'none'}",
            self._fleet_needed(rows),
            *([f"crowding: {journeys.crowding_hours():.1f} hours a day"] if self.instance.seats else []),
            *(f"most aboard: {count:.0f}, on {a.train} from {a.station} to {b.station}" for a, b, count in fullest),
        ]

    def assumptions(self) -> list[str]:
        return [
            f"A train hour costs {self.instance.weight:g} passenger hours.",
            "One cycle repeats all day, and passengers come evenly over it.",
            "Passengers take the earliest arrival. Seats do not limit boarding.",
            _crowding_rule(self.instance.seats),
            *(
                []
                if self.instance.fleet
                else ["There are enough sets, and the directions need not balance (no fleet)."]
            ),
        ]

    def breakdown(self, rows: list[Row]) -> Breakdown:
        journeys = Journeys(self.instance, rows)
        day = journeys.service()
        at_cap = day.capped * self.instance.unserved / 60
        crowding = journeys.crowding_hours()
        trains = self.instance.weight * day.train_hours
        parts = {"train hours, weighted": trains, "passenger hours": day.passenger_hours}
        split = {"trains": trains, "journeys": day.passenger_hours - at_cap, "crowding": crowding, "the cap": at_cap}
        figures = {
            "trains in a cycle": len(grouped(rows, "train")),
            "train hours": day.train_hours,
            "mean journey, min": 60 * day.passenger_hours / (day.passengers or 1),
            "passengers at the cap": day.capped,
            "most aboard": round(max((load.passengers for load in journeys.loads()), default=0)),
        }
        unbalanced = check.unbalanced(rows)
        return Breakdown(
            parts | ({"crowding": crowding} if self.instance.seats else {}),
            figures
            | (
                {"stations that do not balance": len(unbalanced)}
                if unbalanced
                else {"sets needed": check.sets_needed(self.instance, rows)}
            ),
            {"passenger hours by station of origin": day.hours_by_origin},
            split,
        )

    def cautions(self, before: Breakdown, after: Breakdown) -> list[str]:
        """Warns where half of a gain or more is the cap's, or comes from fewer train hours while passengers lose."""
        gain = sum(before.parts.values()) - sum(after.parts.values())
        old, new = ({**side.parts, **side.figures, **(side.split or {})} for side in (before, after))
        saved = {name: value - new.get(name, 0) for name, value in old.items()}
        found = []
        if 0 < gain <= 2 * saved["the cap"]:
            fewer = saved["passengers at the cap"]
            cap = self.instance.unserved
            found.append(f"B's gain rests on the cap: {fewer:,.0f} fewer passengers are charged {cap} min")
        if 0 < gain <= 2 * saved["train hours, weighted"] and saved["passenger hours"] < 0:
            share = saved["train hours"] / before.figures["train hours"]
            found.append(f"B's gain is a cut in service: it has {share:.0%} fewer train hours, and passengers lose")
        return found

    def objective_values(self, rows: list[Row]) -> tuple[float, float]:
        journeys = Journeys(self.instance, rows)
        day = journeys.service()
        return day.train_hours, day.passenger_hours + journeys.crowding_hours()


def require_lines(problem: Rules) -> LinesRules:
    if not isinstance(problem, LinesRules):
        raise InputError(f"{problem.name}: only a lines timetable has passengers aboard, and this is {problem.kind}")
    return problem
