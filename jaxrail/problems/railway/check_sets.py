"""Works out for the checker which parts of the trains a schedule runs, and which set works each of them.

It shares no code with the search's account of the same.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from jaxrail.problems.common.checking import grouped
from jaxrail.problems.railway import workings
from jaxrail.problems.railway.instance import Call, Instance, Row, calls_by_train, seconds, sections_by_ends


class Leg(NamedTuple):
    """A part of a train that runs."""

    train: str
    first: int  # of its calls
    last: int
    offset: int  # the number of its first row on the train's whole way
    rows: list[Row]


class Turn(NamedTuple):
    giver: Leg
    taker: Leg
    least: int  # seconds
    holds_track: bool


class Working(NamedTuple):
    """The legs of a schedule, and how sets get from one to the next."""

    legs: list[Leg]
    turns: list[Turn]
    without_a_set: list[Leg]
    stranded: list[Leg]  # they end short, and no train takes their set
    unfit: list[str]  # the trains whose rows are no parts of their ways


def whole_ways(instance: Instance) -> dict[str, list[str]]:
    sections = sections_by_ends(instance)
    ways = {}
    for name, calls in calls_by_train(instance).items():
        ways[name] = [calls[0].station]
        for call, following in pairwise(calls):
            section = sections[call.station, following.station]
            ways[name] += [*section.block_names[:: 1 if call.station == section.start else -1], following.station]
    return ways


def _legs(train: str, way: list[str], rows: list[Row], stations: set[str]) -> list[Leg] | None:
    """Splits a train's rows wherever two stations follow each other, and finds each piece on its way."""
    calls = [number for number, place in enumerate(way) if place in stations]
    breaks = [n for n in range(1, len(rows)) if rows[n - 1].place in stations and rows[n].place in stations]
    legs: list[Leg] = []
    for start, end in pairwise([0, *breaks, len(rows)] if rows else []):
        places = [row.place for row in rows[start:end]]
        later = (n for n in range(legs[-1].last + 1 if legs else 0, len(calls)))
        first = next((n for n in later if way[calls[n] : calls[n] + len(places)] == places), None)
        if first is None or places[-1] not in stations or (len(places) == 1 and len(way) > 1):
            return None
        legs.append(Leg(train, first, calls.index(calls[first] + len(places) - 1), calls[first], rows[start:end]))
    return legs


class _Pairing:
    def __init__(self, instance: Instance, trains: dict[str, list[Call]], working: Working) -> None:
        self._instance = instance
        self._trains = trains
        self._working = working
        self._sidings = {station.name for station in instance.stations if station.sidings}
        self._turnaround = seconds(instance.turnaround)
        self._starting = {leg.train: leg for leg in working.legs if leg.first == 0}
        self._ending = {leg.train: leg for leg in working.legs if leg.last == len(trains[leg.train]) - 1}

    def _need(self, leg: Leg) -> tuple[int, object]:
        """Ranks a leg by when its set must have arrived. A train may take its track long before it leaves."""
        call = self._trains[leg.train][leg.first]
        dwell = seconds(call.departure) - seconds(call.arrival) if call.dwell is None else seconds(call.dwell)
        return seconds(leg.rows[0].enter) - max(self._turnaround - dwell, 0), leg[:3]

    def planned_turns(self) -> None:
        coupled = {call for stretch in workings.stretches(self._instance, self._trains) for call in stretch.ends()}
        for turn in self._instance.turns:
            giver = self._ending.get(turn.origin)
            taker = self._starting.get(turn.destination)
            if giver and taker:
                is_coupled = (giver.train, giver.last) in coupled or (taker.train, 0) in coupled
                holds_track = taker.rows[0].place not in self._sidings and not is_coupled
                self._working.turns.append(Turn(giver, taker, seconds(turn.minutes), holds_track))

    def short_turns(self) -> None:
        """Pairs them in their order on each track, or at a station that has sidings."""
        ends: dict[tuple[str, int | None], list[Leg]] = defaultdict(list)
        starts: dict[tuple[str, int | None], list[Leg]] = defaultdict(list)
        for leg in self._working.legs:
            for legs, row, is_short in (
                (ends, leg.rows[-1], self._ending.get(leg.train) is not leg),
                (starts, leg.rows[0], leg.first > 0),
            ):
                if is_short:
                    legs[row.place, None if row.place in self._sidings else row.track].append(leg)
        for place in list(dict.fromkeys([*ends, *starts])):
            givers = sorted(ends[place], key=lambda leg: (leg.rows[-1].enter, leg[:3]))
            takers = sorted(starts[place], key=self._need if place[1] is None else lambda leg: leg.rows[0].leave)
            self._working.turns.extend(
                Turn(*pair, self._turnaround, place[1] is not None) for pair in zip(givers, takers)
            )
            self._working.stranded.extend(givers[len(takers) :])
            self._working.without_a_set.extend(takers[len(givers) :])

    def left_over_sets(self) -> None:
        """Gives a train whose planned set does not come the set that has been left over longest at its station."""
        before = {turn.destination: turn.origin for turn in self._instance.turns}
        after = {turn.origin: turn.destination for turn in self._instance.turns}
        needy = [leg for name, leg in self._starting.items() if name in before and before[name] not in self._ending]
        for station, takers in _by_station(needy, 0).items():
            never_left = (name for name in self._trains if name not in before and name not in self._starting)
            idle = sum(self._trains[name][0].station == station for name in never_left)
            arrived = (leg for name, leg in self._ending.items() if after.get(name) not in self._starting)
            givers = sorted(_by_station(list(arrived), -1)[station], key=lambda leg: (leg.rows[-1].enter, leg[:3]))
            takers = sorted(takers, key=self._need)[idle:]
            self._working.turns.extend(Turn(*pair, self._turnaround, False) for pair in zip(givers, takers))
            self._working.without_a_set.extend(takers[len(givers) :])


def _by_station(legs: list[Leg], row: int) -> dict[str, list[Leg]]:
    found = defaultdict(list)
    for leg in legs:
        found[leg.rows[row].place].append(leg)
    return found


def working_of(instance: Instance, rows: Sequence[Row]) -> Working:
    trains = calls_by_train(instance)
    stations = {station.name for station in instance.stations}
    runs = grouped(rows, "train")
    working = Working([], [], [], [], [])
    for train, way in whole_ways(instance).items():
        legs = _legs(train, way, runs.get(train, []), stations)
        working.legs.extend(legs or ())
        working.unfit.extend([train] if legs is None else ())
    pairing = _Pairing(instance, trains, working)
    pairing.planned_turns()
    pairing.short_turns()
    pairing.left_over_sets()
    return working


def _short_turns(working: Working, trains: dict[str, list[Call]]) -> set[tuple[str, int, bool]]:
    """Returns the calls at which trains end or start short. The flag marks a start."""
    ends = {(leg.train, leg.last, False) for leg in working.legs if leg.last < len(trains[leg.train]) - 1}
    return ends | {(leg.train, leg.first, True) for leg in working.legs if leg.first}


def unpermitted(instance: Instance, working: Working, in_force: Working) -> Iterator[tuple[str, str]]:
    """Yields each train that does not run as the instance asks or allows, with what is wrong."""
    trains = calls_by_train(instance)
    runs = grouped(working.legs, "train")
    ordered = {each.train for each in instance.cancellations}
    asked = set()
    for each in instance.short_turns:
        end, start = workings.short_turn_calls(each, trains)
        asked |= {(each.origin, end, False), (each.destination, start, True)}
    made = _short_turns(working, trains)
    permitted = made if "turn" in instance.allow else asked | _short_turns(in_force, trains)
    can_turn = {station.name for station in instance.stations if station.can_turn}
    for train, call, starts in sorted(made ^ asked):
        station = trains[train][call].station
        if (train, call, starts) not in made:
            yield train, f"it must {'start' if starts else 'end'} at {station}"
        elif (train, call, starts) not in permitted or station not in can_turn:
            yield train, ""
    arriving = {leg.train for leg in working.legs if leg.last == len(trains[leg.train]) - 1}
    lost_their_set = {turn.destination for turn in instance.turns if turn.origin not in arriving}
    were_cancelled = trains.keys() - {leg.train for leg in in_force.legs} if in_force.legs else set()
    bound = {train.name for train in instance.trains if train.pinned}
    bound |= {name for coupling in instance.couplings for name in (coupling.train, coupling.leader)}
    may_go = trains.keys() if "cancel" in instance.allow else ordered | lost_their_set | were_cancelled
    turned = {train for train, _, _ in made}
    for train in trains:
        if train in runs and train in ordered:
            yield train, "it is cancelled, so it can have no rows"
        elif (train in bound and (train in turned or train not in runs)) or (train not in runs and train not in may_go):
            yield train, ""
