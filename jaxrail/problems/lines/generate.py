"""Generates random lines instances."""

from itertools import pairwise, permutations
from typing import Any

import numpy as np

from jaxrail.core.errors import require
from jaxrail.problems.common.schema import at_most, header
from jaxrail.problems.lines.geography import as_degrees


def _grow(rng: np.random.Generator, stations: int) -> tuple[list[int], np.ndarray]:
    """Returns a trunk with branches: each station's neighbour towards station 0, and its place in minutes."""
    trunk = max(stations // 2, 2)
    branch = max(stations // 13, 2)
    parents = [0]
    places = np.zeros((stations, 2))
    heading = 0.0
    side = 1
    for station in range(1, stations):
        forks = station >= trunk and (station - trunk) % branch == 0
        side *= -1 if forks else 1
        share = (station - trunk + rng.uniform(1, branch)) / max(stations - trunk + 1, 1)
        parents.append(min(int(share * trunk), trunk - 1) if forks else station - 1)
        heading = side * rng.uniform(1, 2) if forks else heading + rng.normal(0, 0.1)
        places[station] = places[parents[-1]] + rng.integers(2, 7) * np.array([np.cos(heading), np.sin(heading)])
    return parents, places


def _way(parents: list[int], origin: int, destination: int) -> list[int]:
    out = [origin]
    back = [destination]
    while out[-1] != back[-1]:
        further = out if out[-1] > back[-1] else back
        further.append(parents[further[-1]])
    return out + back[-2::-1]


def generate(
    stations: int = 77, routes: int = 28, frequency: int = 4, cycle: int = 60, seed: int = 0
) -> dict[str, Any]:
    """Generates a double-track trunk with single-track branches; three in five stations serve passengers."""
    require(stations >= 2, "stations must be at least 2")
    at_most("stations", stations, 2_000)
    rng = np.random.default_rng(seed)
    parents, places = _grow(rng, stations)
    ends = [0, *sorted(set(range(stations)) - set(parents))]
    halts = rng.permutation(sorted(set(range(stations)) - set(ends)))[: max(round(0.61 * stations) - len(ends), 0)]
    served = sorted([*ends, *halts.tolist()])
    names = [f"{'S' if station in served else 'Loop '}{station + 1}" for station in range(stations)]

    blocks = []
    between = {}
    for station, parent in list(enumerate(parents))[1:]:
        for a, b in permutations((parent, station)):
            double = station < stations // 2
            between[a, b] = f"{names[a]}>{names[b]}" if double else f"{names[parent]}={names[station]}"
            if double or a == parent:
                minutes = round(float(np.linalg.norm(places[a] - places[b])))
                blocks.append({"name": between[a, b], "minutes": minutes, "utilisation": 0.8 * cycle})

    lines = []
    for number in range(routes):
        if number % 2 == 0:
            origin = ends[number // 2 % len(ends)]
            choices = ends if number < 2 * len(ends) else served
            way = _way(parents, origin, rng.choice([station for station in choices if station != origin]))
        way = way[::-1]
        path = [names[way[0]], *(name for a, b in pairwise(way) for name in (between[a, b], names[b]))]
        lines.append({"name": f"R{number + 1}", "priority": number // 2 + 1, "frequency": frequency, "path": path})

    size = rng.lognormal(0, 0.9, stations)
    pull = {
        (a, b): size[a] * size[b] / (15 + np.linalg.norm(places[a] - places[b])) for a, b in permutations(served, 2)
    }
    passengers = 3500 * len(served) / sum(pull.values())
    degrees = as_degrees(places).round(4).tolist()
    return header("lines", stations, routes, seed) | {
        "cycle": cycle,
        "cycles": max(19 * 60 // cycle, 1),
        "weight": 100,
        "stations": [
            {
                "name": name,
                "passenger": number in served,
                "capacity": 4 if number in ends else 2,
                "lat": lat,
                "lon": lon,
            }
            for number, (name, (lat, lon)) in enumerate(zip(names, degrees))
        ],
        "blocks": blocks,
        "routes": lines,
        "demand": [
            {"from": names[a], "to": names[b], "passengers": count}
            for (a, b), share in pull.items()
            if (count := round(share * passengers))
        ],
    }
