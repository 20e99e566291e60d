"""What track lengths and pull-backs add to the arrays of a yard's two encodings."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxrail.problems.ticks import padded, rounded_up
from jaxrail.problems.yard.arrays import Events, by_outbound
from jaxrail.problems.yard.decode import IN, OUT, EventOrder
from jaxrail.problems.yard.instance import Instance
from jaxrail.problems.yard.lengths import Metres
from jaxrail.problems.yard.mixing import MixingTrack
from jaxrail.problems.yard.moves import Timing
from jaxrail.problems.yard.pulled_ants import PulledEventOrder
from jaxrail.problems.yard.pulled_moves import PulledTiming
from jaxrail.problems.yard.windows import Windows


def _fields(model: Any) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}


def _mixing(
    instance: Instance, windows: Windows, metres: Metres, ins: Sequence[int], outs: Sequence[int]
) -> MixingTrack:
    """`ins` and `outs` are the numbers by which the model knows the trains."""
    groups = [(ins[i], outs[o], count, metres.groups[i, o]) for (i, o), count in windows.cars.items()]
    table, pull_back = padded([groups], (0, -1, 0, 0), 64)[0], instance.minutes.pull_back
    cars, length = np.maximum(table[:, 2:].sum(axis=0) / max(len(groups), 1), 1).astype(np.float32)
    arrays: dict[str, Any] = dict(zip(("inbound", "outbound", "cars", "lengths"), table.T)) | {
        "room": np.int32(metres.mixing),
        "build": np.int32(windows.build),
        "roll_in": np.int32(windows.ins.gap),
        "pull_back": np.int32(windows.ticks.of(pull_back or 0)),
        "closures": np.array([windows.closures.starts, windows.closures.ends], np.int32),
    }
    most = rounded_up(len(outs), 8) * instance.limits_mixing
    return MixingTrack(
        **arrays, group_cars=cars, group_length=length, pulled=pull_back is not None, most_pull_backs=most
    )


def event_numbers(windows: Windows, events: Events) -> tuple[list[int], list[int]]:
    """Each train's place among the events of its kind."""
    inbound, outbound = len(windows.ins.names), len(windows.outs.names)
    return [events.number[IN, n] for n in range(inbound)], [
        events.number[OUT, n] - inbound - 1 for n in range(outbound)
    ]


def event_order(
    instance: Instance, windows: Windows, metres: Metres, events: Events, plain: EventOrder
) -> PulledEventOrder:
    (ins, outs), feeders = event_numbers(windows, events), by_outbound(windows)
    fed: list[list[int]] = [[] for _ in ins]
    for inbound, outbound in windows.cars:
        fed[ins[inbound]].append(outs[outbound])
    trains = np.argsort(outs)
    arrays: dict[str, Any] = {
        "bowl": plain.bowl.replace(feeders=padded([[ins[i] for i, _ in feeders[o]] for o in trains], -1)),
        "scale": plain.scale if instance.minutes.pull_back is None else np.float32(1),
        "mixing": _mixing(instance, windows, metres, ins, outs),
        "fed": padded(fed, -1),
        "train_lengths": np.array(metres.trains, np.int32)[trains],
        "track_lengths": np.array(metres.tracks, np.int32),
    }
    return jax.device_put(PulledEventOrder(**_fields(plain) | arrays))


def timing(instance: Instance, windows: Windows, metres: Metres, plain: Timing) -> PulledTiming:
    ins, outs = range(len(windows.ins.names)), range(windows.bowl, windows.bowl + len(windows.outs.names))
    arrays: dict[str, Any] = {
        "mixing": _mixing(instance, windows, metres, ins, outs),
        "train_lengths": np.pad(np.array(metres.trains, np.int32), (outs.start, plain.width - outs.stop)),
        "track_lengths": np.array(metres.tracks, np.int32),
    }
    return jax.device_put(PulledTiming(**_fields(plain) | arrays))
