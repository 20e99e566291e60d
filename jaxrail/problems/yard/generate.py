"""Generates random yard instances, built around a valid schedule."""

from typing import Any, NamedTuple

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common.schema import at_most, header
from jaxrail.problems.common.ticks import rounded_up

_MINUTES = {"inspect": 45, "build": 120, "test": 30, "between_roll_ins": 15, "between_roll_outs": 15}
_DAY = 1440
_SLOT = 15
_LONGEST_STAY = 720
_CLOSED = (6 * _DAY + 120, 6 * _DAY + 360)  # in each week


class _Group(NamedTuple):
    inbound: int
    outbound: int
    cars: int


def _tracks_needed(starts: np.ndarray, ends: np.ndarray) -> int:
    return int(np.max(np.arange(1, len(starts) + 1) - np.searchsorted(np.sort(ends), np.sort(starts), "right")))


def _hidden_pull_backs(
    roll_ins: np.ndarray, freed: np.ndarray, roll_outs: np.ndarray, minutes: int
) -> list[int | None]:
    """Finds for each outbound train the first pull-back after its track is freed, if there is time for one."""
    times: list[int] = []
    for first, last in zip(freed.tolist(), (roll_outs - _MINUTES["build"]).tolist()):
        if first < 0 or (times and times[-1] >= first):
            continue
        for time in range(max([first, *(earlier + minutes for earlier in times[-1:])]), last + 1):
            is_clear = not np.any((roll_ins - minutes < time) & (time < roll_ins + _MINUTES["between_roll_ins"]))
            if is_clear and not _CLOSED[0] <= time % (7 * _DAY) < _CLOSED[1]:
                times.append(time)
                break
    following = [next((time for time in times if time >= first), None) for first in freed]
    return [None if t is None or t + _MINUTES["build"] > out else t for t, out in zip(following, roll_outs)]


def _lengths(car: int, bowl: int, groups: list[_Group], roll_ins: np.ndarray, leaves: list[Any]) -> dict[str, Any]:
    """Returns what the hidden schedule needs, in steps of ten metres."""
    trains = np.zeros(-(-len(leaves) // bowl) * bowl, int)
    changes = [(0, 0)]
    for inbound, outbound, count in groups:
        trains[outbound] += count * car
        if leaves[outbound] is not None and roll_ins[inbound] < leaves[outbound]:
            changes += [(roll_ins[inbound], count * car), (leaves[outbound], -count * car)]
    mixing = int(np.cumsum([metres for _, metres in sorted(changes)]).max())
    tracks = [rounded_up(metres, 10) for metres in trains.reshape(-1, bowl).max(axis=0).tolist()]
    return {"car": car, "bowl": tracks, "mixing": rounded_up(mixing, 10)}


def generate(
    days: int = 7,
    trains: int = 24,
    bowl: int = 10,
    seed: int = 0,
    pull_back: int | None = None,
    car_length: int | None = None,
) -> dict[str, Any]:
    """Generates a yard with `trains` a day each way.

    With `pull_back` minutes, mixed cars need pull-backs; with a `car_length` in metres, the tracks have lengths. The
    timetable is laid around a hidden schedule, so a valid one exists.
    """
    require(trains <= 72, "trains must be at most 72 a day")
    at_most("trains each way", days * trains, 5_000)
    rng = np.random.default_rng(seed)

    def events(first: int) -> np.ndarray:
        slots = (first + np.arange(0, _DAY, _SLOT) + _DAY * day for day in range(days))
        free = (day[(day % (7 * _DAY) < _CLOSED[0]) | (day % (7 * _DAY) >= _CLOSED[1])] for day in slots)
        return np.sort(np.concatenate([rng.choice(day, trains, replace=False) for day in free]))

    roll_ins = events(150)
    roll_outs = events(roll_ins[0] + 480)
    arrivals = roll_ins - _MINUTES["inspect"] - rng.integers(0, 100, len(roll_ins))
    departures = roll_outs + _MINUTES["test"] + rng.integers(0, 100, len(roll_outs))
    # The hidden schedule takes the bowl tracks in turn.
    freed = np.append(np.full(bowl, -1), roll_outs)[: len(roll_outs)]
    leaves = freed.tolist() if pull_back is None else _hidden_pull_backs(roll_ins, freed, roll_outs, pull_back)
    groups = []
    for outbound, time in enumerate(roll_outs):
        last = np.searchsorted(roll_ins, time - _MINUTES["build"], "right")
        feeders = np.arange(min(np.searchsorted(roll_ins, time - _MINUTES["build"] - _LONGEST_STAY), last - 1), last)
        feeders = feeders[roll_ins[feeders] >= freed[outbound]] if leaves[outbound] is None else feeders
        most = 10 if car_length is None else 10 - 6 * (outbound % bowl) // bowl  # so that the tracks differ
        for inbound in np.sort(rng.permutation(feeders)[: rng.integers(3, 8)]):
            groups.append(_Group(inbound, outbound, int(rng.integers(1, most))))
    lengths = {} if car_length is None else {"lengths": _lengths(car_length, bowl, groups, roll_ins, leaves)}
    arrival = _tracks_needed(arrivals, roll_ins) + 1
    departure = _tracks_needed(roll_outs, departures) + 1
    return header("yard", days, trains, seed) | {
        "tracks": {"arrival": arrival, "bowl": bowl, "departure": departure},
        "minutes": _MINUTES | ({} if pull_back is None else {"pull_back": pull_back}),
        "inbound": [{"name": f"A{n}", "time": time} for n, time in enumerate(arrivals.tolist(), 1)],
        "outbound": [{"name": f"D{n}", "time": time} for n, time in enumerate(departures.tolist(), 1)],
        "cars": [{"from": f"A{i + 1}", "to": f"D{o + 1}", "count": count} for i, o, count in groups],
        "closed": [[week + time for time in _CLOSED] for week in range(0, departures.max() - _CLOSED[0], 7 * _DAY)],
        **lengths,
    }
