"""Pads instances of one kind to the same numbers of trains and places.

The padding costs nothing, and is in no real train's way. So a padded instance has the same best cost, and its schedule
without the padding is valid for the real one. The sizes that follow from an instance's figures are `sizes.shared`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common import schema
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.rules import Schedule
from jaxrail.problems.grain.problem import Grain
from jaxrail.problems.network.instance import Operation
from jaxrail.problems.network.problem import Network
from jaxrail.problems.railway.problem import Railway

_PADDING = "(padding)"


class Padded(NamedTuple):
    problem: Problem
    is_real: Callable[[dict[str, Any]], bool] = lambda row: not str(row.get("train")).startswith(_PADDING)

    def real_rows(self, schedule: Schedule) -> Schedule:
        return list(filter(self.is_real, schedule))


def _name(kind: str, number: int) -> str:
    return f"{_PADDING} {kind} {number}"


def _rebuilt(problem: Any, data: dict[str, Any]) -> Any:
    return type(problem)(schema.parse(data, problem.instance_type))


def _most(problems: Sequence[Any], field: str) -> int:
    return max(len(getattr(problem.instance, field)) for problem in problems)


def _multitrack(problem: Any, problems: Sequence[Any]) -> Padded:
    """Adds trains that take no time. A single-track line also gets segments that take none."""
    is_alike = len({other.model.tracks for other in problems}) == 1
    is_single = all(max(other.model.tracks) == 1 for other in problems)
    require(is_alike or is_single, "lines with parallel tracks must have the same segments and tracks")
    data = problem.to_dict()
    for number in range(len(data["segments"]), _most(problems, "segments")):
        data["segments"].append({"name": _name("segment", number), "tracks": 1})
        for train in data["trains"]:
            train["times"].append([0])
    no_times = [[0] * segment["tracks"] for segment in data["segments"]]
    numbers = range(len(data["trains"]), _most(problems, "trains"))
    data["trains"] += [{"name": _name("train", number), "times": no_times} for number in numbers]
    return Padded(_rebuilt(problem, data), lambda row: _PADDING not in row["train"] + row["segment"])


class _PaddedGrain(Grain):
    """Its last silo is void: a trip to it is skipped. Its spare trains become available too late to be used."""

    def __init__(self, real: Grain, silos: int, trips: int, trains: int) -> None:
        super().__init__(real.instance)
        self._real = real
        model = real.model
        spare = silos + 1 - model.symbols
        arrays = {name: np.pad(getattr(model, name), (0, spare)) for name in ("out", "load", "back", "trips")}
        arrays["trips"][-1] = trips - model.length
        latest = model.available.max() + np.sum(model.trips * (model.out + model.load + model.back + model.unload))
        available = np.pad(model.available, (0, trains - len(model.available)), constant_values=latest + 1)
        self.model = model.replace(**arrays, available=available, all_trips=trips, has_void_silo=True)

    def tabulate(self, model: Any, genome: np.ndarray) -> list[Any]:
        return self._real.tabulate(self._real.model, genome[genome < self._real.model.symbols])


def _grain(problem: Any, problems: Sequence[Any]) -> Padded:
    models = [other.model for other in problems]
    sizes = np.max([(model.symbols, model.length, len(model.available)) for model in models], axis=0)
    return Padded(_PaddedGrain(problem, *sizes.tolist()))


def _dispatch(problem: Any, problems: Sequence[Any]) -> Padded:
    """Adds a section beyond the end of the line, and trains that run only there and whose waits cost nothing."""
    data = problem.to_dict()
    places = [_name("place", number) for number in range(len(data["places"]), _most(problems, "places") + 2)]
    data["places"] += [{"name": name} for name in places]
    first = data["trains"][0]
    like = {"from": places[-2], "to": places[-1], "depart": first["depart"], "run": first["run"][:1]}
    numbers = range(len(data["trains"]), _most(problems, "trains"))
    data["trains"] += [like | {"name": _name("train", number), "stop_cost": 0, "delay_cost": 0} for number in numbers]
    return Padded(_rebuilt(problem, data))


def _yard(problem: Any, problems: Sequence[Any]) -> Padded:
    """Adds trains that come after all others have gone, one at a time. Each outbound one gets a car of its own."""
    require(len({other.windows.bowl for other in problems}) == 1, "yards must have the same number of bowl tracks")
    instance = problem.instance
    minutes = instance.minutes
    outbound = _most(problems, "outbound")
    inbound = max(len(other.instance.inbound) + outbound - len(other.instance.outbound) for other in problems)
    gaps = minutes.between_roll_ins + minutes.between_roll_outs + (minutes.pull_back or 0)
    stay = minutes.inspect + minutes.build + minutes.test + 2 * gaps
    time = max([train.time for train in instance.inbound + instance.outbound] + [each.end for each in instance.closed])

    data = {"closed": []} | problem.to_dict()
    for number in range(inbound - len(instance.inbound)):
        time += 2 * stay
        data["inbound"].append({"name": _name("in", number), "time": time})
        if len(data["outbound"]) < outbound:
            data["outbound"].append({"name": _name("out", number), "time": time + stay})
            data["cars"].append({"from": _name("in", number), "to": _name("out", number), "count": 1, "length": 0})
    closures = max(len(other.windows.closures.ends) for other in problems)
    for _ in range(closures - len(problem.windows.closures.ends)):
        time += 2 * stay
        data["closed"].append([time, time + gaps])
    return Padded(_rebuilt(problem, data))


def _lines(problem: Any, problems: Sequence[Any]) -> Padded:
    """Adds routes that take no time, between two stations that nobody travels to."""
    require(len({other.instance.cycle for other in problems}) == 1, "the instances must have the same cycle")

    def trains_of(other: Any) -> int:
        return sum(route.frequency for route in other.instance.routes)

    routes = _most(problems, "routes") + 1
    trains = max(trains_of(other) + routes - len(other.instance.routes) for other in problems)
    data = problem.to_dict()
    stations = [_name("station", n) for n in range(len(data["stations"]), _most(problems, "stations") + 2)]
    blocks = [_name("block", n) for n in range(len(data["blocks"]), _most(problems, "blocks") + 1)]
    data["stations"] += [{"name": name, "passenger": name in stations[:2]} for name in stations]
    data["blocks"] += [{"name": name, "minutes": 0} for name in blocks]
    frequencies = [1] * (routes - len(data["routes"]))
    frequencies[0] += trains - trains_of(problem) - len(frequencies)
    last = max(route["priority"] for route in data["routes"]) + 1
    like = {"priority": last, "path": [stations[0], blocks[0], stations[1]]}
    data["routes"] += [like | {"name": _name("route", n), "frequency": each} for n, each in enumerate(frequencies)]
    return Padded(_rebuilt(problem, data), lambda row: not row["route"].startswith(_PADDING))


def _with_trains(network: Network, count: int) -> Network:
    """Adds trains of one operation, which holds no resource."""
    spare = [[Operation(successors=[])]] * (count - len(network.instance.trains))
    return network.with_trains([*network.instance.trains, *spare])


def _network(problem: Any, problems: Sequence[Any]) -> Padded:
    real = len(problem.instance.trains)
    return Padded(_with_trains(problem, _most(problems, "trains")), lambda row: row["train"] < real)


def _railway(problem: Any, problems: Sequence[Any]) -> Padded:
    padded: Railway = _rebuilt(problem, problem.to_dict())
    padded.network = _with_trains(problem.network, _most([other.network for other in problems], "trains"))
    return Padded(padded)


def _periodic(problem: Any, _: Sequence[Any]) -> Padded:
    """Its arrays take their shared sizes as they are built."""
    return Padded(type(problem)(problem.instance))


_BY_KIND: dict[str, Callable[[Any, Sequence[Any]], Padded]] = {
    "multitrack": _multitrack,
    "grain": _grain,
    "lines": _lines,
    "yard": _yard,
    "dispatch": _dispatch,
    "network": _network,
    "railway": _railway,
    "periodic": _periodic,
}


def padded(problems: Sequence[Problem]) -> list[Padded]:
    """Returns the problems with their padding. A user's own problems get none, and must have one shape already."""
    pad = _BY_KIND.get(problems[0].kind, lambda problem, _: Padded(problem))
    return [pad(problem, problems) for problem in problems]
