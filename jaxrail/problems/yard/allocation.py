"""The best bowl allocation for given times: an assignment of each train to the one before it on its track."""

from collections.abc import Sequence

import numpy as np

from jaxrail.problems.yard.windows import Windows

_FEW_TRAINS = 120  # up to here NumPy is done before SciPy is imported


def cheapest_assignment(costs: np.ndarray) -> np.ndarray:
    """A column for each row, by shortest augmenting paths."""
    if len(costs) > _FEW_TRAINS:
        from scipy.optimize import linear_sum_assignment

        return linear_sum_assignment(costs)[1]
    owner, price, chosen = np.full(costs.shape[1], -1), np.zeros(costs.shape[1]), np.zeros(len(costs), int)
    for row in range(len(costs)):
        distance, via, is_open = costs[row] - price, np.full(len(owner), row), np.ones(len(owner), bool)
        while True:
            nearest = np.flatnonzero(is_open & (distance == distance[is_open].min()))
            column = nearest[np.argmin(owner[nearest] >= 0)]
            if (other := owner[column]) < 0:
                break
            is_open[column] = False
            onward = distance[column] + costs[other] - price - (costs[other, column] - price[column])
            is_shorter = is_open & (onward < distance)
            distance[is_shorter], via[is_shorter] = onward[is_shorter], other
        price[~is_open] += distance[~is_open] - distance[column]
        while True:
            owner[column] = other = via[column]
            chosen[other], column = column, chosen[other]
            if other == row:
                break
    return chosen


def best_tracks(windows: Windows, roll_ins: Sequence[int], roll_outs: Sequence[int]) -> list[int]:
    order = np.argsort(roll_outs)
    times, rank = np.array(roll_outs)[order], np.argsort(order)
    costs = np.zeros((len(times), windows.bowl + len(times)))
    for (inbound, outbound), count in windows.cars.items():
        costs[rank[outbound], windows.bowl :] += count * np.maximum(times - roll_ins[inbound], 0)
    costs[:, windows.bowl :][times[:, None] <= times] = np.inf
    tracks = list(range(windows.bowl))
    for leader in cheapest_assignment(costs):
        tracks.append(tracks[leader])
    return [tracks[windows.bowl + place] for place in rank]
