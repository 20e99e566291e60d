"""Works out where the stations lie."""

import numpy as np

from jaxrail.problems.lines.instance import Instance, shortest_rides

MINUTES_A_DEGREE = 80
NOWHERE = (2.0, -25.0)  # open sea near the equator, for networks that are not on any map


def has_coordinates(instance: Instance) -> bool:
    return all(s.lat is not None and s.lon is not None for s in instance.stations if s.passenger)


def as_degrees(minutes: np.ndarray) -> np.ndarray:
    """Returns latitude and longitude for places given as minutes east and north."""
    return NOWHERE + minutes[:, ::-1] / max(MINUTES_A_DEGREE, np.abs(minutes).max() / 40)


def coordinates(instance: Instance) -> np.ndarray:
    """Returns the stations' latitudes and longitudes.

    If a passenger station lacks them, it sketches a map that keeps the running times.
    """
    if has_coordinates(instance):
        return np.array([(station.lat, station.lon) for station in instance.stations], float)
    apart = shortest_rides(instance, directed=False)
    apart = np.minimum(apart, 1.2 * apart[np.isfinite(apart)].max() + 1) + 1 - np.eye(len(apart))
    squares = apart**2 - np.mean(apart**2, axis=0)
    values, vectors = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    jitter = np.random.default_rng(0).normal(0, 0.01, (len(apart), 2))
    places = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1]) / 2) + jitter
    pull = np.where(apart > 0, 1 / np.maximum(apart, 1) ** 2, 0)[..., None]
    for _ in range(60):  # stress majorisation opens the branches that the projection folds together
        away = places[:, None] - places
        wanted = places + away * (apart / np.maximum(np.linalg.norm(away, axis=2), 1e-9))[..., None]
        places = (places + (pull * wanted).sum(axis=1) / pull.sum(axis=1)) / 2
    return as_degrees(places)
