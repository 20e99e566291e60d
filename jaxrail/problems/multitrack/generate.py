"""Generates random multitrack instances."""

from typing import Any

import numpy as np

from jaxrail.problems.common.schema import at_most, header


def generate(trains: int = 20, segments: int = 5, tracks: int = 2, seed: int = 0) -> dict[str, Any]:
    """Generates a line with the same number of tracks in each segment, and travel times from 1 to 99."""
    at_most("travel times", trains * segments * tracks, 20_000_000)
    times = np.random.default_rng(seed).integers(1, 100, (trains, segments, tracks))
    return header("multitrack", trains, segments, tracks, seed) | {
        "segments": [{"name": f"S{number + 1}", "tracks": tracks} for number in range(segments)],
        "trains": [{"name": f"T{number + 1}", "times": rows.tolist()} for number, rows in enumerate(times)],
    }
