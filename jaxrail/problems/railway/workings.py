"""Checks the tables that tie trains to each other, and gives the facts that follow from them.

Those tables are the turns, the connections, the couplings, the cancellations and the short turns.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.problems.railway.instance import Call, Connection, Coupling, Instance, ShortTurn, Turn, seconds

Trains = dict[str, list[Call]]


class Stretch(NamedTuple):
    """The part of its way on which a portion runs coupled."""

    portion: str
    leader: str
    first: int  # of the portion's calls
    last: int
    leaders_first: int

    def ends(self) -> list[tuple[str, int]]:
        """Returns each train's calls at the two ends."""
        leaders_last = self.leaders_first + self.last - self.first
        own = [(self.portion, self.first), (self.portion, self.last)]
        return [*own, (self.leader, self.leaders_first), (self.leader, leaders_last)]


def shared_calls(portion: list[Call], leader: list[Call]) -> tuple[int, int, int] | None:
    """Finds the first run of sections in which two trains have the same times.

    Returns the portion's first and last call there, and the leader's first.
    """

    def run(calls: list[Call], number: int) -> tuple[object, ...]:
        call, following = calls[number : number + 2]
        return call.station, seconds(call.departure), following.station, seconds(following.arrival)

    leaders = {run(leader, number): number for number in range(len(leader) - 1)}
    first = next((number for number in range(len(portion) - 1) if run(portion, number) in leaders), None)
    if first is None:
        return None
    other = leaders[run(portion, first)]
    last = first
    while last < len(portion) - 1 and leaders.get(run(portion, last)) == other + last - first:
        last += 1
    return first, last, other


def lies_within(portion: list[Call], leader: list[Call], calls: tuple[int, int, int]) -> bool:
    """Says whether the leader is the first to come where the two are joined, and the last to go where they split."""
    first, last, other = calls
    comes_later = seconds(portion[first].arrival) >= seconds(leader[other].arrival)
    return comes_later and seconds(portion[last].departure) <= seconds(leader[other + last - first].departure)


def stretch_of(coupling: Coupling, trains: Trains) -> Stretch:
    portion = trains[coupling.train]
    leader = trains[coupling.leader]
    calls = shared_calls(portion, leader)
    if calls is None:
        raise InputError(f"trains {coupling.train} and {coupling.leader} have the same times in no section")
    rule = "`with` must be the first to come where they are joined, and the last to go where they split"
    require(lies_within(portion, leader, calls), rule)
    first, last, other = calls
    for number, (own, leaders) in enumerate(zip(portion[first:last], leader[other:])):
        is_alike = own.run == leaders.run and (not number or own.dwell == leaders.dwell)
        require(is_alike, f"the two trains have different least times at {own.station}")
    return Stretch(coupling.train, coupling.leader, *calls)


def stretches(instance: Instance, trains: Trains) -> list[Stretch]:
    return [stretch_of(coupling, trains) for coupling in instance.couplings]


def connection_calls(connection: Connection, trains: Trains) -> tuple[int, int]:
    """Returns the call at which one train arrives, and that at which the other leaves.

    Where a train calls twice, they are the two that are nearest by the timetable.
    """
    feeder = trains[connection.origin]
    onward = trains[connection.destination]
    arrivals = [n for n in range(1, len(feeder)) if feeder[n].station == connection.station]
    departures = [n for n in range(len(onward) - 1) if onward[n].station == connection.station]
    require(arrivals, f"train {connection.origin} does not arrive at {connection.station}")
    require(departures, f"train {connection.destination} does not leave {connection.station}")

    def wait(pair: tuple[int, int]) -> tuple[bool, float]:
        gap = onward[pair[1]].departure - feeder[pair[0]].arrival
        return gap < 0, abs(gap)

    return min(((arrival, departure) for arrival in arrivals for departure in departures), key=wait)


def short_turn_calls(turn: ShortTurn, trains: Trains) -> tuple[int, int]:
    """Returns the call at which one train ends short, and that at which the other starts short."""
    found = []
    for name in (turn.origin, turn.destination):
        inner = [n for n, call in enumerate(trains[name][1:-1], 1) if call.station == turn.station]
        require(inner, f"train {name} does not pass {turn.station} between its first station and its last")
        found.append(inner)
    return found[0][0], found[1][-1]


def _require_trains(names: Iterable[str], trains: Trains) -> None:
    names = list(names)
    for name in names:
        if name not in trains:
            raise unknown("train", name, trains)
    require(len(set(names)) == len(names), f"it names train {names[0]} twice")


def _require_once(what: str, names: Iterable[object]) -> None:
    for name, count in Counter(names).items():
        require(count == 1, f"{what}: train {name} is in more than one")


def _validate_turn(instance: Instance, turn: Turn, trains: Trains) -> None:
    _require_trains((turn.origin, turn.destination), trains)
    end = trains[turn.origin][-1]
    start = trains[turn.destination][0]
    where = f"train {turn.origin} ends at {end.station}, but train {turn.destination} starts at {start.station}"
    require(end.station == start.station, where)
    is_later = end.arrival <= start.departure and trains[turn.origin][0].departure < start.departure
    leaves = f"train {turn.destination} leaves at {instance.at(seconds(start.departure))}"
    require(is_later, f"{leaves}, before its set has arrived as train {turn.origin}")


def _require_free(instance: Instance, names: Iterable[str]) -> None:
    for name in names:
        is_coupled = any(name in (coupling.train, coupling.leader) for coupling in instance.couplings)
        require(not is_coupled, f"train {name} runs coupled, so it can be neither cancelled nor turned short")


def validate_cancellation(instance: Instance, name: str, trains: Trains) -> None:
    _require_trains([name], trains)
    _require_free(instance, [name])


def validate_short_turn(instance: Instance, turn: ShortTurn, trains: Trains) -> None:
    _require_trains((turn.origin, turn.destination), trains)
    _require_free(instance, (turn.origin, turn.destination))
    short_turn_calls(turn, trains)
    can_turn = any(station.can_turn for station in instance.stations if station.name == turn.station)
    require(can_turn, f"{turn.station} cannot turn trains; set its `can_turn` if it can")


def validate(instance: Instance, trains: Trains) -> None:
    for number, turn in enumerate(instance.turns):
        with located(f"turns[{number}]"):
            _validate_turn(instance, turn, trains)
    _require_once("turns, as `from`", (turn.origin for turn in instance.turns))
    _require_once("turns, as `to`", (turn.destination for turn in instance.turns))
    for number, connection in enumerate(instance.connections):
        with located(f"connections[{number}]"):
            _require_trains((connection.origin, connection.destination), trains)
            connection_calls(connection, trains)
    leaders = {coupling.leader for coupling in instance.couplings}
    for number, coupling in enumerate(instance.couplings):
        with located(f"couplings[{number}]"):
            _require_trains((coupling.train, coupling.leader), trains)
            require(coupling.train not in leaders, f"train {coupling.train} is a portion, so no other can join it")
            stretch_of(coupling, trains)
    _require_once("couplings, as `train`", (coupling.train for coupling in instance.couplings))
    for number, cancellation in enumerate(instance.cancellations):
        with located(f"cancellations[{number}]"):
            validate_cancellation(instance, cancellation.train, trains)
    for number, short_turn in enumerate(instance.short_turns):
        with located(f"short_turns[{number}]"):
            validate_short_turn(instance, short_turn, trains)
