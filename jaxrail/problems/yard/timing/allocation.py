"""Finds the best bowl allocation for given times: an assignment of each train to the one before it on its track."""

from collections.abc import Sequence

import numpy as np

from jaxrail.problems.yard.windows import Windows


def best_tracks(windows: Windows, roll_ins: Sequence[int], roll_outs: Sequence[int]) -> list[int]:
    from scipy.optimize import linear_sum_assignment  # slow to import, and only this needs it

    order = np.argsort(roll_outs)
    times = np.array(roll_outs)[order]
    rank = np.argsort(order)
    costs = np.zeros((len(times), windows.bowl + len(times)))
    for (inbound, outbound), count in windows.cars.items():
        costs[rank[outbound], windows.bowl :] += count * np.maximum(times - roll_ins[inbound], 0)
    costs[:, windows.bowl :][times[:, None] <= times] = np.inf
    tracks = list(range(windows.bowl))
    for leader in linear_sum_assignment(costs)[1]:
        tracks.append(tracks[leader])
    return [tracks[windows.bowl + place] for place in rank]
