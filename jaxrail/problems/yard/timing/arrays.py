"""Builds the arrays of the event times from a yard instance."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxrail.problems.common.schema import at_most
from jaxrail.problems.common.ticks import FAR, padded, rounded_up
from jaxrail.problems.yard.ants.arrays import Events
from jaxrail.problems.yard.ants.decode import IN, OUT, EventOrder
from jaxrail.problems.yard.instance import Instance
from jaxrail.problems.yard.lengths import Metres
from jaxrail.problems.yard.mixing import mixing_track
from jaxrail.problems.yard.timing.model import EventTimes
from jaxrail.problems.yard.timing.pull_backs import PullBackEventTimes
from jaxrail.problems.yard.windows import Windows


def build(instance: Instance, windows: Windows, metres: Metres | None, events: Events, ants: EventOrder) -> EventTimes:
    ins = windows.ins
    outs = windows.outs
    width = rounded_up(max(len(ins.names), windows.bowl + len(outs.names)) + 1)
    first_out = width + windows.bowl

    def rows(of_ins: Sequence[int], of_outs: Sequence[int], otherwise: int) -> Any:
        both = np.full(2 * width, otherwise, np.int32)
        both[: len(of_ins)], both[first_out : first_out + len(of_outs)] = of_ins, of_outs
        return both

    links: list[list[tuple[int, int]]] = [[] for _ in range(2 * width)]
    for (inbound, outbound), count in windows.cars.items():
        links[inbound].append((first_out + outbound, count))
        links[first_out + outbound].append((inbound, count))
    at_most("connections of one train", max(map(len, links)), 2_000)
    entries = padded("links", links, (2 * width - 1, 0))
    numbers = [[events.number[kind, n] for n in range(len(side.names))] for kind, side in ((IN, ins), (OUT, outs))]
    event = rows(numbers[IN], numbers[OUT], -1)
    entry = np.zeros(len(events.keys), np.int32)
    idle = rows([], [], -FAR)
    entry[event[event >= 0]] = np.flatnonzero(event >= 0)
    idle[width:first_out] = FAR
    all_ready = windows.closures.first_open(max(*ins.release, *windows.closures.ends, -outs.enters[-1]))
    sides = [(0, len(ins.names), ins.gap, min(ins.tracks, width), all_ready + len(ins.names) * ins.gap)]
    sides.append((windows.bowl, len(outs.names), outs.gap, min(outs.tracks, width), 0))
    arrays: dict[str, Any] = {
        "scale": ants.scale,
        "event": event,
        "entry": entry,
        "idle": idle,
        "enters": rows(ins.enters, outs.enters, -FAR),
        "release": rows(ins.release, outs.release, 0),
        "partners": entries[..., 0],
        "cars": entries[..., 1],
        "sides": np.array(sides, np.int32),
        "closures": np.array([(side.closures.starts, side.closures.ends) for side in (ins, outs)], np.int32),
        "build": np.int32(windows.build),
    }
    if metres is None:
        return jax.device_put(EventTimes(ants=ants, **arrays))
    places = range(windows.bowl, windows.bowl + len(outs.names))
    arrays |= {
        "mixing": mixing_track(instance, windows, metres, range(len(ins.names)), places),
        "train_lengths": np.pad(np.array(metres.trains, np.int32), (places.start, width - places.stop)),
        "track_lengths": np.array(metres.tracks, np.int32),
    }
    return jax.device_put(PullBackEventTimes(ants=ants, **arrays))
