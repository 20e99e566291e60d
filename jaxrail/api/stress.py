"""Measures how a railway's timetable bears everyday delays."""

import dataclasses
import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxrail.api.configure import parse_seed
from jaxrail.api.instances import Source, load
from jaxrail.api.result import Result, as_result, load_result, valid_result
from jaxrail.core import forks
from jaxrail.core.arguments import parse_number
from jaxrail.core.errors import InputError, notify, require, unknown
from jaxrail.core.random import seed_key
from jaxrail.core.settings import own_settings
from jaxrail.io import files
from jaxrail.io.tables.writing import names_a_table, write_table
from jaxrail.parallel import devices
from jaxrail.plotting import text
from jaxrail.problems.railway import stress as simulation
from jaxrail.problems.railway.layout import Event, Layout, Link, Plan
from jaxrail.problems.railway.problem import Railway
from jaxrail.xla.platforms import tracing_for

Table = list[dict[str, Any]]
_DAYS_AT_ONCE = {"cpu": 256, "gpu": 8192}  # few enough for a CPU's cache, and enough to fill a GPU
_MOST_LISTED = 10


@dataclasses.dataclass(frozen=True, repr=False)
class Stress:
    """What everyday delays do to a timetable. Arrivals count where a train stops or ends.

    Attributes:
        name: The instance's.
        parameters: `days`, `seed`, and the `distribution`, `share` and `mean` of the delays.
        overall: `within 3 min` and `within 5 min`, in per cent of the arrivals, and their `mean delay` in minutes.
        trains, stations: A row with the same for each, the least punctual first. At a station, passing counts too.
        pairs: For two trains, the `minutes a day` that `from` makes `to` wait, and the place of most of them.
        against: The `Stress` of the other railway, if one was given.

    Examples:
        >>> jaxrail.stress("railway-demo", days=256, share=0).overall
        {'within 3 min': 100.0, 'within 5 min': 100.0, 'mean delay': 0.0}
    """

    name: str
    parameters: dict[str, Any]
    overall: dict[str, float]
    trains: Table
    stations: Table
    pairs: Table
    against: "Stress | None" = None

    def __repr__(self) -> str:
        return f"<Stress {self.name!r}: {self.overall['within 5 min']:.1f}% within 5 min>"

    def summary(self) -> str:
        """Describes it as the command line does.

        Returns:
            The distribution, the punctuality, and the first rows of each table.

        Examples:
            >>> jaxrail.stress("railway-demo", days=256).summary().splitlines()[0]
            'instance: railway-demo'
        """
        drawn = "at {percent:g}% of stops and of each 10 min of running, {distribution} with a mean of {mean:g} min"
        drawn += "; {days:,} days, seed {seed}"
        overall = (
            "{within 3 min:.1f}% within 3 min, {within 5 min:.1f}% within 5 min; {mean delay:.2f} min late on average"
        )
        lines = [
            f"instance: {self.name}",
            f"delays: {drawn.format(percent=100 * self.parameters['share'], **self.parameters)}",
            f"arrivals: {overall.format_map(self.overall)}",
        ]
        if self.against:
            return "\n".join([*lines[1:2], *self._beside(self.against)])
        tables = {"least punctual trains": self.trains, "least punctual stations": self.stations}
        for heading, rows in (tables | {"pairs that pass on most delay": self.pairs}).items():
            lines += ["", f"{heading}:", *text.aligned(rows[:_MOST_LISTED])] if rows else []
        return "\n".join(lines)

    def _beside(self, other: "Stress") -> list[str]:
        def row(name: str, a: float, b: float, heading: str = "arrivals") -> dict[str, Any]:
            return {heading: name, "A": a, "B": b, "change": text.signed(b - a)}

        lines = [f"A: {self.name}", f"B: {other.name}", ""]
        lines += text.aligned([row(name, figure, other.overall[name]) for name, figure in self.overall.items()])
        for column, own, others in (("train", self.trains, other.trains), ("station", self.stations, other.stations)):
            of_b = {each[column]: each["mean delay"] for each in others}
            both = [(each[column], each["mean delay"], of_b[each[column]]) for each in own if each[column] in of_b]
            changed = sorted((each for each in both if each[1] != each[2]), key=lambda each: -abs(each[2] - each[1]))
            lines += ["", f"mean delay by {column}, where it changes most:"] if changed else []
            lines += text.aligned([row(*each, column) for each in changed[:_MOST_LISTED]])
        return lines

    def save(self, path: files.PathLike) -> None:
        """Writes all of it as JSON, atomically.

        Args:
            path: The file. If it is named as a table is, it gets the trains' rows alone, with a note.

        Examples:
            >>> jaxrail.stress("railway-demo", days=256).save("stress.json")
        """
        if names_a_table(path):
            write_table(path, "trains", [["train", *self.overall], *(list(row.values()) for row in self.trains)])
            notify(f"{path} holds the trains' rows alone; name it .json for the stations and pairs too")
        else:
            files.write_json(
                path, {"format": 1} | {key: x for key, x in dataclasses.asdict(self).items() if x is not None}
            )


def _plan(problem: Any, result: Any, news: dict[str, Any]) -> tuple[Layout, Plan]:
    """Returns the plan to draw delays on. Under later what-ifs a result keeps its order and tracks, with new times."""
    if result is None:
        problem = problem.with_settings(news)
        if problem.situation.order_kept is None:
            raise InputError(f"{problem.name}: its planned order cannot be run; solve it first, and give the result")
        return problem.layout, problem.situation.order_kept
    source = as_result(problem, result, "the result")
    stored = source if isinstance(source, Result) else load_result(problem.as_filed(), source)
    require(stored.problem.kind == problem.kind, f"the result is of {stored.problem.kind}, and not of a railway")
    place = source if isinstance(source, str | os.PathLike) else "the result"
    under_its_own = problem.as_filed().as_stored(stored.problem.setting_values(), None)
    problem = problem.following(stored.problem, stored.schedule, news)
    rows = problem.rows(stored.schedule)
    if problem.judge(rows).valid:
        situation = problem.facts.of_rows(rows)
        return situation.layout, situation.plan_of(rows)
    valid_result(under_its_own, stored, place)
    if problem.situation.order_kept is None:
        raise InputError(f"{problem.name}: the result's order cannot be run under these what-ifs; solve it again")
    return problem.layout, problem.situation.order_kept


def sums_over_days(events: simulation.Events, given: dict[str, Any]) -> Any:
    """Threads share out the days, on a CPU one for each core. Memory does not grow with the days."""
    device = jax.local_devices()[0]
    size = _DAYS_AT_ONCE.get(device.platform, _DAYS_AT_ONCE["gpu"])
    delays = simulation.Delays(*np.array([max(given["share"], 1e-30), 60 * given["mean"]], np.float32))
    shared = events, delays, seed_key(given["seed"]), np.int32(given["days"])
    shared = jax.device_put(shared, device)
    sizes = {"trains": int(events.train.max()) + 1, "tracks": int(events.frees.max()) + 1, "size": size}
    with tracing_for(device.platform):
        program = simulation.simulate.lower(*shared, np.int32(0), distribution=given["distribution"], **sizes).compile()

    def of_thread(firsts: range) -> Any:
        return sum(simulation.totals(program(*shared, np.int32(first))) for first in firsts)

    threads = devices.usable_cores() if device.platform == "cpu" else 1
    firsts = range(0, given["days"], size)
    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(of_thread, (firsts[thread::threads] for thread in range(threads))))


def _punctuality(sums: Iterable[np.ndarray], days: int) -> dict[str, float]:
    *within, late, _ = np.mean(list(sums) or [np.array([days, days, 0, 0])], axis=0) / days
    shares = {f"within {limit} min": round(100 * float(share), 2) for limit, share in zip(simulation.LIMITS, within)}
    return shares | {"mean delay": round(float(late) / 60, 3)}


def _by(column: str, arrivals: list[tuple[str, np.ndarray]], days: int) -> Table:
    groups = defaultdict(list)
    for name, sums in arrivals:
        groups[name].append(sums)
    rows: Table = [{column: name} | _punctuality(own, days) for name, own in groups.items()]
    return sorted(rows, key=lambda row: (row["within 3 min"], -row["mean delay"]))


@own_settings()
def stress(
    problem: Source,
    result: Result | files.PathLike | None = None,
    *,
    days: int = 100_000,
    share: float = 0.1,
    mean: float = 1.0,
    distribution: str = "exponential",
    seed: int = 0,
    against: Source | None = None,
    **what_ifs: Any,
) -> Stress:
    """Draws small delays, and passes them on with the order on each track fixed.

    A train is delayed with the chance `share` at each stop, and with the same chance in each 10 minutes of running.
    It never runs before its time in the schedule, and catches up as far as its least running times and dwells allow.
    If it is too late to clear a track before a closure, it waits until the track reopens.

    Args:
        problem: A railway `Problem`, or anything that `load` takes.
        result: The schedule, or its file; by default the planned order and tracks.
        days: How many days to draw.
        share: The chance of a delay at a stop, and in 10 minutes of running.
        mean: The mean minutes of such a delay.
        distribution: Of its length: "exponential", "uniform" (up to twice the mean) or "fixed".
        seed: The same seed gives the same days.
        against: Another railway, such as this one with a new loop. A stop that both have gets the same delays.
        **what_ifs: Such as `delay` and `now`. They add to the result's own.

    Returns:
        A `Stress`.

    Raises:
        InputError: For another problem, or a schedule that breaks a rule.

    Examples:
        >>> found = jaxrail.stress("railway-demo", days=256, share=0.5, mean=3)
        >>> found.overall["within 3 min"] < found.overall["within 5 min"] < 100
        True
    """
    forks.require_own_threads()
    railway = _railway(problem)
    if distribution not in simulation.DISTRIBUTIONS:
        raise unknown("distribution", distribution, simulation.DISTRIBUTIONS)
    days = parse_number("days", days, int, 1, 10**8)
    given = {"days": days, "seed": parse_seed(seed), "distribution": distribution}
    given |= {"share": parse_number("share", share, float, 0, 1), "mean": parse_number("mean", mean, float, 0, 60)}
    found = _stressed(railway, result, given, what_ifs)
    if against is None:
        return found
    return dataclasses.replace(found, against=_stressed(_railway(against), None, given, what_ifs))


def _railway(source: Source) -> Any:
    railway = load(source)
    require(isinstance(railway, Railway), f"{railway.name}: `stress` is for a railway, and this is {railway.kind}")
    return railway


def _stressed(railway: Any, result: Any, given: dict[str, Any], what_ifs: dict[str, Any]) -> Stress:
    days = given["days"]
    railway.require_settings(what_ifs)
    layout, plan = _plan(railway, result, what_ifs)
    events, meanings, ahead = simulation.events_of(layout, plan)
    ways = layout.ways
    sums = dict(zip(meanings, sums_over_days(events, given)))

    calls = [(train, call) for train, first, last in layout.circulation.parts for call in range(first + 1, last + 1)]
    ends = {(part.train, part.last) for part in layout.circulation.parts}
    arrivals = [
        (train, call, layout.trains.calls[train][call], sums[layout.arrival(train, call)]) for train, call in calls
    ]
    at_stops = [(train, own) for train, number, call, own in arrivals if call.is_stop or (train, number) in ends]
    waits: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    causes: list[tuple[Event, Event, Event | Link]] = [(entry, left, entry) for entry, left in ahead.items()]
    causes += [(link.target, link.source, link) for link in meanings if isinstance(link, Link)]
    for (number, event), (other, earlier), row in causes:
        if seconds := int(sums[row][-1]):
            place = ways[other].places[earlier] if isinstance(row, Link) and earlier < len(ways[other].places) else None
            pair = ways[other].keys[earlier][0], ways[number].keys[event][0]
            waits[pair][place or ways[number].places[min(event, len(ways[number].places) - 1)]] += seconds
    pairs: Table = [
        {
            "from": first,
            "to": second,
            "minutes a day": round(places.total() / days / 60, 3),
            "mostly at": places.most_common(1)[0][0],
        }
        for (first, second), places in waits.items()
    ]
    return Stress(
        railway.name,
        given,
        _punctuality((own for _, own in at_stops), days),
        _by("train", at_stops, days),
        _by("station", [(call.station, own) for *_, call, own in arrivals], days),
        sorted(pairs, key=lambda row: -row["minutes a day"]),
    )
