"""Infers what a bare timetable does not say: its turns, its coupled portions, and the tracks under which it runs."""

import functools
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise, product
from typing import Any

from msgspec.structs import replace

from jaxrail.core.errors import InputError
from jaxrail.problems.railway import tracks, workings
from jaxrail.problems.railway.instance import (
    MOST_TRACKS,
    Call,
    Coupling,
    Instance,
    Section,
    Station,
    Turn,
    calls_by_train,
    seconds,
)
from jaxrail.problems.railway.situation import Facts
from jaxrail.problems.railway.workings import Trains

_COUPLED_MINUTES = 20  # with the same times; or half of the shorter train's way
_MOST_BLOCKS = 8  # of one section; where those do not serve, it gets another track
_LONGEST_AT_A_PLATFORM = 30  # minutes of a turn. A station that has a longer one is taken to have sidings


def first_in_first_out(
    trains: Trains, minutes: float, known: list[Turn], not_starting: Iterable[str] = ()
) -> list[Turn]:
    """Gives each train that starts the set that has waited longest at its station, if one is ready."""
    givers = trains.keys() - {turn.origin for turn in known}
    takers = trains.keys() - {turn.destination for turn in known} - set(not_starting)
    waiting: dict[str, deque[Call]] = defaultdict(deque)
    for end in sorted((calls[-1] for name, calls in trains.items() if name in givers), key=lambda call: call.arrival):
        waiting[end.station].append(end)
    turns = []
    for start in sorted(
        (calls[0] for name, calls in trains.items() if name in takers), key=lambda call: call.departure
    ):
        sets = waiting[start.station]
        is_ready = sets and seconds(sets[0].arrival) <= seconds(min(start.departure - minutes, start.arrival))
        if is_ready and trains[sets[0].train][0].departure < start.departure:
            turns.append(Turn(sets.popleft().train, start.train, minutes, inferred=True))
    return turns


def _is_no_coincidence(portion: list[Call], leader: list[Call], first: int, last: int) -> bool:
    """On a busy trunk with several tracks, two separate trains often have the same minutes for a few stations."""
    shorter = min(calls[-1].arrival - calls[0].departure for calls in (portion, leader))
    return portion[last].arrival - portion[first].departure >= min(_COUPLED_MINUTES, shorter / 2)


def couplings(trains: Trains) -> Iterator[Coupling]:
    """Finds the trains that start or end together, and have the same times for two sections or all their way."""
    alike = defaultdict(list)
    for name, calls in trains.items():
        for end, own in (("first", calls[:3]), ("last", calls[-3:])):
            runs = tuple((a.station, seconds(a.departure), b.station, seconds(b.arrival)) for a, b in pairwise(own))
            alike[end, runs].append(name)
    leaders: set[str] = set()
    portions: set[str] = set()
    for names in alike.values():
        for leader, portion in product(names, names) if len(names) > 1 else ():
            is_free = leader != portion and leader not in portions and portion not in portions | leaders
            shared = workings.shared_calls(trains[portion], trains[leader]) if is_free else None
            both = trains[portion], trains[leader]
            if shared and workings.lies_within(*both, shared) and _is_no_coincidence(*both, *shared[:2]):
                leaders.add(leader)
                portions.add(portion)
                yield Coupling(portion, leader)


def _fitted_section(instance: Instance, section: Section, passages: list[tuple[Call, Call]]) -> Section:
    """Returns the section with the fewest tracks, and then blocks, on which these passages have no conflict."""
    ends = [Station(section.start), Station(section.end)]
    timetable = [replace(call, train=str(number)) for number, passage in enumerate(passages) for call in passage]
    # A train that turns, and passes again, is not in its own way.
    trains = {passage[0].train: number for number, passage in enumerate(passages)}
    owners = [trains[passage[0].train] for passage in passages]
    bare = replace(instance, stations=ends, timetable=timetable, turns=[], couplings=[])

    @functools.cache
    def uses_with(blocks: int) -> list[tracks.Use]:
        layout = Facts(replace(bare, sections=[replace(section, tracks=MOST_TRACKS, blocks=blocks)])).running.timetable
        uses = tracks.uses(layout, [way.planned for way in layout.ways])
        return [use._replace(way=owners[use.way]) for use in uses if use.number == 1]

    def narrowed(use: tracks.Use, count: int) -> tracks.Use:
        own = tuple(range(use.stay.tracks[0], count + 1, 2)) or (1,)
        return use._replace(stay=use.stay._replace(tracks=own))

    for count, blocks in product(range(1, MOST_TRACKS + 1), range(1, _MOST_BLOCKS + 1)):
        if not any(overlap for *_, overlap in tracks.first_free(narrowed(use, count) for use in uses_with(blocks))):
            return replace(section, tracks=count, blocks=blocks)
    raise InputError(f"the trains between {section.start} and {section.end} need more than {MOST_TRACKS} tracks")


def _sections(instance: Instance, trains: Trains) -> list[Section]:
    coupled = workings.stretches(instance, trains)
    carried = {(each.portion, number) for each in coupled for number in range(each.first, each.last)}
    sections: dict[frozenset[str], Section] = {}
    passages: dict[frozenset[str], list[Any]] = defaultdict(list)
    for name, calls in sorted(trains.items(), key=lambda train: len(train[1]), reverse=True):
        for number, (a, b) in enumerate(pairwise(calls)):
            sections.setdefault(ends := frozenset((a.station, b.station)), Section(a.station, b.station, inferred=True))
            passages[ends] += [] if (name, number) in carried else [(a, b)]
    return [_fitted_section(instance, section, passages[ends]) for ends, section in sections.items()]


def with_infrastructure(instance: Instance) -> Instance:
    """Returns the instance with the fewest sections, tracks and blocks under which its timetable runs.

    A station has the tracks that its trains need, those that run through it, and two at the end of double track.
    """
    trains = calls_by_train(instance)
    ends = ((trains[turn.origin][-1], trains[turn.destination][0]) for turn in instance.turns)
    sidings = {end.station for end, start in ends if start.departure - end.arrival > _LONGEST_AT_A_PLATFORM}
    stations = [replace(station, sidings=station.name in sidings) for station in instance.stations]
    instance = replace(instance, stations=stations, sections=_sections(instance, trains))
    layout = Facts(instance).running.timetable
    changes: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for way in layout.ways:
        for step in way.arrivals:
            changes[way.places[step]] += (way.planned[step], 1), (way.planned[step + 1] + layout.clear, -1)
    for station in stations:
        adjoining = (section.tracks for section in instance.sections if station.name in (section.start, section.end))
        widest, through, *_ = [*sorted(adjoining, reverse=True), 0, 0]
        station.tracks = max(*accumulate(step for _, step in sorted(changes[station.name])), through, min(widest, 2), 1)
        station.can_turn = station.tracks >= 2
        station.inferred = True
    return instance
