"""The best bowl allocation for given times: an assignment of each train to the one before it on its track."""

from collections.abc import Sequence

import numpy as np

from jaxrail.problems.yard.windows import Windows


def best_tracks(windows: Windows, roll_ins: Sequence[int], roll_outs: Sequence[int]) -> list[int]:
    from scipy.optimize import linear_sum_assignment

    times = np.array(roll_outs)
    costs = np.zeros((len(times), windows.bowl + len(times)))
    for (inbound, outbound), count in windows.cars.items():
        costs[outbound, windows.bowl :] += count * np.maximum(times - roll_ins[inbound], 0)
    costs[:, windows.bowl :][times[:, None] <= times] = np.inf
    leader, tracks = linear_sum_assignment(costs)[1], [0] * len(times)
    for train in np.argsort(times):
        tracks[train] = int(leader[train]) if leader[train] < windows.bowl else tracks[leader[train] - windows.bowl]
    return tracks
