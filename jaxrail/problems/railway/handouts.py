"""Lists what a plan asks of others: short turns, cancellations, each station's orders, and a passengers' board."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

from jaxrail.core.timeline import Duration
from jaxrail.problems.railway import changes, workings
from jaxrail.problems.railway.changes import Table
from jaxrail.problems.railway.circulation import Circulation
from jaxrail.problems.railway.instance import seconds
from jaxrail.problems.railway.layout import Layout
from jaxrail.problems.railway.situation import View
from jaxrail.problems.railway.ways import Part


class _Visit(NamedTuple):
    """A train at a station."""

    part: Part
    call: int
    station: str
    enter: int
    leave: int
    track: int

    @property
    def arrives(self) -> bool:
        return self.call > self.part.first

    @property
    def departs(self) -> bool:
        return self.call < self.part.last


def _visits(view: View) -> dict[tuple[str, int], _Visit]:
    return {
        (part.train, call): _Visit(part, call, way.places[step], times[step], times[step + 1], tracks[step])
        for part, way, times, tracks in zip(view.layout.circulation.parts, view.layout.ways, *view.plan)
        for call, step in enumerate(way.arrivals, part.first)
    }


def gaps(layout: Layout) -> list[Part]:
    """Returns the parts of the trains that are cancelled, in the order of their planned departures."""
    ends = {train: [0, len(calls) - 1] for train, calls in layout.trains.calls.items()}
    for part in layout.circulation.parts:
        ends[part.train][-1:-1] = part.first, part.last
    found = [
        Part(train, *pair) for train, own in ends.items() for pair in zip(own[::2], own[1::2]) if pair[0] < pair[1]
    ]
    return sorted(found, key=lambda part: layout.trains.calls[part.train][part.first].departure)


def cancellation_table(view: View) -> Table:
    rows: Table = []
    for train, first, last in gaps(view.layout):
        calls = view.layout.trains.calls[train]
        planned = view.layout.instance.at(seconds(calls[first].departure))
        rows.append({"train": train, "from": calls[first].station, "to": calls[last].station, "planned": planned})
    return rows


def short_turn_table(view: View) -> Table:
    turns = [each for each in view.layout.circulation.handovers if each.taker.first]
    visits = _visits(view) if turns else {}
    at = view.layout.instance.at
    rows: Table = []
    for giver, taker, *_ in turns:
        end = visits[giver.train, giver.last]
        row = {"train": giver.train, "turns at": end.station, "arrives": at(end.enter), "becomes": taker.train}
        rows.append(row | {"departs": at(visits[taker.train, taker.first].leave)})
    return sorted(rows, key=lambda row: row["arrives"].value)


def other_set_table(view: View, as_planned: Circulation) -> Table:
    """Lists the trains that leave their first station with another set than planned."""
    planned = {(each.giver.train, each.taker.train) for each in as_planned.handovers}
    return [
        {"train": taker.train, "set of": giver.train, "at": view.layout.sets.station(taker.train, 0)}
        for giver, taker, *_ in view.layout.circulation.handovers
        if not taker.first and (giver.train, taker.train) not in planned
    ]


def missed_table(view: View) -> Table:
    visits = _visits(view) if view.layout.instance.connections else {}
    rows: Table = []
    for connection in view.layout.instance.connections:
        arrival, departure = workings.connection_calls(connection, view.layout.trains.calls)
        feeder = visits.get((connection.origin, arrival))
        onward = visits.get((connection.destination, departure))
        if feeder and onward and feeder.arrives and onward.departs:
            lack = feeder.enter + seconds(connection.minutes) - onward.leave
            row = {"from": connection.origin, "to": connection.destination, "station": connection.station}
            rows += [row | {"missed by": Duration.of(lack), "cost": connection.cost}] if lack > 0 else []
    return rows


def _by_station(view: View) -> Iterator[list[_Visit]]:
    found: dict[str, list[_Visit]] = {station: [] for station in view.layout.stations}
    for visit in _visits(view).values():
        found[visit.station].append(visit)
    return (sorted(own, key=lambda visit: visit.leave if visit.departs else visit.enter) for own in found.values())


def orders(view: View) -> Table:
    """Gives each station its trains in the order in which they leave or end, with their tracks and holds."""
    layout = view.layout
    holds = defaultdict(list)
    for wait in changes.wait_table(layout, view.plan):
        holds[wait["train"], wait["waits at"].removeprefix("outside ")].append(wait)
    becomes = {each.giver: each.taker.train for each in layout.circulation.handovers}
    was = {each.taker: each.giver.train for each in layout.circulation.handovers}
    rows: Table = []
    for visits in _by_station(view):
        for number, visit in enumerate(visits, 1):
            part = visit.part
            own = [wait for wait in holds[part.train, visit.station] if seconds(wait["from"].value) <= visit.leave]
            holds[part.train, visit.station] = holds[part.train, visit.station][len(own) :]
            onward = layout.sets.station(part.train, visit.call + 1) if visit.departs else None
            row = {"station": visit.station, "turn": number, "train": part.train, "track": visit.track}
            row["arrive"] = layout.instance.at(visit.enter) if visit.arrives else None
            row["depart"] = layout.instance.at(visit.leave) if visit.departs else None
            row |= {"towards": onward, "hold (min)": round(sum(wait["wait"].value for wait in own), 2) or None}
            row["held for"] = "; ".join(wait["for"] for wait in own) or None
            row["set from"] = None if visit.arrives else was.get(part)
            rows.append(row | {"set to": None if visit.departs else becomes.get(part)})
    return rows


def board(view: View) -> Table:
    """Gives each station its stops by planned time. That is the departure, or at a train's last station its arrival."""
    layout = view.layout
    visits = _visits(view)
    found: dict[str, Table] = {station: [] for station in layout.stations}
    for train, calls in layout.trains.calls.items():
        for number, call in enumerate(calls):
            visit = visits.get((train, number))
            is_last = number == len(calls) - 1
            if call.is_stop or is_last or not number or (visit and not (visit.arrives and visit.departs)):
                ends = is_last or (visit is not None and not visit.departs)
                planned = seconds(call.arrival if ends else call.departure)
                expected = visit and max(visit.enter if ends else visit.leave, planned)
                late = -(-(expected - planned) // 60) if expected is not None else 0
                notes = [f"{late} min late"] * bool(late) + ["ends here"] * ends
                row: dict[str, Any] = {"station": call.station, "train": train}
                row |= {"to": calls[visit.part.last if visit else -1].station, "planned": layout.instance.at(planned)}
                row |= {"expected": None if expected is None else layout.instance.at(expected)}
                status = (", ".join(notes) or "on time") if visit else "cancelled"
                found[call.station].append(row | {"track": visit and visit.track, "status": status})
    return [row for own in found.values() for row in sorted(own, key=lambda row: row["planned"].value)]


def _of_the_sets(view: View) -> list[str]:
    turns = ["{train} turns at {turns at} into {becomes}".format_map(row) for row in short_turn_table(view)]
    cancelled = ["{train} does not run from {from} to {to}".format_map(row) for row in cancellation_table(view)]
    return (
        turns + cancelled + ["{to} does not wait for {from} at {station}".format_map(row) for row in missed_table(view)]
    )


def _swaps(view: View, a: dict[tuple[str, int], _Visit], b: dict[tuple[str, int], _Visit]) -> Iterator[tuple[int, str]]:
    """Yields each pair of trains that takes a section in another order, at the first such section."""
    users = defaultdict(list)
    for key, visit in a.items():
        if visit.departs and key in b and b[key].departs and b[key].station == visit.station:
            section = view.layout.trains.sections[visit.station, a[key[0], key[1] + 1].station]
            is_one_line = section.tracks == 1 or section.reversible
            users[section.name, is_one_line or visit.station].append(key)
    first: dict[tuple[str, str], tuple[int, str]] = {}
    for (section_name, _), keys in users.items():
        keys.sort(key=lambda key: a[key].leave)
        moved = {key for key, other in zip(keys, sorted(keys, key=lambda key: b[key].leave)) if key != other}
        moved |= {key for key in keys if a[key].leave != b[key].leave}
        for one, other in combinations([key for key in keys if key in moved], 2):
            if b[other].leave < b[one].leave:
                swap = b[other].leave, f"{section_name}: {one[0]} goes before {other[0]} in A, and after it in B"
                first[one[0], other[0]] = min(first.get((one[0], other[0]), swap), swap)
    yield from first.values()


def differences(a: View, b: View) -> Iterator[str]:
    """Yields the decisions in which two plans differ: those on the sets first, then the order, then the tracks."""
    of_a = _of_the_sets(a)
    of_b = _of_the_sets(b)
    yield from (f"only in A: {decision}" for decision in of_a if decision not in of_b)
    yield from (f"only in B: {decision}" for decision in of_b if decision not in of_a)
    before = _visits(a)
    after = _visits(b)
    yield from (text for _, text in sorted(_swaps(a, before, after)))
    for key, visit in sorted(before.items(), key=lambda item: item[1].enter):
        if key in after and after[key].station == visit.station and after[key].track != visit.track:
            yield f"{visit.station}: {key[0]} has track {visit.track} in A, and track {after[key].track} in B"
